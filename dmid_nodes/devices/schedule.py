"""A value that steps at given times of every day."""

from __future__ import annotations

import time

DAY = 86_400
Steps = list[tuple[float, float]]
"""Seconds from midnight, rising, each with the value that holds from then on."""


def value_at(schedule: Steps | float, second: float) -> float:
    """Before the day's first step, the last one of the day before holds."""
    if isinstance(schedule, float | int):
        return schedule
    passed = [value for start, value in schedule if start <= second % DAY]
    return passed[-1] if passed else schedule[-1][1]


def values_of(schedule: Steps | float) -> list[float]:
    return [schedule] if isinstance(schedule, float | int) else [it for _, it in schedule]


def local_time_of_day() -> float:
    now = time.localtime()
    return 3600 * now.tm_hour + 60 * now.tm_min + now.tm_sec
