"""`dmid sunspec`: shows what one device is and reads, and prints a scenario entry for it."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import yaml

from dmid_nodes.drivers.sunspec.access import NEEDED, Access, DeviceError
from dmid_nodes.drivers.sunspec.controls import IN_WORDS, Purpose
from dmid_nodes.drivers.sunspec.driver import USUAL_VOLTS
from dmid_nodes.drivers.sunspec.nameplate import PURPOSES, kilo
from dmid_nodes.drivers.sunspec.readings import METER_MODELS
from dmid_nodes.drivers.sunspec.setting import Setting, take_over
from dmid_nodes.drivers.sunspec.state import left_changed
from dmid_nodes.drivers.sunspec.survey import Survey, survey
from dmid_nodes.errors import InputError
from dmid_nodes.process import OK, say, say_columns

ALLOWED_DEPARTURE = 0.15
"""A voltage this far from a nominal one belongs to another."""
NAMES = {"inverter": "roof", "battery": "cellar", "meter": "mains"}
NOMINAL_VOLTS = (120, 127, 208, 230, 240, 277, 347)


def show_device(address: str, unit: int, *, as_json: bool) -> int:
    access = Access.parse(address, unit)
    try:
        found = survey(access)
    except DeviceError as error:
        raise InputError(f"The device at {access} {error}") from None
    if as_json:
        say(json.dumps(_facts(found), indent=1))
    else:
        say_columns(list(_rows(access, found)))
        say("\nFor a scenario, under agents. It only reads until you add write: true.\n")
        say("\n".join(_entry(access, found)))
    return OK


def _facts(found: Survey) -> dict[str, Any]:
    plate, readings = found.plate, found.readings
    return {
        "manufacturer": plate.manufacturer or None,
        "model": plate.model or None,
        "rating_kva": kilo(plate.va),
        "p_kw": kilo(readings.watts),
        "q_kvar": kilo(readings.vars),
        "volts": list(readings.volts) or None,
        "asleep": readings.is_asleep,
        "controls": [IN_WORDS[it] for it in plate.controls],
    }


def _rows(access: Access, found: Survey) -> Iterator[tuple[str, str]]:
    plate = found.plate
    about = [f"{plate.manufacturer} {plate.model}".strip() or "no name"]
    about += [f"serial {plate.serial}"] * bool(plate.serial)
    about += [f"firmware {plate.firmware}"] * bool(plate.firmware)
    yield "Device", ", ".join(about)
    phases = ("one phase", "two phases", "three phases")[plate.phases - 1]
    yield "Kind", f"{plate.kind}, {phases}, with the {plate.vendor.name} profile"
    yield "Models", ", ".join(map(str, found.models))
    if plate.kind != "meter":
        ratings = [_amount(plate.va, "kVA"), _amount(plate.watts, "kW")]
        ratings += [_amount(plate.vars and max(plate.vars), "kvar")]
        yield "Rating", ", ".join(ratings + [_amount(plate.wh, "kWh")] * (plate.kind == "battery"))
    yield "Reads", _readings(found)
    for purpose in PURPOSES[plate.kind]:
        yield IN_WORDS[purpose].capitalize(), _control(found, purpose)
    for remark in (*plate.remarks, *plate.restrictions):
        yield "Note", f"It {remark}"
    if left_changed(access):
        yield "Note", "It may still have an earlier run's command. The next one restores it."


def _readings(found: Survey) -> str:
    readings = found.readings
    if not readings.are_there:
        return "nothing: it is asleep"
    power = _amount(readings.watts, "kW")
    if found.plate.measures_in in METER_MODELS and readings.watts:
        is_import = (readings.watts > 0) == found.plate.counts_import
        power += f" (taken as {'import' if is_import else 'export'})"
    volts = ", ".join("unknown" if it is None else f"{it:.1f}" for it in readings.volts)
    parts = [power, _amount(readings.vars, "kvar"), f"{volts} V"]
    if found.charge is not None and (found.plate.wh or found.plate.charging_watts):
        parts.append(f"{found.charge:.0%} charged")
    return ", ".join(parts + ["asleep"] * readings.is_asleep)


def _control(found: Survey, purpose: Purpose) -> str:
    plate, settings = found.plate, found.settings.get(purpose)
    if not (control := plate.controls.get(purpose)):
        return "cannot be set"
    text = f"can be set, by {control.value} of model {control.model}"
    if not (settings and control.value in settings and control.enable in settings):
        return text
    hold = take_over(control, settings, plate.vendor)
    if purpose == "limit" and not control.is_idle(hold.found):
        text += f". It is {control.in_force(hold.found):g}% now, which an agent never exceeds"
    if Setting(control, hold, plate.vendor, timer=0).reverts:
        return f"{text}. It reverts by a timer if its agent dies"
    return f"{text}. With no reversion timer, a dead agent's last command stays in force"


def _entry(access: Access, found: Survey) -> list[str]:
    plate, readings = found.plate, found.readings
    volts, note = plate.volts_to_neutral(readings), ""
    if not volts:
        level = max(filter(None, readings.volts), default=USUAL_VOLTS)
        volts, note = _likely_nominal(level), "  # It states no nominal voltage: check volts."
    keys = {"host": access.host, "port": access.port, "unit": access.unit, "volts": round(volts, 1)}
    needed = NEEDED[plate.kind]
    lacking = " and ".join(it for it in needed if it not in plate.options())
    return [
        f"  {NAMES[plate.kind]}:",
        f"    sunspec: {_in_yaml(keys)}{note}",
        f"    {plate.kind}: {_in_yaml(plate.options())}" + f"  # Add {lacking}." * bool(lacking),
    ]


def _likely_nominal(level: float) -> float:
    if abs(level / USUAL_VOLTS - 1) < ALLOWED_DEPARTURE:
        return USUAL_VOLTS
    nearest = min(NOMINAL_VOLTS, key=lambda it: abs(it - level))
    return nearest if abs(level / nearest - 1) < ALLOWED_DEPARTURE else round(level, -1)


def _in_yaml(keys: dict[str, Any]) -> str:
    plain = json.loads(json.dumps(keys), parse_float=_shortest)
    return str(yaml.safe_dump(plain, default_flow_style=True, sort_keys=False, width=1000)).strip()


def _shortest(number: str) -> float:
    return int(value) if (value := float(number)).is_integer() else value


def _amount(value: float | None, unit: str) -> str:
    return f"unknown {unit}" if value is None else f"{value / 1e3:g} {unit}"
