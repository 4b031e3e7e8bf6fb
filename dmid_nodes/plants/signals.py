"""The signals that a scenario lists for an agent, and the device that they describe."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from dmid_nodes.devices.device import FALLBACKS, Device, Input
from dmid_nodes.devices.generic import GIVEN
from dmid_nodes.drivers.wiring import BINDING, BINDING_KEYS, COMMAND, number
from dmid_nodes.errors import InputError, shortlist
from dmid_nodes.files.document import Entry
from dmid_nodes.files.schema import (
    Keys,
    a_choice,
    a_list,
    a_number,
    a_table,
    a_text,
    by_name,
    either,
    explained,
)
from dmid_nodes.runtime.device_setup import DeviceSetup

_FALLBACK = either("", a_choice(FALLBACKS), a_number())
_ENDS = {"type": "array", "minItems": 2, "maxItems": 2}
_OF_A_SIGNAL = BINDING_KEYS | {
    "unit": a_text(
        "Its unit. Where not all targets can be met, errors in the same unit count alike."
    )
}
_OF_ANY: dict[str, Keys] = {
    "inputs": _OF_A_SIGNAL
    | {
        "command": explained("The topic and field that its command is written to.", COMMAND),
        "fallback": explained(
            "What it is told when it cannot be controlled. A value is also the working point "
            "around which it is probed until there is a model.",
            _FALLBACK,
        ),
    },
    "outputs": _OF_A_SIGNAL
    | {
        "target": either(
            "The value to bring it to: a number, a topic whose latest value counts, or `reference` "
            "if the target comes with each measurement. An output has a target or a range, and "
            "not both.",
            a_number(),
            a_choice([GIVEN]),
            BINDING,
        )
    },
}
_OF_DESCRIBED: dict[str, Keys] = {
    "inputs": {
        "range": explained("The least and the most that it may be told.", _ENDS),
        "prefer": a_number(
            "Where it returns when no limit or target needs it. Without this, it stays where it "
            "was left."
        ),
        "cost": a_number(
            f"Twice the cost of being half its range away from `prefer`; {Input.cost:g} by "
            "default. A dearer input is moved less."
        ),
    },
    "outputs": {
        "range": explained(
            "The team keeps it there at the least cost. `null` is an open end.", _ENDS
        ),
        "plausible": explained(
            "A reading outside these two values is a fault of the sensor.", _ENDS
        ),
        "jump": a_number(
            "A step of this size in one sample is an offset of the sensor, unless other agents' "
            "outputs in the same `unit` show it too."
        ),
    },
}
DEVICE_KEYS = {
    **{
        key: either(
            f"Its {key}: a list of names, or each name with its keys.",
            a_list(a_text()),
            by_name(a_table(f"An {key[:-1]}", {**_OF_DESCRIBED[key], **_OF_ANY[key]})),
        )
        for key in _OF_ANY
    },
    "limit": a_number(
        "Makes it a gripper. Inputs with no range stay within this distance of zero, and move by "
        "at most 5% of it in a sample."
    ),
    "fallback": a_list(
        _FALLBACK, "What all its inputs are told when it cannot be controlled, or one for each."
    ),
}


class Signal(NamedTuple):
    entry: Entry
    keys: dict[str, Entry]
    is_named: bool
    """Whether its device is one that has a name, and so declares it."""

    @property
    def is_wired(self) -> bool:
        return bool(self.keys.keys() & {*BINDING_KEYS, "command"})


def signals_of(keys: dict[str, Entry], *, is_named: bool) -> list[dict[str, Signal]]:
    """The inputs and the outputs, from a list of names or a mapping."""
    groups: list[dict[str, Signal]] = [{}, {}]
    for group, key in zip(groups, _OF_ANY, strict=True):
        if key in keys and keys[key].is_mapping:
            known = [*_OF_ANY[key], *(() if is_named else _OF_DESCRIBED[key])]
            listed = keys[key].mapping().items()
            group |= {name: Signal(it, it.mapping(known), is_named) for name, it in listed}
        elif key in keys:
            for item in keys[key].items():
                if item.text() in group:
                    raise item.error(f"{key} lists '{item.text()}' twice.")
                group[item.text()] = Signal(item, {}, is_named)
    return groups


def described(
    agent: Entry, keys: dict[str, Entry], inputs: dict[str, Signal], outputs: dict[str, Signal]
) -> DeviceSetup:
    """Outputs that are only listed by name get their targets with each measurement."""
    if not (inputs or outputs):
        raise agent.error(f"{agent.key} needs inputs or outputs, or the name of a device.")
    for twice in inputs.keys() & outputs.keys():
        raise agent.error(f"{agent.key} lists '{twice}' twice.")
    limit = keys["limit"].positive() if "limit" in keys else None
    for name, it in inputs.items():
        if limit is None and "range" not in it.keys:
            raise it.entry.error(f"{name} needs a range, or {agent.key} needs the key 'limit'.")
    usual = {"range": [-limit, limit]} if limit else {}
    listed = {"target": GIVEN} if outputs and not keys["outputs"].is_mapping else {}
    options = {
        "inputs": [usual | _fields(name, it) for name, it in inputs.items()],
        "outputs": [listed | _fields(name, it) for name, it in outputs.items()],
    }
    return DeviceSetup("gripper" if limit else "generic", options)


def fallbacks_of(
    keys: dict[str, Entry], device: Device, inputs: dict[str, Signal]
) -> dict[str, float | str]:
    names, given = [it.name for it in device.inputs], {}
    if whole := keys.get("fallback"):
        values = list(map(_read_fallback, whole.items()))
        if not names:
            raise whole.error("a device with no inputs has no fallback.")
        if len(values) != len(names) and whole.is_list:
            raise whole.error(f"fallback needs a value for each of {shortlist(names)}.")
        given = dict(zip(names, values * len(names), strict=False))
    own = {name: it.keys["fallback"] for name, it in inputs.items() if "fallback" in it.keys}
    return given | {name: _read_fallback(it) for name, it in own.items()}


def _read_fallback(entry: Entry) -> float | str:
    if (word := entry.text().casefold()) in FALLBACKS:
        return word
    try:
        return number(entry)
    except InputError:
        raise entry.error("fallback is hold, release, zero or a value.") from None


def _fields(name: str, signal: Signal) -> dict[str, Any]:
    keys = signal.keys
    fields: dict[str, Any] = {
        it: number(keys[it]) for it in keys.keys() & {"prefer", "cost", "jump"}
    }
    if "unit" in keys:
        fields["unit"] = keys["unit"].text()
    for key in keys.keys() & {"range", "plausible"}:
        if len(ends := keys[key].items()) != 2:
            raise keys[key].error(f"{key} is the least and the most, like [0, 2].")
        fields[key] = [None if _is_open(it) else number(it) for it in ends]
    if target := keys.get("target"):
        is_given = target.is_mapping or target.text().casefold() == GIVEN
        fields["target"] = GIVEN if is_given else number(target)
    return {"name": name, **fields}


def _is_open(end: Entry) -> bool:
    return not end.items() or bool(re.fullmatch(r"none|[-+]?\.?inf", end.text(), re.IGNORECASE))
