"""Loads and an upstream voltage that wander, and a tap changer. The same for a seed at any step."""

from __future__ import annotations

from functools import lru_cache
from math import sqrt

import numpy as np
from scipy.signal import lfilter

from dmid_nodes.plants.grid.setup import GridConditions
from dmid_nodes.protocol.messages import Array

# From one second to the next; and in seconds.
PERSISTENCE, FIRST_TAP = 0.995, 70
BLOCK = 512
# After this many blocks nothing is left of a draw.
REMEMBERED_BLOCKS = 12


class Disturbances:
    def __init__(self, conditions: GridConditions, loads: int, seed: int, period: float) -> None:
        self._period, self._spacing = period, max(period, 1)
        """Quicker samples share the draw of their second."""
        self._conditions, self._loads, self._seed = conditions, loads, seed
        self._block = lru_cache(maxsize=2)(self._wander)

    def at(self, step: int) -> tuple[Array, float]:
        """What multiplies each load, and what is added to the upstream voltage."""
        given, second = self._conditions, step * self._period
        place = int(abs(second) / self._spacing + 1e-9)
        wander = self._block(place // BLOCK, int(step < 0))[place % BLOCK]
        is_down = (
            second >= FIRST_TAP
            and given.tap_period
            and (second - FIRST_TAP) // given.tap_period % 2 == 0
        )
        upstream = given.upstream_wander * wander[0] - given.tap_step * bool(is_down)
        return 1 + given.load_wander * wander[1:], float(upstream)

    def _wander(self, block: int, before_the_start: int) -> Array:
        draws = [
            np.random.default_rng([self._seed, 7, before_the_start, k]).standard_normal(
                (BLOCK, 1 + self._loads)
            )
            for k in range(max(block - REMEMBERED_BLOCKS, 0), block + 1)
        ]
        kept = PERSISTENCE**self._spacing
        size = sqrt((1 - kept**2) / (1 - PERSISTENCE**2))
        return lfilter([size], [1, -kept], np.vstack(draws), axis=0)[-BLOCK:]
