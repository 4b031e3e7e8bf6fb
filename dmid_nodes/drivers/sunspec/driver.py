"""One device as its agent sees it: samples in the agent's units, and commands. Calls may block."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf, nan
from statistics import fmean

import numpy as np

from dmid_nodes.devices.battery import Battery
from dmid_nodes.devices.device import Array, Device
from dmid_nodes.devices.inverter import Inverter
from dmid_nodes.devices.meter import ACTIVE, Meter
from dmid_nodes.drivers.sunspec.access import Access, DeviceError
from dmid_nodes.drivers.sunspec.controls import IN_WORDS
from dmid_nodes.drivers.sunspec.modbus import Connection, CutError, LostError, RefusalError
from dmid_nodes.drivers.sunspec.nameplate import PURPOSES, Nameplate, read_nameplate
from dmid_nodes.drivers.sunspec.readings import (
    METER_MODELS,
    Readings,
    Values,
    read_charge,
    readings_in,
)
from dmid_nodes.drivers.sunspec.registers import RegisterMap, ZerosError
from dmid_nodes.drivers.sunspec.state import left_changed
from dmid_nodes.drivers.sunspec.writer import Writer
from dmid_nodes.protocol.messages import Reading
from dmid_nodes.settings import Settings

FIRST_PAUSE, LONGEST_PAUSE = 1.0, 60.0
"""Seconds before a failed device is asked again. The pause doubles each time."""
NAMEPLATE_SECONDS = 600
"""Settings such as the rated power may change, so they are read again this often."""
USUAL_VOLTS = 230.0
MISRATED, OTHER_NOMINAL = 0.1, 0.06
SLEEPY_SAMPLES = 3
"""After this many, a sleeping device is restored. So one odd answer does not release it."""
KINDS = {"inverter": Inverter, "battery": Battery, "meter": Meter}


class Driver:
    """`now` is always in seconds on the clock that gives the samples their steps."""

    def __init__(self, access: Access, device: Device, settings: Settings) -> None:
        self.access, self._device, self._settings = access, device, settings
        self._kind = next(kind for kind, it in KINDS.items() if isinstance(device, it))
        self._is_of_a_flow = any(it.unit == ACTIVE for it in device.outputs)
        self._connection = Connection(access)
        self._registers: RegisterMap | None = None
        self._plate: Nameplate | None = None
        self._writer: Writer | None = None
        self._readings = Readings()
        self._volts = access.volts
        self._pause, self._paused_until, self._plate_read_at = 0.0, -inf, -inf
        self._failures: dict[str, str] = {}
        self._doubts: list[str] = []
        self._remarks: list[str] = []
        self._earlier_writes = self._samples_asleep = 0

    @property
    def failure(self) -> str:
        """Why the last sample could not be read, unless the device sleeps."""
        return self._failures.get("reading", "")

    @property
    def troubles(self) -> list[str]:
        """Like the remarks, each follows the device's name."""
        of_writing = self._writer.troubles.values() if self._writer else ()
        return list(dict.fromkeys([*self._failures.values(), *self._doubts, *of_writing]))

    @property
    def remarks(self) -> list[str]:
        return [*self._remarks, *(self._writer.remarks if self._writer else ())]

    @property
    def writes(self) -> int:
        return self._earlier_writes + (self._writer.writes if self._writer else 0)

    @property
    def is_asleep(self) -> bool:
        return self._readings.is_asleep and not self.failure

    @property
    def takes_commands(self) -> bool:
        return self._may_be_commanded and not (self._writer and self._writer.is_spent)

    @property
    def _may_be_commanded(self) -> bool:
        """A battery that stands by is woken by a command, but PV is not."""
        readings = self._readings
        is_awake = readings.are_there if self._kind == "battery" else not readings.is_asleep
        return self.access.write and is_awake

    def sample(self, now: float) -> Reading | None:
        """None where the device sleeps or fails."""
        self._readings = Readings()
        reading = self._read(now) if time.monotonic() >= self._paused_until else None
        if self._has_controls:
            self._samples_asleep = 0 if self._may_be_commanded else self._samples_asleep + 1
            with self._noting("opening"):
                self._open_writer().output = None if self.is_asleep else self._readings.watts
            if self._samples_asleep >= SLEEPY_SAMPLES:
                self.command(np.zeros(0), now)
        return reading

    @property
    def _has_controls(self) -> bool:
        """That may be written, and can be reached now."""
        is_reached = bool(self._registers) and not self.failure
        return self.access.write and bool(self._device.inputs) and is_reached

    def _read(self, now: float) -> Reading | None:
        with self._noting("reading"):
            try:
                return self._sample(now)
            except CutError as error:
                # Some devices close a connection that is idle for a period.
                if not self._registers:
                    raise
                self._remark(str(error))
                self._registers = None
                return self._sample(now)
        return None

    def _sample(self, now: float) -> Reading | None:
        if not (self._registers and 0 <= now - self._plate_read_at < NAMEPLATE_SECONDS):
            self._identify(now)
        registers, plate = self._known()
        readings = readings_in(registers.read(plate.measures_in))
        if plate.was_asleep and not readings.is_asleep:
            self._identify(now)  # It may hide some of its settings at night.
            registers, plate = self._known()
        charge = read_charge(registers, plate.charge_in) if self._kind == "battery" else None
        self._readings, self._pause = readings, 0.0
        if readings.volts and not readings.are_there:
            self._remark("reports a voltage but no power, so it counts as asleep.")
        return self._reading(readings, plate, charge) if readings.are_there else None

    def command(self, inputs: Array, now: float) -> None:
        """For the sample that was just read. With no inputs, the device is released."""
        if not (self._has_controls and self._writer):
            return
        with self._noting("writing"):
            if not len(inputs):
                self._writer.restore(now)
            elif self._may_be_commanded:
                pairs = zip(PURPOSES[self._kind], (1e6 * inputs).tolist(), strict=False)
                offered = self._known()[1].controls
                self._writer.command({key: it for key, it in pairs if key in offered}, now)

    def close(self, now: float) -> None:
        """Restores the device, with a second try on a new connection."""
        for _ in range(2):
            if self._writer and self._writer.ledger.holds:
                with self._noting("writing"):
                    if not self._registers:
                        self._identify(now)
                    if self._writer:
                        self._writer.restore(now, is_the_end=True)
        if self._writer:
            self._writer.ledger.close()
        self._connection.close()

    def unrestored(self) -> list[str]:
        """After `close`, or after giving up on it."""
        paths = left_changed(self.access) if self.access.write and self._device.inputs else []
        if self._writer and self._writer.ledger.holds:
            paths.append(self._writer.ledger.path)
        return [
            "could not be restored. Unless its reversion timer does that, the last command stays "
            f"in force until the next run with write: true. {it} has the settings that were found."
            for it in dict.fromkeys(paths)
        ]

    @contextmanager
    def _noting(self, activity: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # Whatever one device answers, it must still be restored, and the others must go on.
            is_expected = isinstance(error, DeviceError)
            self._failures[activity] = (
                str(error) if is_expected else f"fails the driver: {error!r}."
            )
            is_passing = isinstance(error, ZerosError | RefusalError) and self._registers
            if activity != "reading" and not isinstance(error, LostError):
                return
            if not is_passing or (isinstance(error, RefusalError) and error.is_of_the_request):
                # It may come back as another device, or with another map.
                self._registers = None
            if not is_passing:
                self._pause = min(max(2 * self._pause, FIRST_PAUSE), LONGEST_PAUSE)
                self._paused_until = time.monotonic() + self._pause
        else:
            self._failures.pop(activity, None)

    def _known(self) -> tuple[RegisterMap, Nameplate]:
        assert self._registers and self._plate
        return self._registers, self._plate

    def _identify(self, now: float) -> None:
        registers = self._registers or RegisterMap(self._connection)
        plate = read_nameplate(registers, self._kind, self.access.vendor)
        if self._writer and self._writer.ledger.identity != plate.identity:
            self._earlier_writes = self.writes
            self._writer.ledger.close()
            self._writer = None
        if self._writer:
            self._writer.connect(registers, plate)
        self._registers, self._plate, self._plate_read_at = registers, plate, now
        self._doubts = list(self._misfits(plate))
        for text in plate.restrictions if self.access.write else ():
            self._remark(text)

    def _open_writer(self) -> Writer:
        if not self._writer:
            registers, plate = self._known()
            self._writer = Writer(self.access, plate, self._settings.period)
            if self._settings.use_sim_time:
                self._writer.ledger.forget_writes()  # Each simulation has its own hours.
            self._writer.connect(registers, plate)
        return self._writer

    def _misfits(self, plate: Nameplate) -> Iterator[str]:
        """Between the device and what its agent takes it for."""
        if self.access.write:
            for purpose, _ in zip(PURPOSES[self._kind], self._device.inputs, strict=False):
                if purpose not in plate.controls and not plate.was_asleep:
                    yield f"has no {IN_WORDS[purpose]} that its agent can set."
        elif self._device.inputs and left_changed(self.access):
            yield "may still have an earlier run's command. A run with write: true restores it."
        if self._is_of_a_flow and plate.measures_in not in METER_MODELS:
            yield "has no meter, so its flow is the inverter's own output. Check the unit."
        if self._device.inputs and plate.va:
            kva = 1e3 * self._device.ratings[0]
            if abs(kva - plate.va / 1e3) > MISRATED * kva:
                yield f"is rated {plate.va / 1e3:g} kVA, but its agent takes it for {kva:g}."

    def _remark(self, text: str) -> None:
        self._remarks += [text] * (text not in self._remarks)

    def _reading(self, readings: Readings, plate: Nameplate, charge: float | None) -> Reading:
        stated = plate.volts_to_neutral(readings)
        self._volts = self._volts or stated
        if stated and self._volts and abs(self._volts / stated - 1) > OTHER_NOMINAL:
            self._remark(f"states {stated:.0f} V as nominal, but 1 pu is {self._volts:g} V here.")
        if self._kind == "battery" and charge is None:
            self._remark("reports no state of charge now, so it rests.")
        if not self._volts and any(it.unit == "pu" for it in self._device.outputs):
            self._remark(f"states no nominal voltage, so 1 pu is {USUAL_VOLTS:g} V. Set volts.")
        base, known = self._volts or USUAL_VOLTS, list(filter(None, readings.volts))
        if self._is_of_a_flow and readings.vars is None:
            self._remark(_NO_VARS)
        # A device that is off gives no power. A meter's reactive power is optional.
        unknown_vars = 0.0 if readings.is_dormant or self._is_of_a_flow else nan
        to_mw = 1e-6 * self._sign(plate)
        values = {
            "v": (fmean(known) if self._is_of_a_flow else max(known)) / base,
            "p": to_mw * (readings.watts or 0.0),
            "q": unknown_vars if readings.vars is None else to_mw * readings.vars,
            **_by_phase("v", readings.volts, 1 / base),
            **_by_phase("p", readings.phase_watts, to_mw),
            **_by_phase("q", readings.phase_vars, to_mw),
        }
        inputs, outputs = (
            np.array([values.get(it.name, nan) for it in own])
            for own in (self._device.inputs, self._device.outputs)
        )
        reference = [nan if charge is None else charge] * (self._kind == "battery")
        return Reading(inputs, outputs, np.array(reference))

    def _sign(self, plate: Nameplate) -> int:
        """That makes power count as produced, or as exported."""
        return -1 if plate.counts_import != self.access.reversed else 1


_NO_VARS = "reports no reactive power, so that is taken to be 0, also against a rating."


def _by_phase(name: str, values: Values, scale: float) -> dict[str, float]:
    return {name + x: it * scale for x, it in zip("abc", values, strict=False) if it is not None}
