"""Measures how late and how slowly a device follows its commands."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from dmid_nodes.devices.device import Array, Input

# In seconds. The longest dead time is also at least 12 samples, and at most MOST_DELAYS.
LONGEST_DELAY, SLOWEST = 12, 60.0
MOST_DELAYS = 120
# Old samples fade over about this many, but only as fast as new moves take their place.
MEMORY = 1000
BATCH, KEPT_BATCHES = 16, 6
# Commands tell nothing unless they explain this share of their gaps to the inputs, or have moved by
# that many times the sensor's noise.
LEAST_STIR, CLEAR_STEP = 0.5, 5
# One or two moves fit many delays. So it takes the shortest that explains this share of the best.
AS_GOOD = 0.99
CLEAR_CUT = 0.03
"""As a share of the rating."""


class Response:
    """Fits u(t) - u(t-1) = a (command(t-1-d) - u(t-1)) for each delay d, and keeps the best.

    An input that something else may hold back need not rise. It counts while it is clearly cut.
    """

    def __init__(self, assumed_lag: float, period: float, inputs: Sequence[Input]) -> None:
        """The first two are in seconds."""
        self._obeys = np.array([it.obeys for it in inputs], bool)
        self._clear_cuts = CLEAR_CUT * np.array([it.size for it in inputs])[~self._obeys]
        self.delay, self.settling = 0, assumed_lag / period
        """In samples: the dead time d, and the mean time (1 - a) / a that follows it."""
        self._delays = 1 + min(round(LONGEST_DELAY / min(period, 1)), MOST_DELAYS)
        self._slowest = SLOWEST / min(period, 1)
        self._commands: list[Array] = []
        self._inputs: list[Array] = []
        self._sums = np.zeros((2, self._delays))
        self._places = self._delays - 1 + np.arange(BATCH) - np.arange(self._delays)[:, None]
        """By delay and sample of a batch: the command that would act."""
        self._earlier = deque([(self.delay, self.settling, self._sums)], maxlen=KEPT_BATCHES)

    @property
    def lag(self) -> float:
        return self.delay + self.settling

    def take_back(self) -> None:
        """The last batches were of a device that had stopped following, and not of a slow one."""
        self.delay, self.settling, self._sums = self._earlier[0]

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
            self._earlier.append((self.delay, self.settling, self._sums))
            self._estimate(np.array(self._commands), np.array(self._inputs)[-BATCH - 1 :])
            del self._commands[:BATCH], self._inputs[:BATCH]

    def _estimate(self, commands: Array, inputs: Array) -> None:
        new = np.zeros_like(self._sums)
        for which, evidence in ((self._obeys, self._of_following), (~self._obeys, self._of_cuts)):
            if which.any():
                new += evidence(commands[:, which], inputs[:, which])
        if not new.any():
            return
        fading = min(BATCH / MEMORY, new[1].sum() / (self._sums[1].sum() or 1))
        products, squares = self._sums = (1 - fading) * self._sums + new
        if products.max() <= 0:
            return
        shares = (products / np.where(squares > 0, squares, 1)).clip(0, 1)
        explained = shares * (2 * products - shares * squares)
        self.delay = delay = int(np.argmax(explained >= AS_GOOD * explained.max()))
        self.settling = min(1 / float(shares[delay]) - 1, self._slowest)

    def _of_following(self, commands: Array, inputs: Array) -> Array | float:
        if not np.any(moves := np.ptp(commands, axis=0)):
            return 0.0
        gaps, steps = commands[self._places] - inputs[:-1], np.diff(inputs, axis=0)
        sums = _sums(gaps, steps)
        # Where the commands rest there is only the sensor's noise, which looks like no lag at all.
        stir = commands.var(axis=0).mean() / (sums[1].sum() / gaps.size / 2 or 1)
        if stir < LEAST_STIR:
            noise = np.sort(np.abs(steps), axis=0)[BATCH // 2]
            if not np.any(moves > CLEAR_STEP * noise):
                return 0.0
        return sums * min(stir, 1) ** 2

    def _of_cuts(self, commands: Array, inputs: Array) -> Array | float:
        asked, before = commands[self._places], inputs[:-1]
        less = np.abs(before) - np.abs(asked)
        # The latest command picks the samples, or a rising sun would make old ones seem cuts. It
        # must have fallen, or a sensor that reads high would seem a device that never arrives.
        fall = less[0] - less.min(axis=0)
        if not (is_cut := np.minimum(less[0], fall) > self._clear_cuts).any():
            return 0.0
        return _sums((asked - before) * (is_cut & (less > 0)), np.diff(inputs, axis=0))


def _sums(gaps: Array, steps: Array) -> Array:
    """For each delay: of the gaps times the steps, and of their squares."""
    gaps = gaps.reshape(len(gaps), -1)
    return np.array([gaps @ steps.ravel(), np.einsum("ij,ij->i", gaps, gaps)])
