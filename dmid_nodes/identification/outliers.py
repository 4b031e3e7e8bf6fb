"""Finds gross outliers in one agent's own signals, such as a reading that dropped to zero."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

Array = np.ndarray
OUTLIERS = ("warn", "drop")
FEWEST_SAMPLES = 10
MOST_SHARE = 0.05
# An outlier is this many robust standard deviations out, and this many times farther than the rest.
FAR, APART = 6.0, 1.8
NEARBY = 10
JUMP, MOST_JUMPS = 5.0, 0.02
# Four fifths of a normal distribution lie within this many standard deviations.
FOUR_FIFTHS = 1.2816


def without_outliers(signals: Array) -> Array:
    """A copy, with a likely value in place of each outlier."""
    mended = signals.copy()
    for row in mended if signals.shape[1] >= FEWEST_SAMPLES else ():
        level = np.median(row)
        row[_gross(away := np.abs(row - level), away)] = level
        # In a slow signal, a value can be usual in itself and yet far from its neighbours.
        local = _median_of_five(row)
        away, steps = np.abs(row - local), np.abs(np.diff(row))
        if not len(spikes := np.flatnonzero(_gross(away, steps))):
            continue
        # In a signal that mostly rests, an ordinary move is far out. It has others around it.
        spikes = spikes[away[spikes] > FAR * np.median(_around(steps, spikes, NEARBY), axis=1)]
        # Moves that last pass the median. A brief one of their size is no more of a fault.
        lasting = _around(np.abs(np.diff(local)), spikes, 3 * NEARBY)
        spikes = spikes[away[spikes] > APART * np.sort(lasting, axis=1)[:, -2]]
        row[spikes] = local[spikes]
    return mended


def outlying(signals: Array) -> Array:
    """Which samples hold an outlier in any row."""
    return np.any(without_outliers(signals) != signals, axis=0)


def jumps(signals: Array) -> Array:
    """Which samples follow a step, in any row, that is far larger than the usual ones."""
    steps = np.abs(np.diff(signals, axis=1, prepend=signals[:, :1]))
    if steps.shape[1] < FEWEST_SAMPLES:
        return np.zeros(steps.shape[1], bool)
    usual, rare = np.quantile(steps, [0.8, 1 - MOST_JUMPS], axis=1, method="lower", keepdims=True)
    return np.any((steps > JUMP * usual / FOUR_FIFTHS) & (steps > rare) & (usual > 0), axis=0)


def _around(steps: Array, places: Array, reach: int) -> Array:
    return sliding_window_view(np.pad(steps, reach, mode="reflect"), 2 * reach)[places]


def _median_of_five(row: Array) -> Array:
    """Around each sample. The least and the greatest of four cannot be the median of five."""
    a, b, middle, c, d = sliding_window_view(np.pad(row, 2, mode="reflect"), len(row))
    one = np.maximum(np.minimum(a, b), np.minimum(c, d))
    two = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return middle.clip(np.minimum(one, two), np.maximum(one, two))


def _gross(departures: Array, usual: Array) -> Array:
    if np.count_nonzero(usual > departures.max() * FOUR_FIFTHS / FAR) > 0.2 * len(usual) + 1:
        return np.zeros(len(departures), bool)  # Even the largest is not far out.
    scale = np.quantile(usual, 0.8, method="lower") / FOUR_FIFTHS
    most = max(int(MOST_SHARE * len(departures)), 1)
    largest = np.sort(np.partition(departures, -most - 1)[-most - 1 :])
    apart = (largest[1:] > FAR * scale) & (largest[1:] > APART * largest[:-1])
    # A signal that mostly rests, as a switch does, has no scale to be far out on.
    if not scale or not apart.any():
        return np.zeros(len(departures), bool)
    return departures >= largest[1:][apart][0]
