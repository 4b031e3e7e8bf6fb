"""Fill values: numbers such as -999, that loggers write where they have no reading.

A number is taken for one only if it is a customary marker and also foreign to its signal. Any
other that is heaped far from the rest is named as a doubt.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from dmid_nodes.files.heaps import HEAP, lone_heaps

Array = np.ndarray

_NINES = [
    10**whole - 10.0**-places
    for whole in range(2, 10)
    for places in range(4)
    if not places or whole + places <= 7
]
_CODES = [-9.99, -9.999, -888, -6999, -7777, -7999, -8888, -9900, -9990, -9998, 6999, 7999, 8888]
_WORD_ENDS = [
    end / scale
    for bits in (16, 32, 64)
    for end in (2**bits - 1, 2 ** (bits - 1) - 1, 1 - 2 ** (bits - 1), -(2 ** (bits - 1)))
    for scale in (1, 10, 100, 1000)
]
# Many loggers hold their values in single precision, so markers are compared in it.
_MARKERS = np.array([*_NINES, *np.negative(_NINES), *_CODES, *_WORD_ENDS, 255], np.float32)
# From here on any number may be a marker, as are 1e20 and netCDF's 9.96921e36.
HUGE = 1e15
# Markers below this are also ordinary ratings and settings, as 999 W is.
ORDINARY = 1000
# A signal with fewer distinct values is a switch, whose span says little.
FEWEST_LEVELS = 8
# In spans of the other values: how far beyond them a marker is foreign, or merely their limit.
FAR, FAR_FOR_A_SWITCH, NEAR = 3.0, 50.0, 0.05


class Fill(NamedTuple):
    value: float
    is_sure: bool


def without_fills(
    values: Array,
    name: str,
    *,
    beside: Sequence[Array] = (),
    possible: tuple[float, float] = (-inf, inf),
) -> tuple[Array, list[str]]:
    """A signal with NaN for each fill value, and warnings that name what went or is in doubt.

    `beside` has other signals at the same times, and `possible` the range that the quantity has by
    its nature.
    """
    return without(find_fills(values, beside, possible), values, name)


def find_fills(
    values: Array, beside: Sequence[Array] = (), possible: tuple[float, float] = (-inf, inf)
) -> list[Fill]:
    fills = list(_find_markers(values, beside, possible))
    rest = np.where(np.isin(values, [it.value for it in fills]), np.nan, values)
    others = [_without_markers(it) for it in beside]
    return fills + [Fill(it, is_sure=False) for it in lone_heaps(rest, others)]


def without(fills: Sequence[Fill], values: Array, name: str) -> tuple[Array, list[str]]:
    cleared, warnings = values.copy(), []
    for value, is_sure in fills:
        if not (found := np.isclose(values, value, rtol=1e-7, atol=0)).any():
            continue
        text = f"{name} is {value:.10g} in {found.sum():,} of {len(values):,} rows"
        if is_sure:
            cleared[found] = np.nan
            warnings.append(f"{text}. That is read as a fill value, so they are gaps.")
        else:
            warnings.append(f"{text}. That may be a fill value, but is read as a measurement.")
    return cleared, warnings


def _find_markers(
    values: Array, beside: Sequence[Array], possible: tuple[float, float]
) -> Iterator[Fill]:
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    is_honest = ~_is_marker(levels)
    if np.sum(np.abs(levels) >= HUGE) >= FEWEST_LEVELS:
        is_honest |= (np.abs(levels) >= HUGE) & (np.abs(levels) < 1e30)
    # Smaller ones come first, since a switch between 0 and 999 may also have a fill of -9999.
    for place in sorted(np.flatnonzero(~is_honest).tolist(), key=lambda it: (abs(levels[it]), -it)):
        value, rest = float(levels[place]), levels[is_honest]
        near = np.searchsorted(rest, value)
        rivals = counts[is_honest & (levels != 0)][max(near - 5, 0) : near + 5]
        is_heaped = counts[place] >= max(HEAP * rivals.max(initial=0), 2)
        is_sure = _is_foreign(value, rest, is_heaped=is_heaped)
        if len(rest) and possible[0] <= rest[0] and rest[-1] <= possible[1]:
            is_sure |= not possible[0] <= value <= possible[1]
        if is_sure and not _is_switched_on(value, rest, values == value, beside):
            yield Fill(value, is_sure=True)
            continue
        if is_sure or _is_odd(value, rest, is_heaped=is_heaped):
            yield Fill(value, is_sure=False)
        is_honest[place] = True


def _is_marker(values: Array) -> Array:
    return (np.abs(values) >= HUGE) | np.isin(values.clip(-HUGE, HUGE).astype(np.float32), _MARKERS)


def _without_markers(values: Array) -> Array:
    return np.where(_is_marker(values) & (np.abs(values) >= 99), np.nan, values)


def _is_foreign(value: float, rest: Array, *, is_heaped: bool) -> bool:
    """`rest` has the signal's other values, each once and in rising order."""
    if not rest.any():
        return abs(value) >= HUGE or (value <= -999 and not len(rest))
    low, high = rest[0], rest[-1]
    gap, span, size = max(low - value, value - high), high - low, max(-low, high)
    is_varied = len(rest) >= FEWEST_LEVELS
    # Far below zero, where the signal hardly goes.
    if value <= -99 and value / 4 < low and high > 0:
        return True
    # Often the very same number, and not because the signal saturates there.
    if value <= -999 and is_varied and is_heaped and not 0 <= gap < NEAR * span:
        return True
    if is_varied:
        return bool(gap > FAR * span and abs(value) > 2 * size)
    is_far = span > 0 and gap > max(FAR_FOR_A_SWITCH * span, size)
    return bool(is_far or abs(value) > FAR_FOR_A_SWITCH * size)


def _is_odd(value: float, rest: Array, *, is_heaped: bool) -> bool:
    if not len(rest):
        return abs(value) >= ORDINARY
    gap, span = max(rest[0] - value, value - rest[-1]), rest[-1] - rest[0]
    if len(rest) < FEWEST_LEVELS:
        is_ordinary = -99 < value < ORDINARY and not gap > FAR * span > 0
        return bool(gap > 0 and not is_ordinary)
    is_saturated = value > 0 and 0 <= gap < NEAR * span
    return bool(gap > span or (is_heaped and abs(value) >= 999 and not is_saturated))


def _is_switched_on(value: float, rest: Array, found: Array, beside: Sequence[Array]) -> bool:
    """A device that idles near 0 and runs at 999 W looks filled, but other signals follow it."""
    is_idle = len(rest) > 0 and value < 10 * ORDINARY and np.abs(rest).max() < NEAR * value
    if not is_idle or np.count_nonzero(np.diff(found)) < 4:
        return False
    for signal in map(_without_markers, beside):
        for response in (signal, np.diff(signal, append=np.nan)):
            on, off = (response[it & np.isfinite(response)] for it in (found, ~found))
            if min(len(on), len(off)) >= 5 and abs(on.mean() - off.mean()) > 2 * off.std():
                return True
    return False
