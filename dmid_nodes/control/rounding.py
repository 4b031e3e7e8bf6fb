"""Commands that a device takes in whole counts, as in an integer field of a message."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dmid_nodes.devices.device import Array, Input, Range

SLACK = 1e-9
FEW_SETTINGS = 20
"""With no more than these, one count is a step that limits and targets feel."""


class Counts(NamedTuple):
    """In the input's unit."""

    zero: float
    size: float

    def within(self, limits: Range) -> tuple[float, float]:
        """The lowest and the highest count."""
        low, high = (np.array(limits) - self.zero) / self.size
        return np.ceil(low - SLACK), np.floor(high + SLACK)

    def settings(self, limits: Range) -> int:
        first, last = self.within(limits)
        return int(last - first + 1)


class Rounding:
    """For one device. `counts` is by place, and inputs that are not in it are left as they are."""

    def __init__(self, inputs: Sequence[Input], counts: Mapping[int, Counts]) -> None:
        self.counts = counts
        self.sizes = np.zeros(len(inputs))
        """Of one count, in each input's unit."""
        self.least_probing = np.zeros(len(inputs))
        """Half a count, as a share of each input's rating. Infinite if it has no other count."""
        self._lowest, self._highest = np.full(len(inputs), -np.inf), np.full(len(inputs), np.inf)
        for place, it in counts.items():
            first, last = it.within(inputs[place].range)
            self.sizes[place] = it.size
            self._lowest[place] = it.zero + it.size * first
            self._highest[place] = it.zero + it.size * last
            half = (1 - SLACK) * it.size / 2 / inputs[place].size
            self.least_probing[place] = half if last > first else np.inf

    def clip(self, command: Array) -> Array:
        """To the outermost counts. From beyond one, both probing steps could round to it."""
        return command.clip(self._lowest, self._highest) if self.counts else command

    def nearest(self, command: Array) -> Array:
        """In whole counts and within range. A fit must have the command that the device got."""
        if not self.counts:
            return command
        rounded = command.copy()
        for place, it in self.counts.items():
            rounded[place] = it.zero + it.size * np.rint((command[place] - it.zero) / it.size)
        return self.clip(rounded)
