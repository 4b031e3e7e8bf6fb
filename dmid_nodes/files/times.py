"""A column of times, in any usual spelling, to microseconds."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import StrEnum

import numpy as np
from dateutil import parser

from dmid_nodes.files.numbers import is_missing, is_number, read_numbers
from dmid_nodes.files.table import Table

SECOND = 10**6
DAY = 86_400 * SECOND
_EPOCH = datetime(1970, 1, 1)
_DAY_AND_MONTH = re.compile(r"(?<![\d/.:-])(\d{1,2})([/.-])\s?(\d{1,2})\2\s?(\d{4}|\d{2})(?!\d)")
_TIME_OF_DAY = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")


class Clock(StrEnum):
    """Times can be matched only with times of the same kind."""

    POSITION = "no time column"
    NUMBER = "plain numbers"
    TIME_OF_DAY = "times of day"
    LOCAL = "dates without a time zone"
    ZONED = "dates with a time zone"


@dataclass(frozen=True)
class Times:
    clock: Clock
    labels: np.ndarray
    """Microseconds, or millionths of a plain number's unit."""
    present: np.ndarray
    zone_offset: int = 0
    """What to add to a label for the local time of the first row."""


def read_times(table: Table, name: str, date_order: str = "", decimal: str = "") -> Times:
    """`date_order` is `dmy` or `mdy`, for files in which 01/02 could be either."""
    cells = table.columns[name]
    present = np.array([not is_missing(cell) for cell in cells])
    rows = np.flatnonzero(present).tolist()
    if not rows:
        raise table.error(0, name, "the whole column is empty.")
    labels = np.zeros(len(cells), np.int64)
    if is_number(cells[rows[0]]):
        labels[present] = _number_labels(table, name, rows, decimal)
        return Times(Clock.NUMBER, labels, present)

    day_first = _day_first(table, name, date_order)
    first = None
    for row in rows:
        try:
            clock, labels[row], offset = _parse(cells[row], day_first)
        except (ValueError, OverflowError, parser.UnknownTimezoneWarning):
            raise table.error(row, name, f"'{cells[row][:40]}' is not a time.") from None
        first = first or (clock, offset)
        if clock != first[0]:
            raise table.error(row, name, f"'{cells[row]}' stands among {first[0]}.")
    assert first is not None
    return Times(first[0], labels, present, first[1])


def _number_labels(table: Table, name: str, rows: list[int], decimal: str) -> np.ndarray:
    values = read_numbers(table, [name], decimal)[0, rows]
    largest = np.abs(values).max()
    if largest < 9e12:
        return np.rint(values * SECOND)
    # Micro- or nanoseconds since 1970 have more digits than a float.
    cells = [table.columns[name][row] for row in rows]
    if largest < 9e18 and all(map(str.isdigit, cells)):
        return np.array([int(cell) for cell in cells])
    raise table.error(rows[np.abs(values).argmax()], name, "this is too large for a time.")


def _day_first(table: Table, name: str, date_order: str) -> bool:
    if date_order:
        return date_order == "dmy"
    doubtful = None
    for row, cell in enumerate(table.columns[name]):
        if date := _DAY_AND_MONTH.search(cell):
            first, second = int(date[1]), int(date[3])
            if max(first, second) > 12:
                return first > 12
            if first != second and doubtful is None and date[2] != ".":
                doubtful = row
    if doubtful is not None:
        raise table.error(
            doubtful,
            name,
            f"'{table.columns[name][doubtful]}' is ambiguous: day or month first? Write dates as "
            "2024-02-01 or, for a log, set date_order: dmy or date_order: mdy.",
        )
    return True  # Those who write dates with dots put the day first.


def _parse(cell: str, day_first: bool) -> tuple[Clock, int, int]:
    if time := _TIME_OF_DAY.fullmatch(cell):
        seconds = (
            3600 * int(time[1]) + 60 * int(time[2]) + float((time[3] or "0").replace(",", "."))
        )
        return Clock.TIME_OF_DAY, round(seconds * SECOND), 0
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        moment = _parse_freely(cell, day_first)
    offset = moment.utcoffset()
    microsecond = timedelta(microseconds=1)
    if offset is not None:
        return (
            Clock.ZONED,
            (moment - _EPOCH.replace(tzinfo=UTC)) // microsecond,
            offset // microsecond,
        )
    label = (moment - _EPOCH) // microsecond
    return (Clock.TIME_OF_DAY if 0 <= label < DAY and "70" not in cell else Clock.LOCAL), label, 0


def _parse_freely(cell: str, day_first: bool) -> datetime:
    date = _DAY_AND_MONTH.search(cell)
    # dateutil would swap day and month on the quiet where the column's order does not fit.
    if is_number(cell) or (date and int(date[3 if day_first else 1]) > 12):
        raise ValueError(cell)
    with warnings.catch_warnings(action="error", category=parser.UnknownTimezoneWarning):
        return parser.parse(cell, default=_EPOCH, dayfirst=bool(date) and day_first)


def rising_order(table: Table, name: str, times: Times, kept: np.ndarray) -> np.ndarray:
    """The kept rows in the order of their times, which must all differ."""
    rows = np.flatnonzero(kept & times.present)
    rows = rows[np.argsort(times.labels[rows], kind="stable")]
    for twin in np.flatnonzero(np.diff(times.labels[rows]) == 0)[:1]:
        earlier, row = rows[twin : twin + 2]
        text = f"'{table.columns[name][row]}' is also the time on line {table.lines[earlier]}."
        raise table.error(row, name, text)
    return rows
