"""The SunSpec functions by which a device is controlled, and which of them one device has."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import Literal

from dmid_nodes.drivers.sunspec.registers import Block, RegisterMap, points_of

Purpose = Literal["limit", "reactive", "power"]
Base = Literal["watts", "vars", "charging", ""]
"""The rating of which a value is a percentage. Empty for one in W or var."""
IN_WORDS = {"limit": "power limit", "reactive": "reactive power", "power": "battery power"}
Settings = Mapping[str, float]
"""By the names of points, each in its own unit."""
OWN_REACTIVE_FUNCTIONS = {
    (123, "OutPFSet_Ena"): "fixed power factor",
    (126, "ModEna"): "Volt/VAR curve",
    (131, "ModEna"): "power factor curve",
    (704, "PFWInjEna"): "fixed power factor",
    (705, "Ena"): "Volt/VAR curve",
    (712, "Ena"): "Watt/VAR curve",
}
"""A grid operator may demand one, and a setpoint would switch it off."""


@dataclass(frozen=True)
class Control:
    """All but `purpose` and `percent_of` are the model's own names."""

    purpose: Purpose
    model: int
    value: str
    enable: str
    timer: str
    percent_of: Base
    mode: str = ""
    mode_symbol: str = ""
    """That makes `value` the one that counts."""
    reverts_to: tuple[str, ...] = ()
    """The value and the enable flag that take over when the timer runs out."""
    most_charge: str = ""
    """Model 124 has a bound each way, and no setpoint. Closing that window makes one."""

    @property
    def key(self) -> str:
        return f"{self.model}/{self.value}"

    @property
    def points(self) -> list[str]:
        """All that may ever be written."""
        every = *self.reverts_to, self.timer, self.mode, self.value, self.most_charge, self.enable
        return list(filter(None, every))

    @property
    def on(self) -> int:
        """The value of `enable`. Model 124 has a bit for each bound."""
        return 3 if self.most_charge else 1

    @property
    def mode_value(self) -> int:
        return points_of(self.model)[self.mode].symbols[self.mode_symbol]

    @property
    def neutral(self) -> float:
        """The value that asks nothing of a device."""
        return 100.0 if self.purpose == "limit" else 0.0

    def in_force(self, settings: Settings) -> float:
        is_in_its_mode = not self.mode or settings.get(self.mode) in (None, self.mode_value)
        is_on = settings[self.enable] and is_in_its_mode
        return settings[self.value] if is_on else self.neutral

    def is_idle(self, settings: Settings) -> bool:
        """Whether the device would do the same with this function switched off."""
        if self.purpose == "power":
            return not settings[self.enable]
        return self.bounds(settings)[1] == 100 if self.neutral else not self.in_force(settings)

    def bounds(self, found: Settings) -> tuple[float, float]:
        """That the settings which were found put on its value."""
        if self.most_charge:
            bits = int(found[self.enable])
            return -found[self.most_charge] if bits & 1 else -100, (
                found[self.value] if bits & 2 else 100
            )
        if self.purpose == "limit":
            return 0.0, min(self.in_force(found), self.neutral)
        return (-100.0, 100.0) if self.percent_of else (-inf, inf)

    def settings_in(self, block: Block) -> dict[str, float]:
        return {name: it for name in self.points if (it := block[name]) is not None}

    def is_in(self, block: Block) -> bool:
        needed = filter(None, (self.value, self.enable, self.most_charge))
        return all(block[it] is not None for it in needed)


def _of_704(
    purpose: Purpose, function: str, value: str, base: Base, mode_symbol: str = ""
) -> Control:
    flags = f"{function}Ena", f"{function}RvrtTms"
    mode, reverts_to = f"{function}Mod" * bool(mode_symbol), (f"{value}Rvrt", f"{function}EnaRvrt")
    return Control(purpose, 704, value, *flags, base, mode, mode_symbol, reverts_to)


def _reactive_of_123(value: str, base: Base, mode_symbol: str) -> Control:
    flags = "VArPct_Ena", "VArPct_RvrtTms"
    return Control("reactive", 123, value, *flags, base, "VArPct_Mod", mode_symbol)


CONTROLS = (
    _of_704("limit", "WMaxLimPct", "WMaxLimPct", "watts"),
    Control("limit", 123, "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_RvrtTms", "watts"),
    _of_704("reactive", "VarSet", "VarSet", "", "VARS"),
    _of_704("reactive", "VarSet", "VarSetPct", "vars", "VAR_MAX_PCT"),
    _of_704("reactive", "VarSet", "VarSetPct", "watts", "W_MAX_PCT"),
    _reactive_of_123("VArMaxPct", "vars", "VARMAX"),
    _reactive_of_123("VArWMaxPct", "watts", "WMAX"),
    _of_704("power", "WSet", "WSet", "", "WATTS"),
    _of_704("power", "WSet", "WSetPct", "watts", "W_MAX_PCT"),
    Control(
        "power",
        124,
        "OutWRte",
        "StorCtl_Mod",
        "InOutWRte_RvrtTms",
        "charging",
        most_charge="InWRte",
    ),
)
"""For each purpose, the best first."""


def controls_of(blocks: Mapping[int, Block], *, one_register: bool) -> dict[Purpose, Control]:
    """A limit that is in force comes first, since another would not honour it.

    Then comes a control that the device's present mode selects, since that saves writes.
    `one_register` leaves out wider values, which would be wild between their two writes.
    """

    def rank(it: Control) -> tuple[float, bool]:
        block = blocks[it.model]
        limit = it.in_force(it.settings_in(block)) if it.purpose == "limit" else 0
        return limit, bool(it.mode) and block[it.mode] != it.mode_value

    chosen: dict[Purpose, Control] = {}
    offered = (it for it in CONTROLS if it.is_in(blocks[it.model]))
    for it in sorted(offered, key=rank):
        if not one_register or points_of(it.model)[it.value].size == 1:
            chosen.setdefault(it.purpose, it)
    return chosen


def own_reactive_function(registers: RegisterMap) -> str:
    for (model, point), name in OWN_REACTIVE_FUNCTIONS.items():
        if int(registers.optional(model)[point] or 0) & 1:
            return name
    return ""
