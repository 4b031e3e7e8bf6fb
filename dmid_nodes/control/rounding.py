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


def in_whole_counts(command: Array, inputs: Sequence[Input], counts: Mapping[int, Counts]) -> Array:
    """The nearest that is within range. A fit must have the command that the device really got."""
    rounded = command.copy()
    for place, it in counts.items():
        nearest = np.rint((command[place] - it.zero) / it.size)
        rounded[place] = it.zero + it.size * np.clip(nearest, *it.within(inputs[place].range))
    return rounded


def within_counts(command: Array, inputs: Sequence[Input], counts: Mapping[int, Counts]) -> Array:
    """A range may end between two counts, where probing would not reach another."""
    inside = command.copy()
    for place, it in counts.items():
        first, last = it.zero + it.size * np.array(it.within(inputs[place].range))
        inside[place] = np.clip(command[place], first, last)
    return inside


def least_probing(inputs: Sequence[Input], counts: Mapping[int, Counts]) -> Array:
    """For each input, half a count as a share of its rating. Infinite if it has no other count."""
    least = np.zeros(len(inputs))
    for place, it in counts.items():
        half = (1 - SLACK) * it.size / 2 / inputs[place].size
        least[place] = half if it.settings(inputs[place].range) > 1 else np.inf
    return least
