"""All tests of one output's readings."""

from __future__ import annotations

from math import inf, nan

from dmid_nodes.devices.device import Output
from dmid_nodes.devices.meter import PLAUSIBLE_VOLTAGE
from dmid_nodes.monitoring.faults import Kind
from dmid_nodes.monitoring.jumps import Jumps
from dmid_nodes.monitoring.screen import Screen
from dmid_nodes.monitoring.stillness import Push, Stillness

FIRST_VOLTAGE = 0.7, 1.3
"""In pu. A run that begins beyond this has a wrong base voltage, since inverters would trip."""


class Sensor:
    def __init__(self, output: Output) -> None:
        is_voltage = output.unit == "pu" and output.plausible == PLAUSIBLE_VOLTAGE
        self.output = output
        self.screen = Screen(output.plausible, FIRST_VOLTAGE if is_voltage else None)
        self.stillness, self.jumps = Stillness(), Jumps(output.jump)
        self.has_a_gap = True
        """Whether its next value does not follow from the last."""
        self._last: float | None = None

    @property
    def fault(self) -> Kind | None:
        if self.screen.fault or not (self.stillness.is_stuck or self.jumps.offset):
            return self.screen.fault
        if self._last == 0:
            return Kind.ZERO
        return Kind.STUCK if self.stillness.is_stuck else Kind.OFFSET

    @property
    def detail(self) -> float:
        """The number that its fault's message gives."""
        if self.screen.fault:
            return self.screen.last_bad
        return (self._last or 0.0) if self.stillness.is_stuck else self.jumps.offset

    @property
    def value(self) -> float:
        """The last that may be used, or NaN."""
        good = self.screen.last_good
        return nan if self.fault or self.jumps.seems_alone or good is None else good

    @property
    def must_wait(self) -> bool:
        """Whether control must leave this output alone until its jump is judged.

        Other outputs show whether a jump is real, and steering back to a target would move them.
        An output with only limits does not wait, since a limit is urgent. Nor does learning: a fit
        drops the jump as an outlier, and strong probing causes many jumps.
        """
        return bool(self.jumps.open) and self.output.target is not None

    @property
    def may_have_hung(self) -> bool:
        still = self.stillness
        return still.is_suspect and (still.habits.is_lively or still.resolution == inf)

    def follow(self, step: int, value: float, push: Push) -> None:
        """For a value that has passed the screen."""
        last, self._last, has_a_gap, self.has_a_gap = self._last, value, self.has_a_gap, False
        if last is None:
            return
        if value == last:
            self.stillness.rested(push)
        elif has_a_gap:
            self.jumps.note_a_gap(value - last)
            self.stillness.wake()
        else:
            if self.stillness.is_stuck:
                self.jumps.offset = 0.0  # It has most likely jumped as it froze.
                self.jumps.dismiss()
            elif self.jumps.offset or self.jumps.open or not self.may_have_hung:
                self.jumps.note(step, value - last, push.move)
            self.stillness.moved(value - last)
