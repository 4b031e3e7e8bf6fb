"""What an agent saw when another's output jumped."""

from __future__ import annotations

from collections import deque
from math import ceil

import numpy as np

from dmid_nodes.devices.device import Array

# In seconds: how far apart two sensors usually show one event, and how far at most.
USUAL_SKEW, MOST_SKEW = 3.0, 10.0
MOST_SAMPLES = 20


class Witness:
    def __init__(self, period: float, hops: int) -> None:
        """`hops` is the most links between two agents."""
        self._soon, self._reach = (
            min(ceil(it / period), MOST_SAMPLES) for it in (USUAL_SKEW, MOST_SKEW)
        )
        self.inquiry = self._reach + hops + 3
        """The samples in which a question and all its answers go round the team."""
        self._rows: deque[tuple[int, list[float]]] = deque(maxlen=self.inquiry + self._reach + 2)

    def note(self, step: int, outputs: list[float]) -> None:
        self._rows.append((step, outputs))

    def moves(self, step: int, resolutions: Array) -> Array | None:
        """How far each output has risen and fallen around that step so far, rounded up.

        Negative for one that cannot say. None if it is too early, or samples are missing.
        """
        before = [it for at, it in self._rows if -self._reach - 1 <= at - step < 0]
        after = [it for at, it in self._rows if 0 <= at - step <= self._reach]
        if len(before) <= self._soon or len(after) <= self._soon:
            return None
        # From the levels before the step, since the team's answer and its rebound are no evidence.
        values, earlier = np.array(before + after), np.array(before + before[-1:] * len(after))
        rises = (values - np.minimum.accumulate(earlier)).max(axis=0)
        falls = (np.maximum.accumulate(earlier) - values).max(axis=0)
        rounded = 2 ** (np.ceil(2 * np.log2(np.maximum([rises, falls], resolutions))) / 2)
        # A reading that did not change soon may be taken so seldom that it missed the step.
        is_fresh = np.ptp([before[-1], *after[: self._soon + 1]], axis=0) > 0
        return np.where(np.isfinite(rounded) & is_fresh, rounded, -1.0)
