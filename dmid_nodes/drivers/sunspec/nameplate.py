"""What a device is: its make, its ratings, and what can be controlled."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, sqrt
from typing import Any

from dmid_nodes.drivers.sunspec.access import NotSunSpecError
from dmid_nodes.drivers.sunspec.controls import (
    CONTROLS,
    Control,
    Purpose,
    controls_of,
    own_reactive_function,
)
from dmid_nodes.drivers.sunspec.readings import (
    CHARGE_POINTS,
    INVERTER_MODELS,
    METER_MODELS,
    Readings,
    phases_of,
    readings_in,
)
from dmid_nodes.drivers.sunspec.registers import Block, RegisterMap
from dmid_nodes.drivers.sunspec.vendors import Vendor, vendor_of
from dmid_nodes.errors import shortlist

COMMON, PV_STRINGS, DC_PORTS = 1, 160, 714
PV_PORT = 0
PURPOSES: dict[str, tuple[Purpose, ...]] = {
    "inverter": ("limit", "reactive"),
    "battery": ("power", "reactive"),
    "meter": (),
}
"""For the inputs p and q of each kind."""
LEAST_REACTIVE = 0.02
"""A reactive rating below this share of the apparent one is a placeholder, such as SMA's -1."""


@dataclass(frozen=True)
class Nameplate:
    """In W, var, VA, Wh and V. None is unknown."""

    manufacturer: str
    model: str
    serial: str
    firmware: str
    vendor: Vendor
    kind: str
    measures_in: int
    """The model that has its readings."""
    phases: int
    nominal_volts: float | None
    """As the device states it, which may be between phases."""
    va: float | None
    watts: float | None
    vars: tuple[float, float] | None
    """The most that it absorbs, and that it gives."""
    charge_in: int | None
    """The model that has its battery's charge."""
    wh: float | None
    charging_watts: float | None
    """To which the percentages of model 124 refer."""
    battery_watts: float | None
    """The most that its battery both takes and gives."""
    discharge_cap: float | None
    """In W: a power limit that is in force on a battery."""
    reserve: float | None
    controls: dict[Purpose, Control]
    remarks: list[str]
    restrictions: list[str]
    """Settings of its own that keep an agent from using it fully."""
    was_asleep: bool
    """When this was read."""

    @property
    def identity(self) -> tuple[str, ...]:
        return self.manufacturer, self.model, self.serial

    @property
    def counts_import(self) -> bool:
        """Whether its powers are positive where they flow from the grid."""
        return self.measures_in in METER_MODELS and not self.vendor.meter_counts_export

    def base_of(self, control: Control) -> float | None:
        """In W or var, what a value of 1 stands for."""
        bases = {
            "watts": self.watts,
            "vars": max(self.vars or [0]),
            "charging": self.charging_watts,
        }
        return (bases[control.percent_of] or 0) / 100 or None if control.percent_of else 1.0

    def range_of(self, purpose: Purpose) -> tuple[float, float]:
        """In W or var."""
        if purpose == "reactive" and self.vars:
            return -self.vars[0], self.vars[1]
        most, cap = self.most_watts or inf, self.discharge_cap
        return -most, most if cap is None else min(most, cap)

    @property
    def most_watts(self) -> float | None:
        own = self.battery_watts if self.kind == "battery" else None
        return min(filter(None, (self.watts, own)), default=None)

    def volts_to_neutral(self, readings: Readings) -> float | None:
        """Its nominal voltage, in the terms of its readings."""
        if not (nominal := self.nominal_volts):
            return None
        choices = nominal, nominal / (2 if self.phases == 2 else sqrt(3))
        if level := max(filter(None, readings.volts), default=0):
            return min(choices, key=lambda it: abs(it - level))
        return choices[self.phases > 1 and self.measures_in == 701]

    def options(self) -> dict[str, Any]:
        """The scenario's keys for its kind of device, as far as they are known."""
        phases = list("abc"[: self.phases]) * (self.phases > 1)
        if self.kind == "meter":
            return {"phases": phases}
        absorbs, gives = self.vars if self.vars and "reactive" in self.controls else (0, 0)
        options = {
            "kva": kilo(self.va),
            "kwh": kilo(self.wh) if self.kind == "battery" else None,
            "kw": kilo(self.most_watts) if self.most_watts != self.va else None,
            "kvar": [-absorbs / 1e3 or 0, gives / 1e3 or 0],
            "reserve": self.reserve if self.kind == "battery" else None,
            "phases": phases,
        }
        return {key: it for key, it in options.items() if it is not None}


def read_nameplate(registers: RegisterMap, kind: str = "", vendor: str = "") -> Nameplate:
    """`kind` and `vendor` overrule what the device seems to be."""
    models = (*METER_MODELS, *INVERTER_MODELS) if kind == "meter" else INVERTER_MODELS
    if not (measures_in := registers.first_of(*models, *(() if kind else METER_MODELS))):
        has = shortlist(map(str, registers.places), 20) or "none"
        raise NotSunSpecError(f"is no {kind or 'inverter, battery or meter'}. Its models: {has}.")
    common = registers.read(COMMON) if COMMON in registers.places else registers.optional(COMMON)
    now = registers.optional(measures_in)
    blocks = {it: registers.optional(it) for it in (120, 121, 123, 124, 702, 704, 713, 802)}
    watts = _rating(blocks, (702, "WMax"), (121, "WMax"), (702, "WMaxRtg"), (120, "WRtg"))
    va = _rating(blocks, (702, "VAMax"), (121, "VAMax"), (702, "VAMaxRtg"), (120, "VARtg")) or watts
    wh = _rating(blocks, (713, "WHRtg"), (802, "WHRtg"), (120, "WHRtg"))
    charging = _rating(blocks, (124, "WChaMax"))
    charges = (it for it, point in CHARGE_POINTS.items() if blocks[it][point] is not None)
    charge_in = next(charges, registers.first_of(*CHARGE_POINTS) if kind == "battery" else None)
    has_storage, remarks = bool(charge_in and (wh or charging)), []
    if not kind and measures_in in METER_MODELS:
        kind = "meter"
    elif not kind:
        kind = "battery" if has_storage and not _has_pv(registers) else "inverter"
        remarks += [_HYBRID] * (has_storage and kind == "inverter")
        remarks += [_WITH_A_METER] * bool(registers.first_of(*METER_MODELS))
    reserve, profile = blocks[124]["MinRsvPct"], vendor_of(vendor or common.text("Mn"))
    cap = _limit_in_force(blocks, profile) if kind == "battery" and watts else 100
    plate = Nameplate(
        manufacturer=common.text("Mn"),
        model=common.text("Md"),
        serial=common.text("SN"),
        firmware=common.text("Vr"),
        vendor=profile,
        kind=kind,
        measures_in=measures_in,
        phases=phases_of(now),
        nominal_volts=_rating(blocks, (702, "VNom"), (702, "VNomRtg"), (121, "VRef")),
        va=va,
        watts=watts or va,
        vars=_reactive_ratings(blocks, va or 0),
        charge_in=charge_in,
        wh=wh,
        charging_watts=charging,
        battery_watts=_battery_rate(blocks, charging),
        discharge_cap=cap / 100 * (watts or 0) if cap < 100 else None,
        reserve=reserve / 100 if reserve and reserve <= 100 else None,
        controls={},
        remarks=remarks,
        restrictions=[_CAPPED.format(cap)] * (cap < 100),
        was_asleep=readings_in(now).is_asleep,
    )
    _add_controls(plate, registers, blocks, readings_in(now))
    return plate


_HYBRID = (
    "has both PV and a battery, and counts as an inverter. If it has no PV, describe it as a "
    "battery."
)
_CAPPED = "has a power limit of {:g}% that someone else has set. It is not discharged above that."
_WITH_A_METER = "also has a meter, which a second agent reads if that is described as a meter."


def _limit_in_force(blocks: dict[int, Block], vendor: Vendor) -> float:
    """In percent."""
    offered = [it for it in CONTROLS if it.purpose == "limit" and it.is_in(blocks[it.model])]
    limits = [it.in_force(it.settings_in(blocks[it.model])) for it in offered]
    return min((it for it in limits if it or not vendor.hides_its_limit), default=100)


def _has_pv(registers: RegisterMap) -> bool:
    ports = registers.first_of_each_group(DC_PORTS) if DC_PORTS in registers.places else ()
    return PV_STRINGS in registers.places or PV_PORT in ports


def _add_controls(
    plate: Nameplate, registers: RegisterMap, blocks: dict[int, Block], readings: Readings
) -> None:
    offered = controls_of(blocks, one_register=plate.vendor.writes_single_registers)
    for purpose in PURPOSES[plate.kind]:
        if purpose not in offered or not plate.base_of(offered[purpose]):
            continue
        if purpose != "reactive":
            plate.controls[purpose] = offered[purpose]
        elif own := own_reactive_function(registers):
            plate.restrictions.append(f"follows its own {own}, so its reactive power is let be.")
        elif plate.vars and (readings.vars is not None or readings.is_asleep):
            plate.controls[purpose] = offered[purpose]
    if plate.kind == "battery" and not plate.charge_in:
        raise NotSunSpecError("reports no state of charge, so it cannot be a battery.")


def _rating(blocks: dict[int, Block], *points: tuple[int, str]) -> float | None:
    """The first that is known. Settings come before ratings, since percentages refer to those."""
    return next(filter(None, (abs(blocks[model][name] or 0) for model, name in points)), None)


def _battery_rate(blocks: dict[int, Block], charging: float | None) -> float | None:
    points = [(702, f"W{way}RteMax{end}") for way in ("Cha", "DisCha") for end in ("", "Rtg")]
    points += [
        (802, "WChaRteMax"),
        (802, "WDisChaRteMax"),
        (120, "MaxChaRte"),
        (120, "MaxDisChaRte"),
    ]
    return min(filter(None, [charging, *(_rating(blocks, it) for it in points)]), default=None)


def _reactive_ratings(blocks: dict[int, Block], va: float) -> tuple[float, float] | None:
    """Vendors differ in the sign of each. One that is missing is taken to equal the other."""

    def rating(way: str, quadrant: int) -> float | None:
        points = [(702, f"VarMax{way}"), (121, f"VArMaxQ{quadrant}")]
        points += [(702, f"VarMax{way}Rtg"), (120, f"VArRtgQ{quadrant}")]
        sizes = (_rating(blocks, it) or 0 for it in points)
        return next((it for it in sizes if it > LEAST_REACTIVE * va), None)

    absorbs, gives = rating("Abs", 4), rating("Inj", 1)
    either = absorbs or gives
    return (absorbs or either, gives or either) if either else None


def kilo(value: float | None) -> float | None:
    return value and round(value / 1e3, 6)
