"""SunSpec devices on real loopback servers, and drivers for them."""

import asyncio
import csv

import numpy as np

from dmid_nodes.devices.catalogue import device_type
from dmid_nodes.drivers.sunspec.access import Access
from dmid_nodes.drivers.sunspec.driver import Driver
from dmid_nodes.drivers.sunspec.survey import survey
from dmid_nodes.plants.grid.emulation import maps
from dmid_nodes.plants.grid.emulation.firmware import Firmware
from dmid_nodes.plants.grid.emulation.memory import Memory
from dmid_nodes.plants.grid.emulation.server import LOOPBACK, Server, Write
from dmid_nodes.settings import Settings

PERIOD = 10


def recorded(shared_data, name):
    with (shared_data / "sunspec" / f"{name}.csv").open() as file:
        return Memory({int(it["address"]): int(it["value"]) for it in csv.DictReader(file)})


def made_up(series=maps.series_100, va=10_000, watts=8000, base=40000, **more):
    memory = Memory.of(series(va, **more), base)
    maps.show(memory, watts, 0, [230.0, 231.0, 232.0][: more.get("phases", 3)])
    return memory


def die(driver):
    """As under SIGKILL, which only frees what the process had open."""
    driver._writer.ledger.close()
    driver._connection.close()


class Rig(Server):
    """`refuses(address, write)` may give an exception code, and `delay` holds each answer back."""

    def __init__(self, memory, unit=1):
        self.memory, self.firmware, self.found = memory, Firmware(memory), dict(memory.registers)
        self.refuses, self.delay, self.now = lambda *_: None, 0, 0
        super().__init__(memory.registers, unit=unit)

    async def answer(self, address, count, write):
        await asyncio.sleep(self.delay)
        return self.refuses(address, write) or await super().answer(address, count, write)

    def with_timers(self):
        self.on_write = self.firmware.on_write
        return self

    @property
    def address(self):
        return f"{LOOPBACK}:{self.port}"

    @property
    def written(self):
        """The names of the points, in order."""
        return [self.memory.names[it.address][1] for it in self.writes]

    @property
    def changed(self):
        """The points of control models that are not as they were found."""
        differing = (
            self.memory.names[k] for k, it in self.registers.items() if it != self.found[k]
        )
        return {name for model, name in differing if model in (123, 124, 704)}

    def others_write(self, model, **values):
        """As a second client would, so that the device's timer starts."""
        self.memory.set(model, **values)
        for address, (own, name) in self.memory.names.items():
            if own == model and name in values:
                self.firmware.on_write(Write(16, address, [0]))

    def keys(self, **more):
        return {"host": LOOPBACK, "port": self.port, "unit": self.unit, **more}

    def driver(self, kind="", options=None, **keys):
        """For the device as it describes itself, unless `options` do."""
        access = Access(**self.keys(**keys))
        if options is None:
            plate = survey(access, kind).plate
            kind, options = plate.kind, plate.options()
        return Driver(access, device_type(kind)(**options), Settings(period=PERIOD))

    def step(self, driver, *watts):
        """One period, with a command in W and var if any is given. Returns the reading."""
        self.now += PERIOD
        self.firmware.advance(self.now)
        reading = driver.sample(self.now)
        if watts:
            driver.command(np.array(watts) / 1e6, self.now)
        return reading
