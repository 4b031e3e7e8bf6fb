"""Reads a device's or a controller's scenario keys, by the typed arguments of its `__init__`."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from dmid_nodes.errors import InputError
from dmid_nodes.files.document import Entry
from dmid_nodes.settings import Argument, Purpose


def read_options(kind: type, entry: Entry) -> dict[str, Any]:
    """As JSON can hold them."""
    parameters = _parameters(kind)
    if not parameters and entry.mapping():
        raise entry.error(f"{entry.key} takes no keys.")
    given = entry.mapping(parameters)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty:
            entry.require(given, name)
    return {
        parameters[name].name: _value(parameters[name].annotation, it) for name, it in given.items()
    }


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
