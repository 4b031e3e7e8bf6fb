"""A YAML file as text values that know their place.

YAML's own guesses at types are not used: to it `1e-6` is text, `701` is not a name, `no` is
false and `13:20` is 800. Each value is read as what its key calls for.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import yaml

from dmid_nodes.errors import InputError, suggest
from dmid_nodes.files.text import decode_unicode, fold, read_bytes
from dmid_nodes.settings import parse_number

MAX_BYTES = 2**20


@dataclass(frozen=True)
class Entry:
    path: Path
    key: str
    node: yaml.Node

    def error(self, text: str) -> InputError:
        return InputError(f"{self.path}, line {self.node.start_mark.line + 1}: {text}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Puts this place in front of any refusal."""
        try:
            yield
        except InputError as error:
            placed = str(error).startswith(f"{self.path}, line")
            raise error if placed else self.error(str(error)) from None

    @property
    def is_list(self) -> bool:
        return isinstance(self.node, yaml.SequenceNode)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.node, yaml.MappingNode)

    @property
    def _is_null(self) -> bool:
        return self.node.tag.endswith(":null")

    def text(self) -> str:
        if not isinstance(self.node, yaml.ScalarNode):
            raise self.error(f"{self.key} must be a single value.")
        text = unicodedata.normalize("NFC", self.node.value.strip())
        if not text or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text):
            raise self.error(f"{self.key} is empty, or holds a control character.")
        return text

    def choice(self, choices: Iterable[str]) -> str:
        known = list(choices)
        if (text := fold(self.text())) not in known:
            raise self.error(f"{self.key} cannot be '{self.text()}'. {suggest(text, known)}")
        return text

    def positive(self) -> float:
        with self.blamed():
            if (value := parse_number(self.key, self.text())) <= 0:
                raise InputError(f"{self.key} must be above 0.")
        return value

    def file(self) -> str:
        """Relative to the scenario file, with either kind of slash."""
        return str(self.path.parent.resolve() / Path(self.text().replace("\\", "/")).expanduser())

    def items(self) -> list[Entry]:
        """A single value serves for a list of one, and nothing for an empty list."""
        nodes = self.node.value if self.is_list else [] if self._is_null else [self.node]
        return [Entry(self.path, self.key, node) for node in nodes]

    def mapping(self, known: Iterable[str] | None = None, depth: int = 0) -> dict[str, Entry]:
        """With `known`, keys may have any letter case and others are refused."""
        if self._is_null:
            return {}
        if not isinstance(self.node, yaml.MappingNode) or depth > 2:
            raise self.error(f"{self.key} must be a mapping, of lines like 'key: value'.")
        keys = None if known is None else list(map(fold, known))
        merged: dict[str, Entry] = {}
        entries: dict[str, Entry] = {}
        for key_node, node in self.node.value:
            label = Entry(self.path, f"a key of {self.key}", key_node)
            key = label.text() if keys is None else fold(label.text())
            if key == "<<":
                for base in Entry(self.path, key, node).items()[:8]:
                    merged = base.mapping(keys, depth + 1) | merged
            elif keys is not None and key not in keys:
                raise label.error(f"unknown key '{label.text()}'. {suggest(key, keys)}")
            elif key in entries:
                raise label.error(f"'{key}' stands twice.")
            else:
                entries[key] = Entry(self.path, key, node)
        return merged | entries

    def require(self, entries: dict[str, Entry], key: str) -> Entry:
        if key not in entries:
            raise self.error(f"{self.key} needs the key '{key}'.")
        return entries[key]


def read_document(path: Path, notes: list[str]) -> Entry:
    data = read_bytes(path, MAX_BYTES)
    text = decode_unicode(path, data)
    if text is None:
        text = data.decode("cp1252", "replace")
        if words := re.findall(r"\w*[^\x00-\x7f]\w*", re.sub("#.*", "", text)):
            notes.append(
                f"{path} is not Unicode, so it is read as Windows-1252. "
                f"If '{words[0]}' is wrong, save the file as UTF-8."
            )
    try:
        node = yaml.compose(text.replace("\N{NO-BREAK SPACE}", " "), yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: not valid YAML: {error.problem}.") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}.") from None
    if node is None:
        raise InputError(f"{path}: the file is empty.")
    return Entry(path, "the scenario", node)
