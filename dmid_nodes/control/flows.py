"""The limit on a metered flow, which large devices switch on and off at any time."""

from __future__ import annotations

from math import copysign, inf, sqrt

from dmid_nodes.control.gains import GAINS
from dmid_nodes.control.limits import Limit
from dmid_nodes.devices.device import Range, Sample
from dmid_nodes.devices.meter import MOST_REACTIVE
from dmid_nodes.identification.coupling import Coupling

# Samples over which a flow's own unrest is measured.
UNREST_OVER = 32
WOUND_UP = 0.3
"""As a share of the cap."""
MOST_ROOM = 0.15
"""Of a limit, that counts while it is active. Given more at once, the devices would overshoot."""


def _size(ends: Range) -> float:
    return max((abs(it) for it in ends if abs(it) < inf), default=0.0)


class FlowLimit(Limit):
    """On active power. It keeps clear of the flow's unrest, and hurries while no device answers.

    D counts PV in the dark and chargers with no car, and a price must rise far before PV gives way.
    A flow follows its inputs at once, so an excess that stands still is known to be unanswered.
    """

    def __init__(self, place: int) -> None:
        super().__init__(place)
        self._before: tuple[float, float] | None = None
        self._unrest, self._seen = 0.0, 0
        self._haste, self._excess = 1.0, 0.0

    def tune(self, coupling: Coupling, row: int, *, can_be_moved: bool, is_assumed: bool) -> None:
        super().tune(coupling, row, can_be_moved=can_be_moved, is_assumed=is_assumed)
        response = float(coupling.matrix[row + 1, row + 1])
        self._reactive_gain = GAINS.target / (GAINS.step * response) if response else 0.0

    def dual(self, output: float, ends: Range, sample: Sample) -> float:
        last, second_last = self._before or (output, output)
        self._before, self._seen = (output, last), min(self._seen + 1, UNREST_OVER)
        # A second difference passes over the sun's ramp. Its mean size is twice a noise's spread.
        self._unrest += (abs(output - 2 * last + second_last) / 2 - self._unrest) / self._seen
        low, high = ends
        if (room := MOST_ROOM * _size(ends)) and low < output < high:
            output = max(output, high - room) if self._upper else output
            output = min(output, low + room) if self._lower else output
        return super().dual(output, ends, sample)

    def reactive_dual(self, dual: float, q: float, ends: Range, reactive_ends: Range) -> float:
        """Where the rating sets the end of p, a smaller q is worth the room that it makes."""
        end = abs(ends[dual > 0])
        rating = reactive_ends[1] / MOST_REACTIVE
        if not dual or rating == inf or end < sqrt(max(rating**2 - q**2, 0.0)) * (1 - 1e-9):
            return 0.0
        return copysign(min(abs(dual) / (end or inf), self._reactive_gain) * abs(q), q)

    def _margin(self, ends: Range, sample: Sample) -> float:
        width = ends[1] - ends[0]
        return min(GAINS.margin * _size(ends) + GAINS.unrest * self._unrest, width / 4)

    def _speed(self, over: float, under: float, delay: float) -> float:
        excess = over if self._upper or (over > 0 and not self._lower) else under
        # A price that fell in haste would overshoot to the unsafe side, so only one wound up does.
        is_in_play = excess > 0 or max(self._upper, self._lower) > WOUND_UP * self._cap
        noise = self._gain / self._sharers * self._unrest
        stands = abs(excess) > abs(self._excess) - noise / 2
        factor = GAINS.haste ** ((1 if stands and abs(excess) > noise else -1) / delay)
        goes_on = is_in_play and excess * self._excess > 0
        self._haste = min(max(self._haste * factor, 1.0), GAINS.most_haste) if goes_on else 1.0
        self._excess = excess
        return self._haste
