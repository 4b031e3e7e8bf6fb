"""The multiplier that holds one output in its range."""

from __future__ import annotations

from math import inf, sqrt

from dmid_nodes.control.gains import GAINS
from dmid_nodes.devices.device import Array, Range, Sample
from dmid_nodes.identification.coupling import Coupling


class Limit:
    """Proportional and integral for each end: I <- max(0, I + g e / 2d), dual = max(0, I + g e)."""

    def __init__(self, place: int, ends: Range) -> None:
        """`place` is the output's among the agent's own."""
        self.place = place
        self._low, self._high = ends
        width = self._high - self._low
        self._margin, self._most_margin = (GAINS.margin * width if width < inf else 0), width / 4
        self._upper = self._lower = 0.0
        self._sharers = inf
        """How many duals do the work of this one, itself included."""
        self.is_helpless = False

    def tune(self, coupling: Coupling, row: int, *, can_be_moved: bool) -> None:
        response = float(coupling.matrix[row, row]) if can_be_moved else inf
        self._row, self._ripple = row, float(coupling.ripple[row])
        self._gain = GAINS.limit / (GAINS.step * response)
        self._cap = GAINS.windup * sqrt(coupling.cost_scale / response)
        self._likeness = abs(coupling.correlation[row]) * ~coupling.has_target
        self._effects = abs(coupling.matrix[row]) / response * ~coupling.has_target
        self._sharers = max(min(self._sharers, float(self._likeness.sum())), 1.0)

    def dual(self, output: float, sample: Sample) -> float:
        """The upper end's multiplier, less the lower end's."""
        if not (gain := self._gain / self._sharers):
            self.is_helpless = not self._low <= output <= self._high
            return 0.0
        margin = min(self._margin + self._ripple * sample.probing, self._most_margin)
        over, under = gain * (output - self._high + margin), gain * (self._low + margin - output)
        slowness = GAINS.integral_delays * sample.delay
        self._upper = min(max(self._upper + over / slowness, 0.0), self._cap)
        self._lower = min(max(self._lower + under / slowness, 0.0), self._cap)
        self.is_helpless = max(self._upper, self._lower) >= self._cap
        return max(self._upper + over, 0.0) - max(self._lower + under, 0.0)

    def share(self, sizes: Array, are_active: Array, delay: float) -> None:
        """Duals that do the same work share the gain, and the larger ones get more of it."""
        sharers = float(self._likeness.dot(are_active))
        if own := sizes[self._row]:
            sharers = min(sharers, float(self._effects.dot(sizes) / own))
        sharers = max(sharers, 1.0)
        fall = (self._sharers - sharers) / max(GAINS.recovery_delays * delay, 1.0)
        self._sharers = max(sharers, self._sharers - fall)
