"""Switches a load that draws at least some power, or nothing.

Each load has its own thresholds, so that a street does not switch as one. They lie far apart, so
that the loads that are on have room to follow a limit smoothly.
"""

from __future__ import annotations

# It goes off at these shares of its least power, and on again at those of the way to full power.
OFF, ON_AGAIN = (0.3, 0.85), (0.35, 0.85)
# Before it comes on again, the room must have lasted for these multiples of its patience.
WAIT = (0.3, 2.0)


def staggered(span: tuple[float, float], stagger: float) -> float:
    return span[0] + stagger * (span[1] - span[0])


class Switch:
    def __init__(self, least: float, full: float) -> None:
        self._least, self._full = least, full
        self._off = self._wait = self._waited = 0.0
        self.reset()

    def reset(self) -> None:
        self.is_on = self._has_paused = False
        self.has_restarted = False
        """Whether the last offer brought it on again."""

    def observe(self, wanted: float, seconds: float, stagger: float, patience: float) -> None:
        """It has `wanted` that power for those `seconds`. `patience` is in seconds too."""
        self._off = staggered(OFF, stagger) * self._least
        on_again = self._off + staggered(ON_AGAIN, stagger) * (self._full - self._off)
        self._wait = staggered(WAIT, stagger) * patience * bool(self._least)
        self._waited = (self._waited + seconds) * (wanted > on_again * bool(self._least))
        self.has_restarted = False

    def offer(self, wanted: float) -> float:
        if self.is_on and wanted <= self._off:
            self.is_on, self._has_paused = False, True
        elif not self._has_paused:
            self.is_on = wanted > self._off
        elif not self.is_on and self._waited > self._wait:
            self.is_on = self.has_restarted = True
            return self._least
        return max(wanted, self._least) * self.is_on
