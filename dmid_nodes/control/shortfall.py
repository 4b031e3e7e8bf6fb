"""Notices an output that stays away from its target, under any controller."""

from __future__ import annotations

import numpy as np

from dmid_nodes.devices.device import Array

# Errors are averaged over this many delays. One stays if it keeps this share of its last average.
DELAYS, KEPT = 40, 0.9
# It matters from this share of what all inputs at their ratings would do to that output.
MATERIAL = 0.02


class Shortfall:
    def __init__(self, outputs: int) -> None:
        self.places: list[int] = []
        """Of the outputs that stay off."""
        self._sum, self._before, self._count = np.zeros(outputs), np.zeros(outputs), 0

    @property
    def means(self) -> Array:
        """Of the errors, as last averaged."""
        return self._before

    def note(self, errors: Array, reach: Array, delay: float) -> None:
        self._sum += errors
        self._count += 1
        if self._count < DELAYS * delay:
            return
        mean, before = self._sum / self._count, self._before
        is_off = (np.minimum(abs(mean), abs(before)) > MATERIAL * reach) & (mean * before > 0)
        self.places = np.flatnonzero(is_off & (abs(mean) > KEPT * abs(before))).tolist()
        self._sum, self._before, self._count = np.zeros(len(mean)), mean, 0
