"""The built-in village with no cars, whose inverters, batteries and meter are Modbus servers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dmid_nodes.plants.grid.emulation import maps
from dmid_nodes.plants.grid.emulation.ders import Der
from dmid_nodes.plants.grid.emulation.firmware import Firmware
from dmid_nodes.plants.grid.emulation.memory import Memory
from dmid_nodes.plants.grid.emulation.server import Server
from dmid_nodes.plants.grid.feeder import open_feeder
from dmid_nodes.plants.grid.placing import all_sites
from dmid_nodes.plants.grid.setup import (
    Equipment,
    GridConditions,
    GridSettings,
    Protection,
    Site,
    Storage,
    Wishes,
)
from dmid_nodes.plants.grid.simulator import Grid
from dmid_nodes.protocol.messages import Array

STEP = 2.0
"""Seconds between power flows."""
# Home batteries, too small to take the noon's surplus. So PV must be curtailed too.
WISHES = Wishes(
    protect=[Protection("transformer")],
    batteries=[Equipment(bus, 10, Storage(13), f"battery_{bus}") for bus in ("school", "dairy")],
)
# The others are of the 100 series.
OF_SERIES_700 = ("pv_school", "pv_dairy", "pv_farm", "battery_dairy")
CONTROL_MODELS = (123, 124, 704)


class Moment(NamedTuple):
    """The truth after one step."""

    step: int
    powers: Array
    """Each device's MW and Mvar."""
    outputs: Array
    """Each device's voltage, then the transformer's MW and Mvar."""


class Device:
    def __init__(self, site: Site, port: int) -> None:
        series = maps.series_700 if site.name in OF_SERIES_700 else maps.series_100
        wh = 1e3 * site.storage.kwh if site.storage else 0
        models = series(1e6 * site.rating, wh) if site.rating else maps.meter()
        self.site, self.memory = site, Memory.of(models)
        self.firmware = Firmware(self.memory)
        self.der = Der(site, self.firmware, STEP) if site.rating else None
        self._found = self._settings()
        self.server = Server(self.memory.registers, port)
        self.server.on_write = self.firmware.on_write

    @property
    def is_as_found(self) -> bool:
        return self._settings() == self._found

    def _settings(self) -> list[int]:
        names, registers = self.memory.names.items(), self.memory.registers
        return [
            registers[at] for at, it in names if it[0] in CONTROL_MODELS and it[1] != "ChaState"
        ]


class EmulatedFeeder:
    def __init__(self, ports: Mapping[str, int], start: str, irradiance: str, seed: int) -> None:
        """`ports` are by device. The loads, the sensors and the tap are those of the field."""
        feeder, self._conditions = open_feeder("village"), GridConditions()
        sites = all_sites(feeder, WISHES)
        sites = [
            replace(it, reactive=[way * maps.REACTIVE_SHARE * it.rating for way in (-1, 1)])
            for it in sites
        ]
        settings = GridSettings(
            control="none", period=STEP, start=start, irradiance=irradiance, seed=seed
        )
        self.grid = Grid(feeder.flow(sites, None), settings, feeder.typical_load, self._conditions)
        self.devices = [Device(it, ports.get(it.name, 0)) for it in sites]
        self._noise = np.random.default_rng([seed, 9])
        powers = self.grid.uncontrolled(0)
        self.moments = [Moment(0, powers, self.grid.solve(0, powers))]
        self.advance(STEP)

    @property
    def seconds(self) -> float:
        """Since midnight."""
        return self.grid.days.second(self.moments[-1].step)

    def advance(self, seconds: float) -> None:
        ders = [it.der for it in self.devices if it.der]
        for device in self.devices:
            device.firmware.advance(self.seconds)
        for der in ders:
            der.obey()
        for _ in range(round(seconds / STEP)):
            step, _, outputs = self.moments[-1]
            available = [*self.grid.available(step + 1).tolist(), *[0.0] * len(ders)]
            powers = np.array(list(map(Der.run, ders, outputs.tolist(), available)))
            self.moments.append(Moment(step + 1, powers, self.grid.solve(step + 1, powers)))
        self._sense()

    def _sense(self) -> None:
        (_, powers, outputs), given = self.moments[-1], self._conditions
        for place, device in enumerate(self.devices):
            if device.der:
                power, pu, size = powers[place], outputs[place], device.site.rating
            else:
                # It counts imports as positive, as most meters do.
                power, pu, size = -outputs[-2:], 1.02, self.grid.flow.meters.size(0)
            watts, var = 1e6 * self._noise.normal(power, given.power_noise * size)
            volts = maps.NOMINAL_VOLTS * self._noise.normal(pu, given.voltage_noise, 3)
            maps.show(device.memory, watts, var, volts.tolist())
            if device.der and device.site.storage:
                maps.show_charge(device.memory, device.der.charge)
