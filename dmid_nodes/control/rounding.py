"""Commands that a device takes in whole counts, as in an integer field of a message."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dmid_nodes.devices.device import Array, Input, Range

SLACK, OVER_HALF = 1e-9, 0.501


class Counts(NamedTuple):
    """In the input's unit."""

    zero: float
    size: float

    def within(self, limits: Range) -> tuple[float, float]:
        """The lowest and the highest count."""
        low, high = (np.array(limits) - self.zero) / self.size
        return np.ceil(low - SLACK), np.floor(high + SLACK)


def in_whole_counts(command: Array, inputs: Sequence[Input], counts: Mapping[int, Counts]) -> Array:
    """The nearest that is within range. A fit must have the command that the device really got."""
    rounded = command.copy()
    for place, it in counts.items():
        nearest = np.rint((command[place] - it.zero) / it.size)
        rounded[place] = it.zero + it.size * np.clip(nearest, *it.within(inputs[place].range))
    return rounded


def least_probing(inputs: Sequence[Input], counts: Mapping[int, Counts]) -> Array:
    """For each input, the share of its rating that rounds to another count. Infinite if none."""
    least = np.zeros(len(inputs))
    for place, it in counts.items():
        first, last = it.within(inputs[place].range)
        least[place] = OVER_HALF * it.size / inputs[place].size if first < last else np.inf
    return least
