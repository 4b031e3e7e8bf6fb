"""How an inverter holds its own voltage on any feeder, with no model and no network."""

from __future__ import annotations

from collections.abc import Sequence

MOST_Q = 0.44
"""Of the rating: what IEEE 1547-2018 asks of category B, so every such inverter can give it."""
# In pu: where it aims inside the limit, and the band in which its droop acts.
MARGIN, BAND = 0.003, 0.03
DROOP, INTEGRAL_GAIN = 0.3, 4.0


class Droop:
    """A droop and an integral take first q, and then p."""

    def __init__(self, limits: tuple[float, float]) -> None:
        share = min((limits[1] - limits[0]) / 0.1, 1.0)
        self._limits, self._margin, self._band = limits, share * MARGIN, share * BAND
        self._droop = self._integral = 0.0

    def take_over(self, q: float) -> None:
        """Goes on from the reactive power that is in force, as a share of the rating."""
        self._droop, self._integral = 0.0, -round(q, 2)

    def step(self, voltages: Sequence[float], lag: float, *, has_help: bool) -> tuple[float, float]:
        """The active power to give up and the reactive power to give, as shares of the rating.

        With a team's help it keeps no margin. The team would take up all the room that it made.
        """
        (low, high), margin = self._limits, self._margin * (not has_help)
        over, under = max(voltages) - high + margin, low + margin - min(voltages)
        droop = DROOP * (_ramp(over / self._band) - _ramp(under / self._band))
        self._droop += (droop - self._droop) / (2 + lag)
        gain, integral = INTEGRAL_GAIN / (1.5 + lag), self._integral
        # Inside the limits it lets go, and stops at zero.
        if integral > 0 or (not integral and over > 0):
            self._integral = min(max(integral + gain * over, 0.0), 1 + MOST_Q)
        else:
            self._integral = max(min(integral - gain * under, 0.0), -MOST_Q)
        depth = self._droop + self._integral
        return max(depth - MOST_Q, 0.0), -min(max(depth, -MOST_Q), MOST_Q)


def _ramp(excess: float) -> float:
    return min(max(excess + 1, 0.0), 1.0)
