"""Reads a device's or a controller's scenario keys, by the typed arguments of its `__init__`."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import replace
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from dmid_nodes.devices.schedule import DAY, Steps
from dmid_nodes.errors import InputError
from dmid_nodes.files.document import Entry
from dmid_nodes.settings import Argument, Purpose, parse_time


def read_options(kind: type, entry: Entry, *, in_part: bool = False) -> dict[str, Any]:
    """As JSON can hold them. With `in_part`, any may be missing."""
    parameters = _parameters(kind)
    if not parameters and entry.mapping():
        raise entry.error(f"{entry.key} takes no keys.")
    given = entry.mapping(parameters)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and not in_part:
            entry.require(given, name)
    return {
        parameters[name].name: _value(parameters[name].annotation, it) for name, it in given.items()
    }


def read_schedule(entry: Entry) -> Steps | float:
    """A number, or numbers under the times of day from which they hold."""
    if not entry.is_mapping:
        return float(_value(float, entry))
    steps = {}
    for time, value in entry.mapping().items():
        with value.blamed():
            if (second := parse_time(f"a time of {entry.key}", time)) >= DAY or second in steps:
                raise InputError(f"{entry.key} takes each time from 00:00 to 23:59 at most once.")
        steps[second] = _value(float, replace(value, key=entry.key))
    if not steps:
        raise entry.error(f'{entry.key} is a number, or a schedule like {{"10:00": 40}}.')
    return sorted(steps.items())


def restored(kind: type, options: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has made lists of the tuples. Raises InputError if an option is missing."""
    parameters = {it.name: it for it in _parameters(kind).values()}
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in options:
            raise InputError(f"{kind.__name__} needs the key '{name}'.")
    return {
        name: tuple(it) if get_origin(parameters[name].annotation) is tuple else it
        for name, it in options.items()
    }


def _parameters(kind: type) -> dict[str, inspect.Parameter]:
    """By their keys. One with no annotation has the type of its default, or is a number."""
    hints, found = get_type_hints(kind.__init__), {}  # type: ignore[misc]
    for name, it in inspect.signature(kind).parameters.items():
        if name != "device" and it.kind not in (it.VAR_POSITIONAL, it.VAR_KEYWORD):
            hint = hints.get(
                name, type(it.default) if isinstance(it.default, bool | str) else float
            )
            if get_origin(hint) in (Union, UnionType):
                hint = next(each for each in get_args(hint) if each is not NoneType)
            found[name.casefold()] = it.replace(annotation=hint)
    return found


def _value(hint: Any, entry: Entry) -> Any:
    origin, parts = get_origin(hint), get_args(hint)
    if hint == Steps:
        return read_schedule(entry)
    if origin is Literal:
        return entry.choice(parts)
    if origin in (tuple, list):
        items = entry.items()
        if origin is list or parts[-1] is ...:
            parts = parts[:1] * len(items)
        if len(items) != len(parts):
            raise entry.error(f"{entry.key} must be a list of {len(parts)} values.")
        return list(map(_value, parts, items))
    if hint not in (float, int, bool, str):
        raise entry.error(f"{entry.key} has a type that a scenario cannot give: {hint}.")
    with entry.blamed():
        return Argument(Purpose.DERIVED, hint(), "", low=-float("inf")).parse(
            entry.key, entry.text()
        )
