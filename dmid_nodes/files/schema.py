"""Declares scenario keys as pieces of JSON Schema.

A reader passes its `Keys` to `Entry.mapping`, which refuses all others. `make reference` writes the
manual's list of keys and the schema for editors from the same declarations.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

Schema = Mapping[str, Any]
Keys = Mapping[str, Schema]


def a_number(meaning: str = "") -> Schema:
    return {"type": "number", "description": meaning}


def a_text(meaning: str = "") -> Schema:
    """YAML takes a name like 703 for a number."""
    return {"type": ["string", "number"], "description": meaning}


def a_choice(words: Iterable[object], meaning: str = "") -> Schema:
    return {"enum": list(words), "description": meaning}


def a_list(item: Schema, meaning: str = "") -> Schema:
    """A single value serves for a list of one."""
    return either(meaning, {"type": ["array", "null"], "items": item}, item)


def a_table(title: str, keys: Keys, *required: str) -> Schema:
    """A mapping with fixed keys. It gets a section of the reference, headed by `title`."""
    return {
        "title": title,
        "type": "object" if required else ["object", "null"],
        "properties": keys,
        "required": required,
        "additionalProperties": False,
    }


def by_name(item: Schema, meaning: str = "") -> Schema:
    """A mapping whose keys the user chooses."""
    return {"type": ["object", "null"], "additionalProperties": item, "description": meaning}


def a_schedule(meaning: str = "") -> Schema:
    """A number, or numbers under the times of day from which they hold."""
    return either(meaning, a_number(), by_name(a_number()))


def either(meaning: str, *forms: Schema) -> Schema:
    return {"anyOf": forms, "description": meaning}


def explained(meaning: str, form: Schema | None = None) -> Schema:
    """With no form, any value passes. A form stays whole, since several keys may share it."""
    return either(meaning, form) if form else {"description": meaning}
