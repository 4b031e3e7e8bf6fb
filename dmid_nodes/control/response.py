"""Measures how late and how slowly a device follows its commands."""

from __future__ import annotations

import numpy as np

from dmid_nodes.devices.device import Array

# In seconds. The longest dead time is also at least 12 samples, and at most MOST_DELAYS.
LONGEST_DELAY, SLOWEST = 12, 60.0
MOST_DELAYS = 120
# Old samples fade over about this many, but only as fast as new moves take their place.
MEMORY = 1000
BATCH = 16
# Commands tell nothing unless they explain this share of their gaps to the inputs, or have moved by
# that many times the sensor's noise.
LEAST_STIR, CLEAR_STEP = 0.5, 5


class Response:
    """Fits u(t) - u(t-1) = a (command(t-1-d) - u(t-1)) for each delay d, and keeps the best."""

    def __init__(self, assumed_lag: float, period: float = 1.0) -> None:
        """Both are in seconds."""
        self.delay, self.settling = 0, assumed_lag / period
        """In samples: the dead time d, and the mean time (1 - a) / a that follows it."""
        self._delays = 1 + min(round(LONGEST_DELAY / min(period, 1)), MOST_DELAYS)
        self._slowest = SLOWEST / min(period, 1)
        self._commands: list[Array] = []
        self._inputs: list[Array] = []
        self._sums = np.zeros((2, self._delays))

    @property
    def lag(self) -> float:
        return self.delay + self.settling

    def note(self, inputs: Array, command: Array | None) -> None:
        """A sample's measured inputs, and the command that answered them."""
        if command is None:
            self._commands.clear()
            self._inputs.clear()
            return
        if not self._commands:
            # Until now the device was where it was meant to be.
            self._commands, self._inputs = ([inputs] * (self._delays - 1) for _ in range(2))
        self._commands.append(command)
        self._inputs.append(inputs)
        if len(self._inputs) == self._delays + BATCH:
            self._estimate(np.array(self._commands), np.array(self._inputs)[-BATCH - 1 :])
            del self._commands[:BATCH], self._inputs[:BATCH]

    def _estimate(self, commands: Array, inputs: Array) -> None:
        if not np.any(moves := np.ptp(commands, axis=0)):
            return
        steps = inputs[1:] - inputs[:-1]
        places = self._delays - 1 + np.arange(BATCH) - np.arange(self._delays)[:, None]
        gaps = (commands[places] - inputs[:-1]).reshape(self._delays, -1)
        new = np.array([gaps @ steps.ravel(), np.einsum("ij,ij->i", gaps, gaps)])
        # Where the commands rest there is only the sensor's noise, which looks like no lag at all.
        stir = commands.var(axis=0).mean() / (new[1].sum() / gaps.size / 2 or 1)
        if stir < LEAST_STIR:
            noise = np.sort(np.abs(steps), axis=0)[BATCH // 2]
            if not np.any(moves > CLEAR_STEP * noise):
                return
        new *= min(stir, 1) ** 2
        fading = min(BATCH / MEMORY, new[1].sum() / (self._sums[1].sum() or 1))
        products, squares = self._sums = (1 - fading) * self._sums + new
        if products.max() <= 0:
            return
        delay = int(np.argmax(products.clip(0) ** 2 / np.where(squares > 0, squares, 1)))
        self.delay = delay
        self.settling = min(max(float(squares[delay] / products[delay]) - 1, 0.0), self._slowest)
