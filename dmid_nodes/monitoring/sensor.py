"""All tests of one output's readings."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

from dmid_nodes.devices.device import Output
from dmid_nodes.monitoring.faults import Kind
from dmid_nodes.monitoring.jumps import Jumps
from dmid_nodes.monitoring.screen import Screen
from dmid_nodes.monitoring.stillness import Stillness

FIRST_VOLTAGE = 0.7, 1.3
"""In pu. A run that begins beyond this has a wrong base voltage, since inverters would trip."""
BRIEF_REST = 6
"""After a longer one, a sensor that is lively or has never moved may have hung."""


class Sensor:
    def __init__(self, output: Output) -> None:
        is_voltage = output.unit == "pu" and output.plausible[0] > 0
        self.screen = Screen(output.plausible, FIRST_VOLTAGE if is_voltage else None)
        self.stillness, self.jumps = Stillness(), Jumps(output.jump)
        self.last: float | None = None

    @property
    def fault(self) -> Kind | None:
        if self.screen.fault or not (self.stillness.is_stuck or self.jumps.offset):
            return self.screen.fault
        return (
            Kind.ZERO if self.last == 0 else Kind.STUCK if self.stillness.is_stuck else Kind.OFFSET
        )

    @property
    def detail(self) -> float:
        """The number that its fault's message gives."""
        if self.screen.fault:
            return self.screen.last_bad
        return self.last or 0.0 if self.stillness.is_stuck else self.jumps.offset

    @property
    def may_have_hung(self) -> bool:
        still = self.stillness
        return still.rest > BRIEF_REST and (still.habits.is_lively or still.resolution == inf)

    def follow(
        self, step: int, value: float, pushed: float, least_swing: float, *, is_probed: bool
    ) -> None:
        """For a value that has passed the screen. The last three are as `Stillness` takes them."""
        last, self.last = self.last, value
        if last is None:
            return
        if value == last:
            self.stillness.rested(pushed, least_swing, is_probed=is_probed)
            return
        if self.stillness.is_stuck:
            self.jumps.forgive()
        elif self.jumps.offset or self.jumps.open or not self.may_have_hung:
            self.jumps.note(step, value - last, pushed)
        self.stillness.moved(value - last)


def spread_doubt(sensors: Sequence[Sensor]) -> None:
    """A device's outputs that froze in the same sample as a broken one are stuck too."""
    plausible = [it for it in sensors if not it.screen.fault]
    rests = {it.stillness.rest for it in plausible if it.fault in (Kind.STUCK, Kind.ZERO)}
    for it in plausible:
        it.stillness.is_stuck |= it.stillness.rest in rests and it.stillness.rest > 2
