"""Names a field of a ROS message, live or from a bag: `pose.position.x`, `position[elbow]`.

In brackets stands an index or a name. A name is looked up in the list of names that goes with the
array, as in a JointState, or else among the names of the array's own elements, as in a TFMessage.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from dmid_nodes.errors import InputError, suggest
from dmid_nodes.protocol.timing import NANOSECONDS

_NAME_LISTS = ("name", "names", "joint_names", "interface_names")
_ELEMENT_NAMES = ("child_frame_id", "name", "key")
_PART = r"([A-Za-z_]\w*)(?:\[([^\[\]]+)\])?"
LARGEST_INDEX = 10_000

Part = tuple[str, str | int | None]


class AbsentError(LookupError):
    """This message lacks the entry. Another one on the same topic may have it."""


@lru_cache
def parts_of(field: str) -> tuple[Part, ...]:
    if not re.fullmatch(f"{_PART}(\\.{_PART})*", field):
        raise InputError(
            f"'{field}' is no field. Write it like pose.position.x or position[elbow]."
        )
    pairs = ((name, key.strip().strip("'\"")) for name, key in re.findall(_PART, field))
    return tuple((name, int(key) if key.isdecimal() else key or None) for name, key in pairs)


def full_type_name(name: str) -> str:
    if not (found := re.fullmatch(r"([a-z]\w*)/(?:msg/)?([A-Z]\w*)", name)):
        raise InputError(f"'{name}' is no message type. Write it like sensor_msgs/msg/JointState.")
    return f"{found[1]}/msg/{found[2]}"


def message_type(name: str) -> type:
    package, _, kind = full_type_name(name).split("/")
    try:
        found: type = getattr(import_module(f"{package}.msg"), kind)
    except (ImportError, AttributeError):
        raise InputError(f"The message type {name} is not installed, or not sourced.") from None
    return found


def read(message: Any, field: str) -> tuple[float, int]:
    """The value, and the stamp in ns of the header nearest to it, or 0."""
    value, names, stamp = message, None, 0
    for name, key in parts_of(field):
        time = getattr(getattr(value, "header", value), "stamp", None)
        if hasattr(time, "nanosec"):
            stamp = int(time.sec) * NANOSECONDS + int(time.nanosec) or stamp  # type: ignore[union-attr]
        names = _names_in(value, names)
        value = _child(value, name, field)
        if key is not None:
            value = _element(_as_array(value, name, field), key, names)
    if not isinstance(value, str) and not hasattr(value, "__len__"):
        with suppress(TypeError):
            return float(value), stamp
    raise InputError(f"The field {field} is not one number. Name a field or an entry in it.")


def write(message: Any, field: str, value: float | str) -> None:
    """Arrays grow as needed. Text is read as what the field holds."""
    *path, (last, last_key) = parts_of(field)
    owner, names = message, None
    for name, key in path:
        names = _names_in(owner, names)
        child = _child(owner, name, field)
        owner = child if key is None else child[_room(owner, name, key, names, field)]
    child = _child(owner, last, field)
    bounds = _integer_bounds(owner.get_fields_and_field_types().get(last, ""))
    try:
        if last_key is None:
            setattr(owner, last, _like(child, value, bounds))
        else:
            place = _room(owner, last, last_key, _names_in(owner, names), field)
            child[place] = _like(child[place], value, bounds)
    except (TypeError, ValueError, OverflowError, AssertionError):
        inner: dict[str, str] = getattr(child, "get_fields_and_field_types", dict)()
        hint = f" It is a message, with the fields {', '.join(inner)}." if inner else ""
        hint += " It holds {} to {}.".format(*bounds) if bounds else ""
        raise InputError(f"The field {field} cannot hold {value!r}.{hint}") from None


def _integer_bounds(kind: str) -> tuple[int, int] | None:
    """ROS does not check them: a number beyond them wraps around, or fails as it is published."""
    element = re.split(r"[\[,>]", kind.removeprefix("sequence<"))[0]
    if element == "boolean":
        return 0, 1
    if not re.fullmatch(r"u?int\d+", element):
        return None
    limits = np.iinfo(element)
    return limits.min, limits.max


def _like(old: Any, value: float | str, bounds: tuple[int, int] | None) -> Any:
    if isinstance(old, str) and isinstance(value, str):
        return value
    number = float({"true": 1, "false": 0}.get(str(value).lower(), value))
    kind = type(old.item() if hasattr(old, "item") else old)
    if kind not in (float, int, bool):
        raise TypeError
    if bounds and not bounds[0] <= round(number) <= bounds[1]:
        raise OverflowError
    return number if kind is float else kind(round(number))


def _room(owner: Any, name: str, key: str | int, names: Any, field: str) -> int:
    array = _as_array(getattr(owner, name), name, field)
    if isinstance(key, str):
        if names is None:
            raise InputError(f"{field}: this message has no list of names. Give an index.")
        if key not in names:
            names.append(key)
        key = names.index(key)
    assert isinstance(key, int)
    if key >= len(array) and (key > LARGEST_INDEX or not hasattr(array, "append")):
        raise InputError(f"{field}: {name} has no entry {key}.")
    while len(array) <= key:
        element = re.findall(r"[\w/]+", owner.get_fields_and_field_types()[name])[1]
        array.append(message_type(element)() if "/" in element else "" if "str" in element else 0)
    return key


def _child(value: Any, name: str, field: str) -> Any:
    if name.startswith("_") or not hasattr(value, name):
        known = getattr(value, "get_fields_and_field_types", None)
        fields = known() if known else getattr(value, "__dict__", ())
        names = [it for it in fields if not it.startswith("_")]
        hint = suggest(name, names) if names else "Leave it out, or put an index before it."
        raise InputError(f"{field}: the message has no '{name}' there. {hint}")
    return getattr(value, name)


def _as_array(value: Any, name: str, field: str) -> Any:
    if isinstance(value, str) or not hasattr(value, "__len__"):
        raise InputError(f"{field}: {name} is not an array.")
    return value


def _names_in(message: Any, outer: Any) -> Any:
    lists = (getattr(message, it, None) for it in _NAME_LISTS)
    return next((it for it in lists if isinstance(it, list)), outer)


def _element(array: Sequence[Any], key: str | int, names: list[str] | None) -> Any:
    if isinstance(key, str):
        own = next((it for it in _ELEMENT_NAMES if len(array) and _is_text(array[0], it)), None)
        names = [getattr(it, own) for it in array] if own else names or []
        if key not in names:
            raise AbsentError(f"it has no '{key}'. {suggest(key, names) if names else ''}".strip())
        key = names.index(key)
    if key >= len(array):
        raise AbsentError(f"it has {len(array)} entries only.")
    return array[key]


def _is_text(element: Any, name: str) -> bool:
    return isinstance(getattr(element, name, None), str)
