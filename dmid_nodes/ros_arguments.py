"""What follows `--ros-args`, and parameter files, as text for the arguments' own parsers.

rclpy would refuse 5 for a float and fail on an empty list, each with a traceback.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import yaml

from dmid_nodes.errors import InputError

MARK, QUIET = "--ros-args", "--disable-stdout-logs"
EVERY_NODE = "/**"


class Override(NamedTuple):
    nodes: str
    """A node's name, perhaps with wildcards."""
    name: str
    text: str

    def is_for(self, node: str) -> bool:
        wild = {"**": "(/[^/]+)*", "*": "/[^/]+"}
        parts = (wild.get(it) or f"/{re.escape(it)}" for it in self.nodes.split("/") if it)
        return bool(re.fullmatch("".join(parts), node))


@dataclass
class RosArguments:
    overrides: list[Override] = field(default_factory=list)
    namespace: str = ""
    rest: list[str] = field(default_factory=list)
    """Remappings, log levels and the like, which rclpy takes as they are."""

    @staticmethod
    def split(words: Sequence[str]) -> tuple[list[str], RosArguments]:
        """A command's own words, and those for ROS."""
        own, ros, pending, is_ros = [], RosArguments(), iter(words), False
        for word in pending:
            if word == MARK or (is_ros and word == "--"):
                is_ros = word == MARK
            elif not is_ros:
                own.append(word)
            elif word in ("-p", "--param", "--params-file", "-r", "--remap"):
                ros._take(word, next(pending, ""))
            else:
                ros.rest.append(word)
        return own, ros

    def _take(self, flag: str, word: str) -> None:
        name, found, text = word.partition(":=")
        if flag == "--params-file":
            self.overrides += read_parameter_file(Path(word))
        elif not found:
            raise InputError(f"{flag} needs name:=value, not '{word}'.")
        elif flag in ("-p", "--param"):
            node, _, name = name.rpartition(":")
            is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
            nodes = f"{EVERY_NODE}/{node}" if node else EVERY_NODE
            self.overrides.append(Override(nodes, name, text[1:-1] if is_quoted else text))
        elif name == "__ns":
            self.namespace = text
        else:
            self.rest += [flag, word]


def read_parameter_file(path: Path) -> list[Override]:
    try:
        content = yaml.load(path.read_bytes(), getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"{path}: cannot read these parameters: {error}") from None
    return list(_overrides(path, content or {}, ""))


def _overrides(path: Path, section: object, nodes: str) -> Iterator[Override]:
    if not isinstance(section, dict):
        raise InputError(f"{path}: parameters stand under a node's name, then ros__parameters.")
    for key, value in section.items():
        if key == "ros__parameters":
            yield from (Override(nodes, *pair) for pair in _flat(value or {}, ""))
        else:
            yield from _overrides(path, value, f"{nodes}/{key.strip('/')}")


def _flat(value: object, name: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flat(inner, f"{name}.{key}" if name else key)
    else:
        yield name, as_text(value)


def as_text(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
