"""Turns stamped values, at any rates, into samples at the multiples of one period."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from math import isfinite, nan

import numpy as np

from dmid_nodes.protocol.messages import Array
from dmid_nodes.protocol.timing import NANOSECONDS

# In periods: a longer silence is a gap, and a signal that always takes longer is too slow.
LONGEST_GAP, SLOWEST = 2.5, 1.25
KEPT_PERIODS, MOST_VALUES = 20, 50_000
# A signal has stopped once the others have gone on without it for this many periods and seconds.
STOPPED_PERIODS, STOPPED_SECONDS = 4, 2.0
CONFIRMING = 4
"""Stamps in a row that show a clock to have jumped. Fewer are strays."""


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
        self._far: list[list[tuple[int, float]]] = [[] for _ in names]
        """Values whose stamps are far from their signal's last."""
        self._arrivals = [(0, 0.0)] * len(names)
        """For each signal: the newest stamp of any, and the time, when its last value came."""
        self.stopped: set[int] = set()
        self.strays: list[str] = []

    def add(self, signal: int, stamp: int, value: float, now: float) -> None:
        """`stamp` is in ns, and `now` is in seconds on any steady clock."""
        held, far, kept = self._signals[signal], self._far[signal], KEPT_PERIODS * self._period
        entry = stamp, value if isfinite(value) else nan
        if not held or abs(stamp - held[-1][0]) <= kept:
            self._drop_strays(signal)
            if not (held and stamp <= held[-1][0]):
                held.append(entry)
        else:
            far.append(entry)
            if len(far) >= CONFIRMING:
                self._follow_the_jump(signal)
        while len(held) > 3 and held[2][0] < held[-1][0] - kept:
            held.popleft()
        newest = max(it[-1][0] for it in self._signals if it)
        self._arrivals[signal] = newest, now
        self.stopped = {
            k
            for k, (last, at) in enumerate(self._arrivals)
            if now - at > STOPPED_SECONDS
            and self._signals[k]
            and (k in self.stopped or abs(newest - last) > STOPPED_PERIODS * self._period)
        }

    def _drop_strays(self, signal: int) -> None:
        if far := self._far[signal]:
            away = (far[0][0] - self._signals[signal][-1][0]) / NANOSECONDS
            way = "ahead" if away > 0 else "back"
            self.strays[:] = [f"gave {self._names[signal]} a stray stamp, {abs(away):,.0f} s {way}"]
            far.clear()

    def _follow_the_jump(self, signal: int) -> None:
        held, far = self._signals[signal], self._far[signal]
        if far[-1][0] < held[-1][0]:
            self._step = None
        held.clear()
        held.extend(sorted(dict(far).items()))
        far.clear()

    def take(self) -> list[tuple[int, Array]]:
        """The samples that have become complete, each with its step.

        A signal that has stopped, or whose value is NaN, is NaN in them.
        """
        if not all(self._signals):
            return []
        live = [k for k in range(len(self._signals)) if k not in self.stopped]
        newest = min(self._signals[k][-1][0] for k in live) // self._period
        if self._step is not None and newest <= self._step:
            return []
        first = newest if self._step is None else max(self._step + 1, newest - KEPT_PERIODS)
        self._step, steps = newest, np.arange(first, newest + 1)
        rows, is_whole = np.full((len(steps), len(self._signals)), nan), np.ones(len(steps), bool)
        for k in live:
            stamps, values = map(np.array, zip(*self._signals[k], strict=True))
            times = steps * self._period
            rows[:, k] = known = at_times(stamps, values, times, self._period)
            if np.isnan(values).any():
                known = at_times(stamps, np.zeros(len(values)), times, self._period)
            is_whole &= ~np.isnan(known)
        return list(zip(steps[is_whole].tolist(), rows[is_whole], strict=True))

    def troubles(self) -> list[str]:
        named = dict(zip(self._names, self._signals, strict=True))
        if silent := [name for name, held in named.items() if not held]:
            return [f"No value yet for {name}." for name in silent]
        texts, lead = [], max(named, key=lambda name: named[name][-1][0])
        for name, held in named.items():
            if self._names.index(name) in self.stopped:
                continue
            spacing = np.diff([stamp for stamp, _ in held])
            if named[lead][-1][0] - held[-1][0] > KEPT_PERIODS / 2 * self._period:
                texts.append(f"{name} has stopped, or is stamped by another clock than {lead}.")
            elif len(spacing) > 1 and np.median(spacing) > SLOWEST * self._period:
                texts.append(f"{name} comes less often than once a period. Raise period.")
        return texts
