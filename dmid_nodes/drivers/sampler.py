"""Turns stamped values, at any rates, into samples at the multiples of one period."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from math import isfinite

import numpy as np

from dmid_nodes.protocol.messages import Array
from dmid_nodes.protocol.timing import NANOSECONDS

# In periods: a longer silence is a gap, and a signal that always takes longer is too slow.
LONGEST_GAP, SLOWEST = 2.5, 1.25
KEPT_PERIODS, MOST_VALUES = 20, 50_000


def at_times(stamps: Array, values: Array, times: Array, period: float) -> Array:
    """The last value before each time, carried on at the smaller of the slopes on its two sides.

    A smooth signal is then interpolated, but a step that follows a command is not smeared back
    into the sample before it. NaN outside the stamps, which rise, and in a gap.
    """
    last = (np.searchsorted(stamps, times, "right") - 1).clip(0)
    before, after = (last - 1).clip(0), (last + 1).clip(max=len(stamps) - 1)
    age, span = times - stamps[last], stamps[after] - stamps[last]
    ahead = (values[after] - values[last]) / span.clip(1)
    behind = (values[last] - values[before]) / (stamps[last] - stamps[before]).clip(1)
    slope = np.median([ahead, np.where(last > 0, behind, ahead), np.zeros(len(times))], axis=0)
    is_known = (age == 0) | ((age > 0) & (span > 0) & (span <= LONGEST_GAP * period))
    return np.where(is_known, values[last] + slope * age, np.nan)


class Sampler:
    """Sample k is at k periods since the stamps' zero, so agents agree on it without a word."""

    def __init__(self, period: float, names: Sequence[str]) -> None:
        """`period` is in seconds, and `names` say where each signal comes from."""
        self._period, self._names = max(round(period * NANOSECONDS), 1), names
        self._signals: list[deque[tuple[int, float]]] = [deque(maxlen=MOST_VALUES) for _ in names]
        self._step: int | None = None

    def add(self, signal: int, stamp: int, value: float) -> None:
        """`stamp` is in ns."""
        held, kept = self._signals[signal], KEPT_PERIODS * self._period
        if held and stamp < held[-1][0] - kept:
            held.clear()  # The clock has been set back.
            self._step = None
        if isfinite(value) and not (held and stamp <= held[-1][0]):
            held.append((stamp, value))
        while len(held) > 3 and held[2][0] < stamp - kept:
            held.popleft()

    def take(self) -> list[tuple[int, Array]]:
        """The samples that have become complete, each with its step."""
        if not all(self._signals):
            return []
        newest = min(held[-1][0] for held in self._signals) // self._period
        if self._step is not None and newest <= self._step:
            return []
        first = newest if self._step is None else max(self._step + 1, newest - KEPT_PERIODS)
        self._step, steps = newest, np.arange(first, newest + 1)
        columns = []
        for held in self._signals:
            stamps, values = map(np.array, zip(*held, strict=True))
            columns.append(at_times(stamps, values, steps * self._period, self._period))
        rows = zip(steps.tolist(), np.column_stack(columns), strict=True)
        return [(step, row) for step, row in rows if np.isfinite(row).all()]

    def troubles(self) -> list[str]:
        named = dict(zip(self._names, self._signals, strict=True))
        if silent := [name for name, held in named.items() if not held]:
            return [f"No value yet for {name}." for name in silent]
        texts, lead = [], max(named, key=lambda name: named[name][-1][0])
        for name, held in named.items():
            spacing = np.diff([stamp for stamp, _ in held])
            if named[lead][-1][0] - held[-1][0] > KEPT_PERIODS / 2 * self._period:
                texts.append(f"{name} has stopped, or is stamped by another clock than {lead}.")
            elif len(spacing) > 1 and np.median(spacing) > SLOWEST * self._period:
                texts.append(f"{name} comes less often than once a period. Raise period.")
        return texts
