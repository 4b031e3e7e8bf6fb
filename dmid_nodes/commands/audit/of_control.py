"""Reconstructions from what control shares: the duals, and the coupling of each model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.signal import lfilter

from dmid_nodes.control.controller import Guidance
from dmid_nodes.identification.method import Array

# In hours: over how long a device may give back what the team has had it take.
MEMORIES = (1, 3, 10, np.inf)


def stored_energy(duals: Array, period: float) -> Array:
    """Guesses at a battery's charge or a car's need, whose public rules follow the duals."""
    prices = duals[:, np.abs(duals).any(axis=0)].T
    poles = np.exp(-period / 3600 / np.array(MEMORIES))
    return np.vstack([lfilter([1], [1, -it], prices, axis=1) for it in poles])


def late_columns(history: Sequence[Guidance]) -> Iterator[tuple[Array, Array]]:
    """For each input that joined a model late: its effects on the rest, and a guess at them.

    The guess takes the two couplings alone, which differ by the terms of whatever joined.
    """
    for before, after in pairwise(history):
        old, new = before.model, after.model
        if not (old and new) or old.is_assumed or before.unknown is None:
            continue
        joined = before.unknown & (True if after.unknown is None else ~after.unknown)
        for column in np.flatnonzero(joined):
            rows = old.block[:, column] == 0
            change = (new.coupling.matrix - old.coupling.matrix)[np.ix_(rows, rows)]
            yield new.block[rows, column], np.linalg.eigh(change)[1][:, -1]
