"""What a scenario says of one external agent: its device, and how that is reached."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isnan
from typing import Any

from dmid_nodes.control.response import SLOWEST
from dmid_nodes.devices.battery import Battery
from dmid_nodes.devices.catalogue import DEVICES
from dmid_nodes.devices.charger import Charger
from dmid_nodes.devices.device import Device
from dmid_nodes.devices.generic import GIVEN
from dmid_nodes.devices.inverter import Inverter
from dmid_nodes.drivers.wiring import (
    BINDING,
    Binding,
    Wiring,
    number,
    read_binding,
    read_command,
    read_reference,
)
from dmid_nodes.errors import shortlist
from dmid_nodes.files.document import Entry
from dmid_nodes.files.schema import a_number, by_name, either, explained
from dmid_nodes.plants.signals import DEVICE_KEYS, Signal, described, fallbacks_of, signals_of
from dmid_nodes.runtime.device_setup import DeviceSetup
from dmid_nodes.scenario.options import read_options
from dmid_nodes.scenario.plant import SETTLING_KEY, AgentSetup
from dmid_nodes.settings import Settings
from dmid_nodes.team import Member

PLANT_KEYS = {
    "period": a_number("Seconds between samples. Required if signals are on topics, and else 1."),
    **SETTLING_KEY,
}
_REFERENCE = either("", a_number(), BINDING)
KEYS = DEVICE_KEYS | {
    "sunspec": explained("Reaches the device over SunSpec Modbus."),
    "rating_kva": a_number("Short for `inverter: {kva: ...}`."),
    "references": by_name(_REFERENCE, "A named device's references, if its signals are on topics."),
    "available": explained(
        "Short for `references: {available: ...}`, for an inverter.", _REFERENCE
    ),
    "lag": a_number(
        "Seconds that inputs which are not read back take to follow a command; "
        f"{DeviceSetup.lag:g} by default."
    ),
}


@dataclass(frozen=True)
class Listed(AgentSetup):
    setup: DeviceSetup
    wiring: Wiring | None


def device_key(entry: Entry, keys: dict[str, Entry]) -> str:
    """The one of an agent's keys that names its device, if any does."""
    named = [it for it in keys if it == "rating_kva" or it not in (*KEYS, "kind", *PLANT_KEYS)]
    if len(named) + ("limit" in keys) > 1:
        rivals = shortlist([*named, "limit"][:2])
        raise entry.error(f"{entry.key} is one device, so it cannot have both of {rivals}.")
    return "".join(named)


def read_agent(
    entry: Entry, keys: dict[str, Entry], setup: DeviceSetup | None = None
) -> tuple[Member, Listed]:
    """`setup` is for a device that has described itself."""
    named = device_key(entry, keys)
    inputs, outputs = signals_of(keys, is_named=bool(named or setup))
    if not setup and named:
        setup = DeviceSetup(*named_options(keys[named], outputs))
    setup = setup or described(entry, keys, inputs, outputs)
    with entry.blamed():
        device = setup.device(Settings())
    is_wired = any(it.is_wired for it in (*inputs.values(), *outputs.values()))
    for key, listed, own in (
        ("inputs", inputs, device.inputs),
        ("outputs", outputs, device.outputs),
    ):
        names = [it.name for it in own]
        is_right = sorted(listed) == sorted(names) if is_wired else list(listed) in ([], names)
        if not is_right:
            raise entry.error(f"the {key} of {entry.key} must be {shortlist(names) or 'none'}.")
    setup = replace(setup, fallbacks=fallbacks_of(keys, device, inputs))
    if lag := keys.get("lag"):
        if not 0 <= number(lag) <= SLOWEST:
            raise lag.error(f"lag is in seconds, from 0 to {SLOWEST:g}.")
        setup = replace(setup, lag=number(lag))
    wiring = None
    if is_wired:
        wiring = _wiring(entry, keys, device, inputs, outputs)
        unread = [k for k, it in enumerate(device.inputs) if "topic" not in inputs[it.name].keys]
        setup = replace(setup, unread=unread)
    for key in () if is_wired else keys.keys() & {"available", "references"}:
        raise keys[key].error(f"{key} is for signals on topics. A Measurement has `reference`.")
    with entry.blamed():
        return setup.member(entry.key), Listed(setup, wiring)


def named_options(
    entry: Entry, outputs: dict[str, Signal], *, in_part: bool = False
) -> tuple[str, dict[str, Any]]:
    """The kind of device, and its keys. `in_part` allows for keys that come from elsewhere."""
    if entry.key == "rating_kva":
        kind, options = "inverter", dict[str, Any](kva=entry.positive())
    else:
        with entry.blamed():
            kind, options = entry.key, read_options(DEVICES[entry.key], entry, in_part=in_part)
    has_phases = all(it[0] == "v" and it[1:] for it in outputs) and bool(outputs or not in_part)
    if kind in ("inverter", "meter", "battery", "charger") and has_phases:
        options.setdefault("phases", [it[1:] for it in outputs])
    return kind, options


def _wiring(
    entry: Entry,
    keys: dict[str, Entry],
    device: Device,
    inputs: dict[str, Signal],
    outputs: dict[str, Signal],
) -> Wiring:
    if "period" not in keys:
        raise entry.error(
            "signals on topics need the seconds between samples: period, under plant."
        )
    read, commands = [], []
    for it, release in zip(device.inputs, _releases(device), strict=False):
        signal = inputs[it.name]
        is_read = bool(signal.keys.keys() & {"topic", "field"}) or not it.obeys
        if not is_read and signal.keys.keys() & {"scale", "offset", "type"}:
            raise signal.entry.error(f"{it.name} has no topic, so its scale goes under command.")
        binding = read_binding(*signal[:2]) if is_read else None
        read += [binding] if binding else []
        commands.append(
            read_command(signal.entry.require(signal.keys, "command"), binding, release)
        )
    measured = [read_binding(*outputs[it.name][:2]) for it in device.outputs]
    references = _references(entry, keys, device, read) or [
        _target(outputs[it.name], it.target, binding)
        for it, binding in zip(device.outputs, measured, strict=True)
        if not device.references
    ]
    period = keys["period"].positive()
    states = min(device.reference_sizes) if device.references else 0
    return Wiring(
        period, [*read, *measured], len(read), commands, references, not device.references, states
    )


def _releases(device: Device) -> Sequence[float | None]:
    """What a command's topic gets when its agent lets go, unless the scenario says."""
    if isinstance(device, Inverter):
        return device.rating, 0.0
    if isinstance(device, Charger):
        return (-device.least_on,)
    return (0.0 if isinstance(device, Battery) else None,) * len(device.inputs)


def _references(
    entry: Entry, keys: dict[str, Entry], device: Device, read: list[Binding]
) -> list[Binding | float | None]:
    """An inverter's `available` and a battery's `wanted` have the scale of their p."""
    given = keys["references"].mapping() if "references" in keys else {}
    given |= {"available": keys["available"]} if "available" in keys else {}
    choices = [device.references[:it] for it in device.reference_sizes]
    if sorted(given) not in map(sorted, choices):
        names = "; or ".join(dict.fromkeys(shortlist(it) or "none" for it in choices))
        raise entry.error(f"the references of {entry.key} must be {names}.")
    powers = ("available", "wanted") if isinstance(device, Inverter | Battery) else ()
    return [
        read_reference(given[it], read[0] if it in powers else None)
        for it in device.references[: len(given)]
    ]


def _target(signal: Signal, declared: float | None, like: Binding) -> Binding | float | None:
    if declared is None or not isnan(declared):
        if signal.is_named and "target" in signal.keys:
            raise signal.entry.error(f"this device takes no target for {signal.entry.key}.")
        return declared
    target = signal.entry.require(signal.keys, "target")
    if not target.is_mapping and target.text().casefold() == GIVEN:
        raise target.error("on topics, a target is a number or a topic and its field.")
    return read_reference(target, like)
