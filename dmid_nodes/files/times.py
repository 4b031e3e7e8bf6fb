"""A column of times, in any usual spelling, to microseconds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np
from dateutil import parser

from dmid_nodes.files.cells import is_missing, is_number
from dmid_nodes.files.date_forms import in_usual_form, order_in_heading
from dmid_nodes.files.daylight import EPOCH, clocks_may_change, moment, second_pass
from dmid_nodes.files.number_times import number_times
from dmid_nodes.files.table import Table
from dmid_nodes.files.zones import UnclearZoneError, split_zone
from dmid_nodes.protocol.timing import DAY, HOUR, SECOND, Clock

_MICROSECOND = timedelta(microseconds=1)
_DAY_AND_MONTH = re.compile(r"(?<![\d/.:-])(\d{1,2})([/.-])\s?(\d{1,2})\2\s?(\d{4}|\d{2})(?!\d)")
_TIME_OF_DAY = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_UP_TO_THE_TIME = re.compile(
    r".*?(?<![\d:+])(?<!GMT-)(?<!UTC-)\d{1,2}(?::\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]\.?m\b\.?)?|\s*[ap]m\b)",
    re.IGNORECASE,
)
_LEADING_ZONE = re.compile(r"\(?((?:UTC|GMT)(?:[-+][\d:]+)?)\)?\s+(.*)", re.IGNORECASE)
_END_OF_DAY = re.compile(r"(?<=[ T])24(?=:00(:00)?(\.0+)?(?![:\d.]))")


@dataclass(frozen=True)
class Spelling:
    """What a scenario may say of a log's times, where the file leaves it open."""

    date_order: str = ""
    decimal: str = ""
    zone: tzinfo | None = None
    unit: str = ""


@dataclass(frozen=True)
class Times:
    clock: Clock
    labels: np.ndarray
    """Microseconds, or millionths of a plain number's unit."""
    present: np.ndarray
    again: np.ndarray
    """Rows without a zone in the second pass of an hour that daylight saving repeats."""
    zone_offset: int = 0
    """What to add to a label for the local time of the first row."""


def read_times(
    table: Table, name: str, spelling: Spelling | None = None, among: np.ndarray | None = None
) -> Times:
    """Of the rows that `among` picks, or of all."""
    cells, spelling = table.columns[name], spelling or Spelling()
    present = np.array([not is_missing(cell) for cell in cells]) & (
        True if among is None else among
    )
    rows = np.flatnonzero(present).tolist()
    if not rows:
        raise table.error(0, name, "the whole column is empty.")
    zones: Sequence[tzinfo | None] = [None] * len(rows)
    if is_number(cells[rows[0]]):
        clock, wall = number_times(table, name, rows, spelling.decimal, spelling.unit)
    else:
        clock, wall, zones = _written_times(table, name, rows, spelling)

    labels, again = np.zeros(len(cells), np.int64), np.zeros(len(cells), bool)
    labels[present] = wall
    if clock != Clock.LOCAL:
        return Times(clock, labels, present, again)
    repeated = second_pass(wall)
    if not (zones[0] or spelling.zone):
        again[present] = repeated
        return Times(clock, labels, present, again)
    # A log that begins in a repeated hour and goes on from there is in its second pass.
    if (
        not repeated[: np.searchsorted(np.abs(wall - wall[0]) > HOUR, True) + 1].any()
        and wall[-1] > wall[0] + HOUR
    ):
        repeated |= wall <= wall[0] + HOUR
    offsets = [
        _offset(zone or spelling.zone, *pair)
        for zone, *pair in zip(zones, wall, repeated, strict=True)
    ]
    labels[present] -= offsets
    return Times(Clock.ZONED, labels, present, again, offsets[0])


def _offset(zone: tzinfo | None, label: int, again: bool) -> int:
    assert zone is not None
    when = None if isinstance(zone, timezone) else moment(label).replace(fold=int(again))
    return (zone.utcoffset(when) or timedelta()) // _MICROSECOND


def _written_times(
    table: Table, name: str, rows: list[int], spelling: Spelling
) -> tuple[Clock, np.ndarray, list[tzinfo | None]]:
    cells, order = table.columns[name], spelling.date_order or order_in_heading(name)
    usual = [in_usual_form(cell, order) for cell in cells]
    day_first = order == "dmy" if spelling.date_order else _day_first(table, name, usual, order)
    assumed = spelling.zone
    if any("CDT" in cell for cell in cells):
        assumed = assumed or split_zone("-06:00")[0]
    labels, zones = np.zeros(len(rows), np.int64), []
    first = None
    for place, row in enumerate(rows):
        try:
            clock, labels[place], zone = _parse(usual[row], day_first, assumed)
        except UnclearZoneError as error:
            raise table.error(row, name, f"'{cells[row][:60]}' {error}") from None
        except (ValueError, OverflowError):
            raise table.error(row, name, f"'{cells[row][:40]}' is not a time.") from None
        zones.append(zone)
        kind = Clock.ZONED if clock == Clock.LOCAL and (zone or spelling.zone) else clock
        if kind != (first := first or kind):
            raise table.error(row, name, f"'{cells[row]}' stands among {first!s}.")
        if clock == Clock.TIME_OF_DAY and zone:
            labels[place] -= _offset(zone, 0, False) if isinstance(zone, timezone) else 0
    return clock, labels, zones


def _day_first(table: Table, name: str, cells: list[str], heading: str) -> bool:
    """The dates outrank their heading, which stays when a spreadsheet writes them anew."""
    doubtful = None
    for row, cell in enumerate(cells):
        if date := _DAY_AND_MONTH.search(cell):
            first, second = int(date[1]), int(date[3])
            if max(first, second) > 12:
                return first > 12
            if first != second and doubtful is None and date[2] != ".":
                doubtful = row
    if heading in ("dmy", "mdy"):
        return heading == "dmy"
    if doubtful is not None:
        raise table.error(
            doubtful,
            name,
            f"'{table.columns[name][doubtful]}' is ambiguous: day or month first? Write dates as "
            "2024-02-01 or, for a log, set date_order: dmy or date_order: mdy.",
        )
    return True  # Those who write dates with dots put the day first.


def _parse(cell: str, day_first: bool, assumed: tzinfo | None) -> tuple[Clock, int, tzinfo | None]:
    """The time as the wall clock showed it, and that clock's zone."""
    if time := _TIME_OF_DAY.fullmatch(cell):
        seconds = (
            3600 * int(time[1]) + 60 * int(time[2]) + float((time[3] or "0").replace(",", "."))
        )
        return Clock.TIME_OF_DAY, round(seconds * SECOND), None
    try:
        when = datetime.fromisoformat(cell)
    except ValueError:
        when = _parse_freely(cell, day_first, assumed)
    label = (when.replace(tzinfo=None) - EPOCH) // _MICROSECOND
    has_date = not 0 <= label < DAY or re.search(r"1970|[/.-]70\b", cell)
    return Clock.LOCAL if has_date else Clock.TIME_OF_DAY, label, when.tzinfo


def _parse_freely(cell: str, day_first: bool, assumed: tzinfo | None) -> datetime:
    """The zone is cut off first: dateutil reverses GMT+1, and reads names by the host's zone."""
    if leading := _LEADING_ZONE.fullmatch(cell):
        cell = f"{leading[2]} {leading[1]}"
    zone = None
    if head := _UP_TO_THE_TIME.match(cell):
        zone, rest = split_zone(cell[head.end() :], assumed)
        cell = f"{head[0]} {rest}".strip()
    cell, days = _END_OF_DAY.subn("00", cell)
    date = _DAY_AND_MONTH.search(cell)
    # dateutil would swap day and month on the quiet where the column's order does not fit.
    if is_number(cell) or (date and int(date[3 if day_first else 1]) > 12):
        raise ValueError(cell)
    when = parser.parse(cell, default=EPOCH, dayfirst=bool(date) and day_first, tzinfos=_no_zone)
    return when.replace(tzinfo=zone) + timedelta(days=days)


def _no_zone(name: str | None, offset: int | None) -> None:
    if name or offset is not None:
        raise UnclearZoneError("has a zone that is unclear. Write it after the time, like +01:00.")


def without_repeats(table: Table, names: Sequence[str]) -> np.ndarray:
    """Which rows are the first to hold their cells in these columns."""
    rows = list(zip(*(table.columns[name] for name in names), strict=True))
    first = {row: place for place, row in reversed(list(enumerate(rows)))}
    kept = np.zeros(len(rows), bool)
    kept[list(first.values())] = True
    return kept


def rising_order(table: Table, name: str, times: Times, values: np.ndarray) -> np.ndarray:
    """The rows with a time and all `values`, in the order of their times.

    Of rows that are the same, one is kept. Other rows may not share a time.
    """
    rows = np.flatnonzero(times.present & np.isfinite(values).all(axis=0))
    rows = rows[np.argsort(times.labels[rows], kind="stable")]
    twins = np.flatnonzero(np.diff(times.labels[rows]) == 0)
    differing = twins[np.any(values[:, rows[twins]] != values[:, rows[twins + 1]], axis=0)]
    for twin in differing[:1]:
        earlier, row = rows[twin : twin + 2]
        remedy = "Keep one of the two rows."
        if len(differing) > len(rows) / 4:
            remedy = (
                "List every column of the time, as in time: [date, time], and keep its decimals. "
                "Or the table is in long form: pick one meter's rows, as in where: {meter: 7} or, "
                "for a profile, file.csv#meter=7."
            )
        if times.clock == Clock.LOCAL and all(
            map(clocks_may_change, times.labels[rows[differing]])
        ):
            remedy = "If the clocks went back then, keep the rows in the order of their logging."
        text = f"'{table.columns[name][row]}' is also the time on line {table.lines[earlier]}."
        raise table.error(row, name, f"{text} {remedy}")
    return np.delete(rows, twins + 1)
