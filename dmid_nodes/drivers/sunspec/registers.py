"""A device's register map, read and written by the names of SunSpec's own model definitions."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import cache
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple

from sunspec2 import device, mb, mdef

from dmid_nodes.drivers.sunspec.access import DeviceError, NotSunSpecError
from dmid_nodes.drivers.sunspec.modbus import (
    MOST_REGISTERS,
    UNIT_HINT,
    Connection,
    NoAnswerError,
    RefusalError,
)

BASES = (40000, 0, 50000)
MARKER = b"SunS"
HEADER = 2
"""Registers for a model's ID and its length."""
LARGEST_SCALE_FACTOR = 10
TRIES = 3
"""After which a block of zeros is blank, and no glitch."""


class ZerosError(DeviceError):
    pass


class Point(NamedTuple):
    offset: int
    size: int
    coding: Any
    """pysunspec2's functions for its type."""
    scale_factor: str
    symbols: dict[str, int]


class Place(NamedTuple):
    model: int
    address: int
    length: int
    """With the header."""


@cache
def definition(model: int) -> dict[str, Any]:
    """pysunspec2's own search would look in the working folder first."""
    return dict(mdef.from_json_file(Path(device.models_dir, "json", mdef.to_json_filename(model))))


@cache
def points_of(model: int) -> dict[str, Point]:
    """Those before any repeating group."""
    points, offset = {}, 0
    for it in definition(model)["group"]["points"]:
        symbols = {own["name"].upper(): own["value"] for own in it.get("symbols", ())}
        coding = mb.point_type_info[it["type"]]
        points[it["name"]] = Point(offset, it["size"], coding, it.get("sf", ""), symbols)
        offset += it["size"]
    return points


class Block:
    """A model's registers from one answer, so that each value goes with its own scale factor."""

    def __init__(self, place: Place, data: bytes) -> None:
        self.place, self._data, self.points = place, data, points_of(place.model)

    def __getitem__(self, name: str) -> float | None:
        """In the point's unit. None where the model lacks it, or it is 'not implemented'."""
        if (raw := self.raw(name)) is None or not isfinite(raw):
            return None
        return None if (step := self.step(name)) is None else round(float(raw * step), 10)

    def first(self, *names: str) -> float | None:
        """The first of those that is implemented. Models differ in their names for one thing."""
        return next((it for it in map(self.__getitem__, names) if it is not None), None)

    def raw(self, name: str) -> Any:
        if not (data := self._bytes(name)):
            return None
        coding = self.points[name].coding
        return value if coding.is_impl(value := coding.data_to(data)) else None

    def step(self, name: str) -> float | None:
        """What one count of its register is worth."""
        if not (factor := self.points[name].scale_factor):
            return 1.0
        power = self.raw(factor)
        return None if power is None or abs(power) > LARGEST_SCALE_FACTOR else float(10.0**power)

    def text(self, name: str) -> str:
        text = self._bytes(name).partition(b"\0")[0].decode(errors="ignore")
        return "".join(filter(str.isprintable, text)).strip()

    def symbol(self, name: str) -> str:
        """Of an enumeration's value. Empty for one that the standard does not name."""
        symbols = self.points[name].symbols if name in self.points else {}
        return next((key for key, it in symbols.items() if it == self[name]), "")

    def address_of(self, name: str) -> int:
        return self.place.address + self.points[name].offset

    def encoded(self, name: str, value: float) -> bytes:
        try:
            return bytes(self.points[name].coding.to_data(round(value / (self.step(name) or 0))))
        except (struct.error, ZeroDivisionError):
            raise DeviceError(f"cannot hold the value for {name} at its scale factor.") from None

    def _bytes(self, name: str) -> bytes:
        if (point := self.points.get(name)) is None:
            return b""
        data = self._data[2 * point.offset : 2 * (point.offset + point.size)]
        return data if len(data) == 2 * point.size else b""


class RegisterMap:
    def __init__(self, connection: Connection) -> None:
        """Finds the device's models."""
        self.connection = connection
        self.places: dict[int, Place] = {}
        for place in self._walk(self._base() + len(MARKER) // 2):
            self.places.setdefault(place.model, place)

    def first_of(self, *models: int) -> int | None:
        return next((it for it in models if it in self.places), None)

    def read(self, model: int) -> Block:
        """In one request. What lies past that is only text, or curves."""
        place, ends = self.places[model], (it.offset + it.size for it in points_of(model).values())
        count = max(it for it in ends if it <= min(max(place.length, HEADER), MOST_REGISTERS))
        data = self.connection.read(place.address, count)
        if not any(data[2 * HEADER :]):
            raise ZerosError(f"sends only zeros for model {model}, which is no reading.")
        if mb.data_to_u16(data) != model:
            raise DeviceError("has rearranged its registers.")
        return Block(place, data)

    def optional(self, model: int) -> Block:
        """A block in which nothing is implemented stands for one that is missing or blank."""
        for _ in range(TRIES * (model in self.places)):
            try:
                return self.read(model)
            except ZerosError:
                continue
            except RefusalError as error:
                if not error.is_of_the_request:
                    raise
        return Block(Place(model, 0, 0), b"")

    def first_of_each_group(self, model: int) -> Iterator[int]:
        """The first register of each of the model's repeating groups."""
        place, (group,) = self.places[model], definition(model)["group"]["groups"]
        first = sum(it.size for it in points_of(model).values())
        for offset in range(first, place.length, sum(it["size"] for it in group["points"])):
            yield mb.data_to_u16(self.connection.read(place.address + offset, 1))

    def _past_zeros(self, address: int, count: int) -> bytes:
        frames = (self.connection.read(address, count) for _ in range(TRIES))
        return next(filter(any, frames), bytes(2 * count))

    def _base(self) -> int:
        failures: list[DeviceError] = []
        for base in BASES:
            try:
                if self._past_zeros(base, len(MARKER) // 2) == MARKER:
                    return base
            except NoAnswerError as error:
                failures.append(error)
            except RefusalError as error:
                failures += [] if error.is_of_the_request else [error]
        if failures:
            raise failures[0]
        raise NotSunSpecError(
            "speaks Modbus, but not SunSpec: there is no marker at register 40000, 0 or 50000. "
            f"Switch its SunSpec profile on. {UNIT_HINT}"
        )

    def _walk(self, address: int) -> Iterator[Place]:
        """Some maps end with zeros or with nothing, in place of the end marker."""
        while address + HEADER <= 2**16:
            try:
                model, length = struct.unpack(">2H", self._past_zeros(address, HEADER))
            except RefusalError as error:
                if error.is_of_the_request:
                    return
                raise
            if model in (0, mb.SUNS_END_MODEL_ID):
                return
            yield Place(model, address, HEADER + length)
            address += HEADER + length
