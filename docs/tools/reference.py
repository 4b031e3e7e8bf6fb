"""Writes docs/reference from the code. `make reference` runs it, and a test checks the result."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import python_reference
from python_reference import table
from scenario_schema import scenario_schema

from dmid_nodes.files.schema import Schema
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.scenario.description import TOP_KEYS
from dmid_nodes.settings import Purpose

FOLDER = Path(__file__).resolve().parents[1] / "reference"
NOTICE = "<!-- make reference writes this page from the code. -->"


def files() -> dict[str, str]:
    schema = scenario_schema()
    return {
        "arguments.md": _page(_arguments()),
        "scenario-keys.md": _page(_scenario_keys(schema)),
        "python.md": _page(python_reference.page()),
        "scenario.schema.json": json.dumps(_compact(schema), indent=1) + "\n",
    }


def _page(paragraphs: Iterable[str]) -> str:
    return "\n\n".join([*paragraphs, NOTICE]) + "\n"


def _arguments() -> Iterator[str]:
    yield "# Arguments"
    yield (
        "Give each as `name:=value` to `dmid run` or `ros2 launch`, as a top-level key of a "
        "scenario file, or as a keyword of `dmid_nodes.run`. The command line wins over the file. "
        "An argument that means nothing for the plant is refused. `dmid run SCENARIO --help` lists "
        "those that apply. In a file, `agents` means something else, and `graph` may also be a "
        "list of pairs of names."
    )
    for purpose in filter(None, Purpose):
        rows = []
        for name, it in KINDS.arguments.items():
            if it.purpose == purpose:
                rows.append((f"`{name}`", it.description + _only_for(name)))
        yield f"## {purpose.capitalize()}"
        yield table("argument", rows)


def _only_for(argument: str) -> str:
    takers = [kind for kind in KINDS.values() if argument in kind.arguments()]
    names = [it.kind if it.keys is not None else next(iter(it.built_in)) for it in takers]
    listed = ", ".join(f"`{it}`" for it in names)
    return f" Only for {listed}." if len(takers) < len(KINDS) else ""


def _scenario_keys(schema: Schema) -> Iterator[str]:
    yield "# Scenario keys"
    yield (
        "[Scenarios](../scenarios.md) explains the file as a whole. Any [argument](arguments.md) "
        "may stand at its top level too. For completion and checks in an editor that uses the YAML "
        "language server, begin the file with a line that points to "
        "[the JSON Schema](scenario.schema.json):"
    )
    yield "```yaml\n# yaml-language-server: $schema=path/to/scenario.schema.json\n```"
    yield (
        "The schema checks names and types. A run checks more, such as sizes and keys that exclude "
        "each other. It also knows the devices that packages add, where the schema passes any name."
    )
    for title, it in {it["title"]: it for it in _tables(schema)}.items():
        keys = [own for own in it["properties"].items() if it is not schema or own[0] in TOP_KEYS]
        yield f"## {title}"
        yield table("key", [_row(name, own, it) for name, own in keys if own.get("description")])


def _tables(part: Any, *, into_tables: bool = True) -> Iterator[Schema]:
    """Each mapping with fixed keys, before those within it."""
    is_a_table = isinstance(part, dict) and "title" in part
    if is_a_table:
        yield part
    if isinstance(part, dict | list | tuple) and (into_tables or not is_a_table):
        for it in part.values() if isinstance(part, dict) else part:
            yield from _tables(it, into_tables=into_tables)


def _row(name: str, key: Schema, parent: Schema) -> tuple[str, str]:
    text = key["description"]
    if "enum" in key:
        text += " One of " + ", ".join(f"`{it}`" for it in key["enum"]) + "."
    for title in dict.fromkeys(it["title"] for it in _tables(key, into_tables=False)):
        anchor = "".join(it for it in title.lower() if it.isalnum() or it in " _")
        text += f" [Its keys](#{anchor.replace(' ', '-')})."
    return f"`{name}`", f"Required. {text}" if name in parent["required"] else text


def _compact(schema: Schema) -> Schema:
    """Each mapping with fixed keys stands once, and empty fields are left out."""
    definitions: dict[str, Any] = {}

    def visit(part: Any) -> Any:
        if isinstance(part, list | tuple):
            return list(map(visit, part))
        if not isinstance(part, dict):
            return part
        kept = {key: visit(it) for key, it in part.items() if it not in ("", [], ())}
        if "title" not in part or part is schema:
            return kept
        name = "_".join("".join(filter(str.isalnum, it)) for it in part["title"].lower().split())
        definitions[name] = kept
        return {"$ref": f"#/definitions/{name}"}

    return {**visit(schema), "definitions": definitions}


if __name__ == "__main__":
    for name, text in files().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
