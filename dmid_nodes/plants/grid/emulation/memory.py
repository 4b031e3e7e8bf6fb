"""A SunSpec device's registers, laid out and coded by pysunspec2 and not by the driver."""

from __future__ import annotations

import struct
from collections.abc import Mapping
from typing import Any, Self

from sunspec2 import device, mb
from sunspec2.modbus.client import SunSpecModbusClientDevice

Models = Mapping[int, Mapping[str, Any]]
"""By model and point, in the points' own units. All else is 'not implemented'."""


class Memory(SunSpecModbusClientDevice):
    def __init__(self, registers: Mapping[int, int]) -> None:
        """By their protocol addresses."""
        super().__init__()
        self.registers = dict(registers)
        self.scan()
        self.names = {
            it.model_addr + point.offset + k: (it.model_id, name)
            for it in self.model_list
            for name, point in it.points.items()
            for k in range(point.len)
        }
        """The model and the point at each address."""

    @classmethod
    def of(cls, models: Models, base: int = 40000) -> Self:
        data = b"SunS"
        for number, values in models.items():
            model = device.Model(number)
            for name in sorted(values, key=lambda it: not it.endswith("_SF")):
                model.points[name].cvalue = values[name]
            data += model.get_mb()
        data += struct.pack(">2H", mb.SUNS_END_MODEL_ID, 0)
        return cls(dict(enumerate(struct.unpack(f">{len(data) // 2}H", data), base)))

    def has(self, model: int) -> bool:
        return model in self.models

    def get(self, model: int, name: str) -> Any:
        point = self.models[model][0].points[name]
        point.read()
        return point.cvalue

    def set(self, model: int, **values: Any) -> None:
        """Scale factors come first. None is 'not implemented'."""
        own = self.models[model][0]
        for name, value in values.items():
            point = own.points[name]
            point.set_value(value, computed=value is not None)
            self.write(own.model_addr + point.offset, point.get_mb())

    def read(self, addr: int, count: int) -> bytes:
        addresses = range(int(addr), int(addr + count))
        return struct.pack(f">{len(addresses)}H", *map(self.registers.__getitem__, addresses))

    def write(self, addr: int, data: bytes) -> None:
        self.registers.update(enumerate(struct.unpack(f">{len(data) // 2}H", data), addr))
