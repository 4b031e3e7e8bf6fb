"""The multiplier that holds one output in its range."""

from __future__ import annotations

from math import inf, sqrt

import numpy as np

from dmid_nodes.control.gains import GAINS
from dmid_nodes.devices.device import Array, Range, Sample
from dmid_nodes.identification.coupling import Coupling

# A limit is opposed where other duals undo this share of its own dual's work.
OPPOSED = 0.25
# Samples over which an output's own noise is measured.
NOISE_OVER = 32
LARGEST_MOVE = 0.1
"""That counts as noise, as a share of the range. One bad reading must not hold the team back."""
WOUND_UP = 0.3
"""As a share of the cap."""


def _integral_time(delay: float) -> float:
    """T, in samples."""
    return GAINS.integral_delays * delay + GAINS.integral_lags * (delay - GAINS.sampling_delay)


def stands_still(gap: float, before: float, noise: float, delay: float) -> bool:
    """Whether it closes too slowly to count as answered."""
    return abs(gap) > abs(before) * (1 - 1 / (GAINS.standing_delays * delay)) - noise / 2


class Limit:
    """Proportional and integral for each end: I <- max(0, I + g e / T), dual = max(0, I + g e).

    It keeps clear of the output's noise, and speeds up while the excess stands still. D counts
    devices that cannot answer, such as PV in the dark, and those that another limit pulls back.
    """

    def __init__(self, place: int) -> None:
        """`place` is the output's among the agent's own."""
        self.place = place
        self._upper = self._lower = 0.0
        self._sharers = inf
        """How many duals do the work of this one, itself included."""
        self.is_helpless = False
        self._before: tuple[float, float] | None = None
        self._noise, self._seen = 0.0, 0
        self._boost, self._excess = 1.0, 0.0

    def tune(self, coupling: Coupling, row: int, *, can_be_moved: bool, is_assumed: bool) -> None:
        """In a model that `is_assumed`, an output that nothing moves is only yet to be learned."""
        response = float(coupling.matrix[row, row]) if can_be_moved else inf
        self._row, self._ripple, self._is_assumed = row, float(coupling.ripple[row]), is_assumed
        self._gain = GAINS.limit / (GAINS.step * response)
        self._cap = GAINS.windup * sqrt(coupling.cost_scale / response)
        self._likeness = abs(coupling.correlation[row]) * ~coupling.has_target
        self._team_cap = GAINS.windup * sqrt(coupling.cost_scale)
        """Any dual's cap, times the team's strength on its output."""
        self._strengths = coupling.strengths * ~coupling.has_target
        self._pulls = coupling.matrix[row] / response * ~coupling.has_target
        self._effects = abs(self._pulls)
        self._sharers = max(min(self._sharers, float(self._likeness.sum())), 1.0)

    def dual(self, output: float, ends: Range, sample: Sample) -> float:
        """The upper end's multiplier, less the lower end's."""
        low, high = ends
        self._note_noise(output, LARGEST_MOVE * self._width(ends))
        self._unwind(output, ends, sample.delay)
        output = self._counted(output, ends)
        if not (gain := self._gain / self._sharers):
            self.is_helpless = not (self._is_assumed or low <= output <= high)
            return 0.0
        margin = min(self._margin(ends, sample), (high - low) / 4)
        over, under = gain * (output - high + margin), gain * (low + margin - output)
        if max(over, under) <= 0 and not (self._upper or self._lower):
            self.is_helpless, self._boost, self._excess = False, 1.0, 0.0
            return 0.0
        # After a deep sag, what is wound up at one end must not carry the output past the other.
        self._upper, self._lower = self._upper * (output >= low), self._lower * (output <= high)
        return self._integrated(over, under, gain * margin, sample.delay)

    def _integrated(self, over: float, under: float, margin: float, delay: float) -> float:
        """The dual. All three are times the gain."""
        self._update_boost(over, under, margin, delay)
        slowness = _integral_time(delay) / self._boost
        self._upper = min(max(self._upper + over / slowness, 0.0), self._cap)
        self._lower = min(max(self._lower + under / slowness, 0.0), self._cap)
        self.is_helpless = max(self._upper, self._lower) >= self._cap
        return max(self._upper + over, 0.0) - max(self._lower + under, 0.0)

    def let_go(self) -> None:
        """Its reading is doubted, and so is what has been built on that."""
        self._upper = self._lower = 0.0
        self._before, self.is_helpless = None, False

    def is_overruling(self, duals: Array) -> bool:
        """Whether it works against other duals, while one of the team has reached its cap."""
        own = float(duals[self._row])
        if not own or (np.abs(duals) * self._strengths).max() < self._team_cap:
            return False
        return bool(-(self._pulls * duals / own).clip(max=0).sum() > OPPOSED)

    def _width(self, ends: Range) -> float:
        """With an open end, what the team can move stands in for it."""
        return width if (width := ends[1] - ends[0]) < inf else self._ripple

    def _margin(self, ends: Range, sample: Sample) -> float:
        width = ends[1] - ends[0]
        usual = (GAINS.margin * width if width < inf else 0) + self._ripple * sample.probing
        return max(
            usual,
            min(GAINS.noise_margin * self._noise, GAINS.most_noise_margin * self._width(ends)),
        )

    def _unwind(self, output: float, ends: Range, delay: float) -> None:
        """Where `_counted` holds the integral back, this may lower it."""

    def _counted(self, output: float, ends: Range) -> float:
        """The value that the dual answers."""
        return output

    def _note_noise(self, output: float, most: float) -> None:
        last, second_last = self._before or (output, output)
        self._before, self._seen = (output, last), min(self._seen + 1, NOISE_OVER)
        # A second difference passes over the sun's ramp. Its mean size is twice a noise's spread.
        move = min(abs(output - 2 * last + second_last) / 2, most)
        self._noise += (move - self._noise) / self._seen

    def _update_boost(self, over: float, under: float, margin: float, delay: float) -> None:
        """An excess within the margin gets no boost."""
        excess = over if self._upper or (over > 0 and not self._lower) else under
        # A price that fell quickly would overshoot to the unsafe side, so only one wound up does.
        is_in_play = excess > 0 or max(self._upper, self._lower) > WOUND_UP * self._cap
        noise = self._gain / self._sharers * self._noise
        stands = stands_still(excess, self._excess, noise, delay)
        growth = min(GAINS.quick_delay / delay, 1.0) if stands and abs(excess) > margin else -1
        factor = GAINS.boost ** (growth / delay)
        goes_on = is_in_play and excess * self._excess > 0
        self._boost = min(max(self._boost * factor, 1.0), GAINS.most_boost) if goes_on else 1.0
        self._excess = excess

    def share(self, duals: Array | None, delay: float) -> None:
        """Duals that do the same work share the gain, and the larger ones get more of it.

        None stands for duals that are all zero.
        """
        sharers = 1.0
        if duals is not None:
            sharers = float(self._likeness.dot(duals != 0))
            if own := abs(duals[self._row]):
                sharers = min(sharers, float(self._effects.dot(np.abs(duals)) / own))
            sharers = max(sharers, 1.0)
        fall = (self._sharers - sharers) / max(GAINS.recovery_delays * delay, 1.0)
        self._sharers = max(sharers, self._sharers - fall)
