"""Values that a signal takes again and again, far from all its others."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

Array = np.ndarray

# A value that is this many times as frequent as those near it did not come by chance.
HEAP = 5
# With fewer other values or rows, or with more heaps, the signal is one of settings.
FEWEST_LEVELS, FEWEST_ROWS, MOST_HEAPS = 5, 20, 3
# A zero in this share of the rows is a device that is off.
OFF = 1 / 3
# In standard errors: how clearly another signal must differ while a value holds.
CLEARLY = 4


def lone_heaps(values: Array, beside: Sequence[Array]) -> Iterator[float]:
    """Those that are not a state of the device. `beside` has other signals at the same times."""
    known = np.sort(values[np.isfinite(values)])
    levels, counts = np.unique(known, return_counts=True)
    if len(levels) <= FEWEST_LEVELS:
        return
    # Each level counts once here, so that no heap can pull the quartiles to itself.
    low, high = np.quantile(levels, [0.25, 0.75])
    is_heap = (counts >= HEAP) & (np.maximum(low - levels, levels - high) > high - low)
    rest = np.repeat(levels[~is_heap], counts[~is_heap])
    if is_heap.sum() > MOST_HEAPS or len(rest) < FEWEST_ROWS or np.sum(~is_heap) < FEWEST_LEVELS:
        return
    for value, count in zip(levels[is_heap].tolist(), counts[is_heap].tolist(), strict=True):
        is_off = value == 0 and count >= OFF * len(known)
        if not is_off and _is_alone(np.sort(np.abs(rest - value)), count):
            found, others = values == value, np.isin(values, levels[~is_heap])
            rows = found | others
            if not any(_follows(it[rows], found[rows]) for it in beside):
                yield value


def _is_alone(distances: Array, count: int) -> bool:
    """A signal that saturates comes right up to its bound, and a setting has peers as frequent."""
    gap, quarter, farthest = np.quantile(distances, [0.01, 0.25, 0.99])
    width = max(quarter, distances[FEWEST_ROWS // 2]) - gap
    neighbours = max(np.sum(distances == distances[0]), np.sum(distances < gap / 2))
    return bool(gap > max(width, (farthest - gap) / 4) and count >= HEAP * neighbours)


def _follows(signal: Array, found: Array) -> bool:
    """Whether it differs while the value holds, in its level or its slope."""
    on, off = (signal[it & np.isfinite(signal)] for it in (found, ~found))
    if not (len(on) and len(off)):
        return False
    if np.ptp(on) == 0:
        # It is the device's switch, or else it dropped out too.
        return bool(len(np.unique(off)) < FEWEST_LEVELS and on[0] not in off)
    spells = np.cumsum(np.diff(found, prepend=found[0]))
    for response in (signal, np.diff(signal, append=np.nan)):
        is_known = np.isfinite(response)
        # Each spell is set against the next, since rows within one are not independent.
        sizes = np.bincount(spells, is_known)
        sums = np.bincount(spells, np.where(is_known, response, 0))
        changes = np.diff(sums / np.where(sizes, sizes, np.nan))[::2]
        count = len(changes := changes[np.isfinite(changes)])
        if count > 2 and abs(changes.mean()) > CLEARLY * changes.std(ddof=1) / np.sqrt(count):
            return True
    return False
