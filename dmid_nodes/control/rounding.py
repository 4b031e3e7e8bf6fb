"""Commands that a device takes in whole counts, as in an integer field of a message."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dmid_nodes.devices.device import Array, Input

SLACK = 1e-9


class Counts(NamedTuple):
    """In the input's unit."""

    zero: float
    size: float


def in_whole_counts(command: Array, inputs: Sequence[Input], counts: Mapping[int, Counts]) -> Array:
    """The nearest that is within range. A fit must have the command that the device really got."""
    rounded = command.copy()
    for place, (zero, size) in counts.items():
        low, high = (np.array(inputs[place].range) - zero) / size
        nearest = np.rint((command[place] - zero) / size)
        rounded[place] = zero + size * np.clip(
            nearest, np.ceil(low - SLACK), np.floor(high + SLACK)
        )
    return rounded
