"""The clock by which an agent waits for its neighbours."""

from __future__ import annotations

import time

# The most that one tick may add: less than an agent waits before it asks again.
LONGEST_TICK = 0.07


class Clock:
    """Seconds since its first tick, less any time in which its thread could not listen.

    A thread that is starved or busy would otherwise take its neighbours for silent.
    """

    def __init__(self) -> None:
        self.now = 0.0
        self._last: float | None = None

    def tick(self) -> float:
        last, self._last = self._last, time.monotonic()
        self.now += min(self._last - (last or self._last), LONGEST_TICK)
        return self.now
