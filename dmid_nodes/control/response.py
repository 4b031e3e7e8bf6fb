"""Measures how late and how slowly a device follows its commands."""

from __future__ import annotations

from collections import deque

import numpy as np

from dmid_nodes.control.controller import Array

LONGEST_DELAY = 12
SLOWEST = 60.0
# Old samples fade over about this many.
MEMORY = 1000
FEWEST_SAMPLES = 16


class Response:
    """Fits u(t) - u(t-1) = a (command(t-1-d) - u(t-1)) for each delay d, and keeps the best."""

    def __init__(self, assumed_lag: float) -> None:
        self.delay, self.settling = 0, assumed_lag
        """In samples: the dead time d, and the mean time (1 - a) / a that follows it."""
        self._commands: deque[Array] = deque(maxlen=LONGEST_DELAY + 1)
        self._last: Array | None = None
        self._sums = np.zeros((2, LONGEST_DELAY + 1))
        self._count = 0

    @property
    def lag(self) -> float:
        return self.delay + self.settling

    def command(self, inputs: Array | None) -> None:
        if inputs is None:
            self._commands.clear()
        else:
            self._commands.appendleft(inputs)

    def measure(self, inputs: Array) -> None:
        last, self._last = self._last, inputs
        if last is None or len(self._commands) <= LONGEST_DELAY:
            return
        gaps = np.array(self._commands) - last
        self._sums += gaps @ (inputs - last), np.einsum("ij,ij->i", gaps, gaps)
        self._count += 1
        if self._count % FEWEST_SAMPLES == 0:
            self._estimate()
            self._sums *= 1 - FEWEST_SAMPLES / MEMORY

    def _estimate(self) -> None:
        products, squares = self._sums
        if products.max() <= 0:
            return
        delay = int(np.argmax(products.clip(0) ** 2 / np.where(squares > 0, squares, 1)))
        self.delay = delay
        self.settling = min(max(float(squares[delay] / products[delay]) - 1, 0.0), SLOWEST)
