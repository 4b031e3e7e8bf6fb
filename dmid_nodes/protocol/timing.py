"""Matches samples whose clocks differ a little, and says which follow each other."""

from __future__ import annotations

import hashlib
from enum import IntEnum
from typing import NamedTuple

import numpy as np

Array = np.ndarray
NANOSECONDS = 10**9
"""In a second. A ROS stamp counts them."""
SECOND = 10**6
HOUR = 3600 * SECOND
DAY = 24 * HOUR
SECOND_PASS = 2**60
"""Is added to a local time in the second pass of an hour that daylight saving repeats."""
# Two times are one sample within this share of the sample time.
NEAR = 0.3


class Clock(IntEnum):
    """Times can be matched only with times of the same kind."""

    POSITION = 0
    NUMBER = 1
    TIME_OF_DAY = 2
    LOCAL = 3
    ZONED = 4

    def __str__(self) -> str:
        dates = "dates without a time zone", "dates with a time zone"
        return ("no time column", "plain numbers", "times of day", *dates)[self]


class Timing(NamedTuple):
    """Of one log. A team goes by the greatest, which is its slowest log's."""

    period: float = 0.0
    tolerance: float = 0.0
    digest: int = 0
    clock: int = Clock.POSITION.value

    @staticmethod
    def of(labels: Array, clock: Clock) -> Timing:
        """From the rising labels of all rows, incomplete ones too."""
        spacing = np.diff(labels)
        period = _period(spacing) if len(spacing) else 1.0
        is_regular = np.sum(spacing < period / 2) <= len(spacing) / 10
        tolerance = NEAR * (period if is_regular else float(np.quantile(spacing, 0.1)))
        digest = int.from_bytes(hashlib.sha256(labels.astype("<i8").tobytes()).digest()[:8])
        return Timing(period, tolerance, digest, clock)

    def nearest(self, own: Array, wanted: Array, team: Timing) -> tuple[Array, Array]:
        """For each wanted label, the place of the nearest own one, and whether that is near."""
        if not len(own):
            return np.zeros(len(wanted), int), np.zeros(len(wanted), bool)
        after = np.searchsorted(own, wanted).clip(max=len(own) - 1)
        before = (after - 1).clip(0)
        places = np.where(np.abs(own[before] - wanted) < np.abs(own[after] - wanted), before, after)
        # A faster log that has a gap here does not offer the row beside it.
        return places, np.abs(own[places] - wanted) <= min(team.tolerance, 0.75 * self.period)

    def sequence(self, labels: Array) -> Sequence:
        elapsed = labels.copy()
        if self.clock == Clock.LOCAL and (again := labels >= SECOND_PASS // 2).any():
            elapsed[again] -= SECOND_PASS
            repeated = elapsed[again]
            ends = repeated[np.append(np.diff(repeated) > HOUR, True)]
            elapsed += HOUR * (again + np.searchsorted(ends + self.period / 2, elapsed))
        order = np.argsort(elapsed, kind="stable")
        periods = np.rint(np.diff(elapsed[order]) / (self.period or 1))
        values, counts = np.unique(periods[periods > 0], return_counts=True)
        # Logs of unlike rates may share every second or third row alone.
        stride = values[counts.argmax()] if self.period and len(values) else 1
        ticks = np.concatenate([[0], np.cumsum(np.where(periods == stride, 1, 2))])[: len(labels)]
        return Sequence(order, ticks, float(f"{stride * self.period / SECOND:.9g}") or None)


class Sequence(NamedTuple):
    order: Array
    """The labels' places in the order of time."""
    ticks: Array
    """In that order: they rise by one from a sample to the next, and by two across a gap."""
    sample_time: float | None
    """In seconds, or in the unit of a column of plain numbers."""


def _period(spacing: Array) -> float:
    """The mean spacing without the gaps, so that jitter and rounding cancel."""
    middle = np.quantile(spacing, 0.5, method="higher")
    usual = spacing[(spacing > 0.45 * middle) & (spacing < 1.55 * middle)]
    short = usual[usual < 0.55 * middle]
    # Coarse stamps make some steps half as long, in a steady pattern. Lost rows do so at random.
    stretches = np.convolve(usual, np.ones(min(6, len(usual))), "valid")
    if (
        len(short) > len(usual) / 20
        and np.ptp(np.quantile(stretches, [0.05, 0.95])) > 0.75 * middle
    ):
        usual = short
    typical = np.quantile(usual, 0.5, method="higher")
    return float(typical if np.mean(usual == typical) > 0.95 else usual.mean())
