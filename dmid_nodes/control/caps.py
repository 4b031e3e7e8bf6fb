"""How far the integral of a slow output's dual may grow."""

from __future__ import annotations

from math import inf

from dmid_nodes.devices.device import Array

# An error still closes if it falls to this share within a horizon. Otherwise the cap grows so.
CLOSING, GROWTH = 0.9, 1.5
REVERSED = 0.05
"""An error to the other side is large from this share of what the inputs can do."""


class IntegralCap:
    """It is what drives the inputs to their bounds, and stretches while that does not help.

    Other duals may be pulling against this one. A large error to the other side ends the stretch.
    """

    def __init__(self, most_stretch: float) -> None:
        self.stretch, self.is_stuck, self._most = 1.0, False, most_stretch
        self._capped_for, self._error_then = 0, inf

    def stretched(self, caps: Array) -> Array:
        """Of both directions. One in which costs leave no room is needed against other duals."""
        return caps + (self.stretch - 1) * caps.max()

    def note(self, error: float, horizon: float, *, is_reached: bool) -> None:
        """`error` is a share of what the inputs can do, and positive if the dual works on it."""
        if error < -REVERSED:
            self.stretch = 1.0
        self._capped_for = self._capped_for + 1 if error > 0 and is_reached else 0
        if not self._capped_for:
            self._error_then, self.is_stuck = error, False
        elif self._capped_for >= horizon:
            stands = error > CLOSING * self._error_then
            self.is_stuck = stands and self.stretch == self._most
            if stands:
                self.stretch = min(self.stretch * GROWTH, self._most)
            self._capped_for, self._error_then = 0, error
