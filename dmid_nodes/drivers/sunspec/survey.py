"""One look at a device, before any agent starts. It never writes."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from dmid_nodes.drivers.sunspec.access import Access
from dmid_nodes.drivers.sunspec.controls import Purpose, Settings
from dmid_nodes.drivers.sunspec.modbus import Connection
from dmid_nodes.drivers.sunspec.nameplate import Nameplate, read_nameplate
from dmid_nodes.drivers.sunspec.readings import Readings, read_charge, readings_in
from dmid_nodes.drivers.sunspec.registers import RegisterMap


class Survey(NamedTuple):
    plate: Nameplate
    models: list[int]
    readings: Readings
    charge: float | None
    settings: dict[Purpose, Settings]
    """Of each control, as they are now."""


def survey(access: Access, kind: str = "") -> Survey:
    """Raises DeviceError."""
    with closing(Connection(replace(access, write=False))) as connection:
        registers = RegisterMap(connection)
        plate = read_nameplate(registers, kind, access.vendor)
        return Survey(
            plate,
            list(registers.places),
            readings_in(registers.optional(plate.measures_in)),
            read_charge(registers, plate.charge_in),
            {k: it.settings_in(registers.optional(it.model)) for k, it in plate.controls.items()},
        )
