"""The JSON Schema of scenario files, from the declarations that their readers use."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import is_dataclass
from math import isfinite
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from docstrings import parameters_of

from dmid_nodes.devices.catalogue import DEVICES
from dmid_nodes.devices.schedule import Steps
from dmid_nodes.drivers.sunspec.access import Access
from dmid_nodes.files.schema import (
    Keys,
    Schema,
    a_choice,
    a_list,
    a_number,
    a_schedule,
    a_table,
    a_text,
    by_name,
    either,
    explained,
)
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.plants.grid.setup import GridConditions
from dmid_nodes.plants.robots.conditions import RobotConditions
from dmid_nodes.scenario.description import AGENT_KEYS, KEY_FILES, TOP_KEYS
from dmid_nodes.scenario.injections import FAULT
from dmid_nodes.scenario.plant import Plant
from dmid_nodes.settings import Argument

CONDITIONS = {"grid": GridConditions, "robots": RobotConditions}
BUILT_IN_DEVICES = ("inverter", "battery", "charger", "heater", "meter")
OF_SUNSPEC = ("inverter", "battery")


def scenario_schema() -> Schema:
    kinds = [KINDS[it] for it in sorted(KINDS, key=lambda it: it != "grid") if KINDS[it].keys]
    kind = a_choice([it.kind for it in kinds], "The kind of system.")
    plant = {**TOP_KEYS["plant"], "anyOf": [{"properties": {"kind": kind}, "required": ["kind"]}]}
    keys = {name: _argument(it) for name, it in KINDS.arguments.items()}
    for name, other_form in (
        ("graph", {"type": "array", "items": {"type": "array", "items": a_text()}}),
        ("peers", a_list(a_text())),
        ("conditions", by_name({})),
    ):
        keys[name] = either(keys[name]["description"], keys[name], other_form)
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "The top level",
        "type": "object",
        "properties": {**keys, **TOP_KEYS, "plant": plant},
        "required": ["version", "plant"],
        "allOf": list(map(_of_kind, kinds)),
    }


def _of_kind(kind: type[Plant[Any]]) -> Schema:
    named, own = {"kind": {"const": kind.kind}}, kind.keys or {}
    # The reader takes any letter case, and matrices are often written in lower case.
    aliases: Keys = {name.lower(): {} for name in own if not name.islower()}
    keys = {
        "plant": _table(kind, f"The plant `{kind.kind}`", {**named, **own, **aliases}),
        "agents": by_name(_agent(kind)),
    }
    if conditions := CONDITIONS.get(kind.kind):
        table = _typed(f"Conditions of `{kind.kind}`", conditions)
        keys["conditions"] = either("", a_text(), table)
    return {
        "if": {"properties": {"plant": {"properties": named, "required": ["kind"]}}},
        "then": {
            "properties": keys,
            "propertyNames": {"enum": list({**TOP_KEYS, **kind.arguments()})},
        },
    }


def _table(kind: type[Plant[Any]], title: str, keys: Keys) -> Schema:
    return a_table(title, keys, *(it for it in kind.required_keys if it in keys))


def _agent(kind: type[Plant[Any]]) -> Schema:
    if not kind.agent_keys:
        return AGENT_KEYS
    title, keys = f"An agent of `{kind.kind}`", {**kind.agent_keys, **KEY_FILES}
    if "sunspec" not in keys:
        return _table(kind, title, keys)
    keys["sunspec"] = explained(keys["sunspec"]["description"], _typed("`sunspec`", Access))
    for name in BUILT_IN_DEVICES:
        device = _typed(f"`{name}`", DEVICES[name])
        needs = " and ".join(f"`{it}`" for it in device["required"])
        unless = ", unless SunSpec gives that" if name in OF_SUNSPEC else ""
        meaning = f"Makes it this device. It needs {needs}{unless}."
        optional = {**device, "type": ["object", "null"], "required": []}
        keys[name] = explained(meaning if needs else "Makes it this device.", optional)
    # Any other mapping may be a device from a package.
    return {**a_table(title, keys), "additionalProperties": {"type": ["object", "null"]}}


def _argument(argument: Argument) -> Schema:
    if argument.choices:
        return a_choice(argument.choices, argument.description)
    if argument.kind is bool:
        return a_choice([True, False, 0, 1], argument.description)
    if argument.kind is str:
        return a_text(argument.description)
    ends = {"minimum": argument.low, "maximum": argument.high}
    form: dict[str, Any] = {"type": "integer" if argument.kind is int else "number"}
    form |= {name: it for name, it in ends.items() if isfinite(it)}
    return {**form, "description": argument.description}


def _typed(title: str, kind: Any) -> Schema:
    """From the typed arguments of a class, and from what its docstrings say of them."""
    hints = get_type_hints(kind if is_dataclass(kind) else kind.__init__)
    parameters = parameters_of(kind)
    keys = {}
    for name, (meaning, default) in parameters.items():
        has_default = isinstance(default, float | int | tuple) and default != ()
        if has_default and "default" not in meaning:
            meaning += f" Default: {_in_yaml(default)}."
        form = a_list(FAULT) if name == "faults" else _of_type(hints[name])
        keys[name] = explained(meaning, form)
    required = [name for name, (_, default) in parameters.items() if default is ...]
    return a_table(title, keys, *required)


def _in_yaml(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_in_yaml, value))
    return str(value).lower() if isinstance(value, bool) else f"{value:.4g}"


def _of_type(hint: Any) -> Schema:
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        hint = next(it for it in parts if it is not NoneType)
        return a_schedule() if hint == Steps else _of_type(hint)
    if origin is Literal:
        return a_choice(parts)
    if origin is tuple and ... not in parts:
        size = len(parts)
        return {"type": "array", "items": _of_type(parts[0]), "minItems": size, "maxItems": size}
    if origin:
        return a_list(_of_type(parts[0]))
    plain: Mapping[type, Schema] = {str: a_text(), bool: {"type": "boolean"}}
    return plain.get(hint, a_number())
