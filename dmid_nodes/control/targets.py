"""The duals of an agent's outputs that have targets."""

from __future__ import annotations

import numpy as np

from dmid_nodes.control.gains import GAINS
from dmid_nodes.devices.device import Array

# In samples: over how many an error is averaged, and its noise.
MEAN_OVER, NOISE_OVER = 4, 16


class Targets:
    """Each is its error, plus an integral where the team has costs that would leave an offset."""

    def __init__(self, outputs: int) -> None:
        self.most_integral: Array | None = None
        """None where the team has no costs."""
        self._integral, self._mean, self._noise = np.zeros((3, outputs))
        self._last: Array | None = None

    def duals(self, errors: Array, delay: float, doubted: tuple[int, ...] = ()) -> Array:
        if doubted:
            self._integral[list(doubted)] = 0
        errors = errors * self._trust(errors)
        if self.most_integral is None:
            return errors
        risen = self._integral + errors / (GAINS.target_integral_delays * delay)
        self._integral = np.minimum(np.maximum(risen, -self.most_integral), self.most_integral)
        return errors + self._integral

    def _trust(self, errors: Array) -> Array:
        """An error that is lost in its sensor's noise counts less, or the team would chase that."""
        steps = errors - (errors if self._last is None else self._last)
        self._last = errors
        self._mean += (errors - self._mean) / MEAN_OVER
        self._noise += (steps**2 / 2 - self._noise) / NOISE_OVER
        signal = self._mean**2
        return np.maximum(signal / (signal + self._noise + 1e-300), GAINS.least_trust)
