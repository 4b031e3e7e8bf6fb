"""The hours that daylight saving repeats and skips, in local times whose zone is not known."""

from __future__ import annotations

from datetime import datetime, timedelta

import numpy as np

from dmid_nodes.protocol.timing import HOUR

Array = np.ndarray
EPOCH = datetime(1970, 1, 1)


def moment(label: int) -> datetime:
    return EPOCH + timedelta(microseconds=int(label))


def clocks_may_change(label: int) -> bool:
    """In the night before a Sunday in spring or autumn, as nearly everywhere."""
    when = moment(label + HOUR)
    return when.month in (3, 4, 9, 10, 11) and when.weekday() == 6 and when.hour <= 5


def second_pass(labels: Array) -> Array:
    """Which rows, in a file's own order, go through an hour for the second time."""
    steps = np.diff(labels)
    if np.sum(steps < 0) > np.sum(steps > 0):
        return second_pass(labels[::-1])[::-1]
    again = np.zeros(len(labels), bool)
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    for last in np.flatnonzero((steps <= 0) & (steps >= -HOUR)):
        # The clock goes back by an hour while at least a little time passes.
        if clocks_may_change(labels[last]) and HOUR + steps[last] < max(HOUR / 2, 1.5 * usual):
            behind = labels[last + 1 :] <= labels[last] + usual / 2
            again[last + 1 : last + 1 + np.append(behind, False).argmin()] = True
    return again


def skipped_hours(labels: Array) -> Array:
    """For rising labels, the middle of each gap that looks like the hour skipped in spring."""
    steps = np.diff(labels)
    usual = np.median(steps) if len(steps) else 0
    gaps = np.flatnonzero(np.abs(steps - usual - HOUR) < min(usual, HOUR) / 2)
    middles = labels[gaps] + steps[gaps] // 2
    return middles[[clocks_may_change(it) for it in middles]] if len(middles) else middles
