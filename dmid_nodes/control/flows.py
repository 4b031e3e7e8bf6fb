"""The limit on a metered flow, which large devices switch on and off at any time."""

from __future__ import annotations

from math import copysign, inf, sqrt

from dmid_nodes.control.gains import GAINS
from dmid_nodes.control.limits import Limit, stands_still
from dmid_nodes.devices.device import Range, Sample
from dmid_nodes.devices.meter import MOST_REACTIVE
from dmid_nodes.identification.coupling import Coupling

MOST_ROOM = 0.15
"""Of a limit, that counts while it is active. Given more at once, the devices would overshoot."""


def _size(ends: Range) -> float:
    return max((abs(it) for it in ends if abs(it) < inf), default=0.0)


class FlowLimit(Limit):
    """On active power. Its reactive power makes room, where a rating sets the end."""

    def __init__(self, place: int) -> None:
        super().__init__(place)
        self._room = 0.0
        self._far_inside = 0.0
        """For how many delays the flow has been far inside its limit."""

    def tune(self, coupling: Coupling, row: int, *, can_be_moved: bool, is_assumed: bool) -> None:
        super().tune(coupling, row, can_be_moved=can_be_moved, is_assumed=is_assumed)
        is_slow = bool(coupling.tuning and coupling.tuning.rate.any())
        self._share = GAINS.slow_margin if is_slow else GAINS.margin
        response = float(coupling.matrix[row + 1, row + 1])
        self._reactive_gain = GAINS.target / (GAINS.step * response) if response else 0.0

    def reactive_dual(self, dual: float, q: float, ends: Range, reactive_ends: Range) -> float:
        """Where the rating sets the end of p, a smaller q is worth the room that it makes."""
        end = abs(ends[dual > 0])
        rating = reactive_ends[1] / MOST_REACTIVE
        if not dual or rating == inf or end < sqrt(max(rating**2 - q**2, 0.0)) * (1 - 1e-9):
            return 0.0
        return copysign(min(abs(dual) / (end or inf), self._reactive_gain) * abs(q), q)

    def _margin(self, ends: Range, sample: Sample) -> float:
        """A share of the limit that the flow is nearer to, plus its noise."""
        end = abs(ends[bool(2 * sample.outputs[self.place] > ends[0] + ends[1])])
        return (
            self._share * (end if 0 < end < inf else _size(ends)) + GAINS.noise_margin * self._noise
        )

    def _unwind(self, output: float, ends: Range, delay: float) -> None:
        before = self._room
        self._room = room = ends[1] - output if self._upper else output - ends[0]
        is_far = bool(self._upper or self._lower) and room > MOST_ROOM * _size(ends) > 0
        self._far_inside = (self._far_inside + 1 / delay) * is_far
        # Sooner, it might only be the far side of a swing.
        has_lasted = self._far_inside > GAINS.unwinding_delays
        if has_lasted and stands_still(room, before, self._noise, delay):
            kept = 1 - 1 / (GAINS.unwinding_delays * delay)
            self._upper, self._lower = kept * self._upper, kept * self._lower

    def _counted(self, output: float, ends: Range) -> float:
        low, high = ends
        if (room := MOST_ROOM * _size(ends)) and low < output < high:
            output = max(output, high - room) if self._upper else output
            output = min(output, low + room) if self._lower else output
        return output
