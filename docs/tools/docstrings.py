"""The package's signatures and docstrings, as griffe reads them from the source."""

from __future__ import annotations

import inspect
from functools import cache
from pathlib import Path
from typing import Any

import griffe

ROOT = Path(__file__).resolve().parents[2]


@cache
def _package() -> Any:
    return griffe.load("dmid_nodes", search_paths=[ROOT], docstring_parser="google")


def find(path: str) -> Any:
    """By the dotted name under which it is defined."""
    return _package()[path.removeprefix("dmid_nodes.")]


def one_line(text: str) -> str:
    return " ".join(text.split())


def parameters_of(kind: type) -> dict[str, tuple[str, object]]:
    """What each argument of a class means, and its default. That is ... for a required one."""
    members = find(f"{kind.__module__}.{kind.__name__}").all_members
    meanings = {name: it.docstring.value for name, it in members.items() if it.docstring}
    for section in members["__init__"].docstring.parsed if "__init__" in meanings else ():
        if section.kind == griffe.DocstringSectionKind.parameters:
            meanings |= {it.name: it.description for it in section.value}
    return {
        name: (one_line(meanings[name]), ... if it.default is it.empty else it.default)
        for name, it in inspect.signature(kind).parameters.items()
    }
