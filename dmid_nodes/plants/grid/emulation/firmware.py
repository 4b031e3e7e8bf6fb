"""What a device makes of its control registers, with their reversion timers."""

from __future__ import annotations

from typing import NamedTuple

from dmid_nodes.plants.grid.emulation.memory import Memory
from dmid_nodes.plants.grid.emulation.server import Write


class Function(NamedTuple):
    model: int
    value: str
    enable: str
    timer: str


_FUNCTIONS = (
    Function(123, "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_RvrtTms"),
    Function(123, "VArMaxPct", "VArPct_Ena", "VArPct_RvrtTms"),
    Function(124, "OutWRte", "StorCtl_Mod", "InOutWRte_RvrtTms"),
    *(Function(704, it, f"{it}Ena", f"{it}RvrtTms") for it in ("WMaxLimPct", "VarSet", "WSet")),
)


class Firmware:
    """A timer starts with each write to its function's value or enable flag."""

    def __init__(self, memory: Memory) -> None:
        self.memory, self.now = memory, 0.0
        self._deadlines: dict[Function, float] = {}

    def on_write(self, write: Write) -> None:
        model, name = self.memory.names.get(write.address, (0, ""))
        for it in _FUNCTIONS:
            if it.model == model and name in (it.value, it.enable):
                seconds = self.memory.get(model, it.timer)
                self._deadlines[it] = self.now + (seconds or float("inf"))

    def advance(self, now: float) -> None:
        self.now, memory = now, self.memory
        for it in [it for it, deadline in list(self._deadlines.items()) if deadline <= now]:
            del self._deadlines[it]
            if it.model == 704:
                after = {own: memory.get(704, f"{own}Rvrt") for own in (it.value, it.enable)}
                memory.set(704, **after)
            else:
                memory.set(it.model, **{it.enable: 0})

    @property
    def limit(self) -> float | None:
        """As a share of the rated power."""
        percent = self._if_enabled(_FUNCTIONS[3 if self.memory.has(704) else 0])
        return None if percent is None else percent / 100

    @property
    def var(self) -> float | None:
        if self.memory.has(704):
            return self._if_enabled(_FUNCTIONS[4])
        percent = self._if_enabled(_FUNCTIONS[1])
        return percent and percent / 100 * self.memory.get(120, "VArRtgQ1")

    @property
    def battery_watts(self) -> float:
        """Left to itself, it rests."""
        memory = self.memory
        if memory.has(704):
            return self._if_enabled(_FUNCTIONS[5]) or 0.0
        bits, percent = memory.get(124, "StorCtl_Mod"), 0.0
        percent = max(percent, -memory.get(124, "InWRte")) if bits & 1 else percent
        percent = min(percent, memory.get(124, "OutWRte")) if bits & 2 else percent
        return float(percent / 100 * memory.get(124, "WChaMax"))

    def _if_enabled(self, it: Function) -> float | None:
        return self.memory.get(it.model, it.value) if self.memory.get(it.model, it.enable) else None
