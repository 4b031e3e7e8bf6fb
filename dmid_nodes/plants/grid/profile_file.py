"""Reads a user's profile of irradiance or load, for the span that a run needs."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from dmid_nodes.errors import InputError, suggest
from dmid_nodes.files.fills import without_fills
from dmid_nodes.files.long_tables import is_meter_name, mixed_meters, read_columns
from dmid_nodes.files.numbers import read_numbers
from dmid_nodes.files.table import Table, read_table
from dmid_nodes.files.times import Times, read_times, rising_order
from dmid_nodes.files.typical_year import in_one_year
from dmid_nodes.plants.grid.profile_columns import (
    Quantity,
    seconds_in_unit,
    split_columns,
    value_columns,
    with_whole_times,
)
from dmid_nodes.protocol.messages import Array
from dmid_nodes.protocol.timing import DAY, SECOND, Clock

# A gap is long past this many of the usual steps and a minute, or else past an hour.
MOST_STEPS = 5


def read_profile(
    source: str, quantity: Quantity, first: float, last: float
) -> tuple[Array, Array, list[str]]:
    """Seconds from midnight of the first day, the values then, and doubts."""
    path, column, where = _split(source)
    if not path.suffix and not path.exists():
        raise InputError(
            f"'{path.name}' is no file or profile. {suggest(path.name, quantity.built_in)}"
        )
    whole = read_table(path, where=where)
    clock, candidates = split_columns(whole)
    candidates = [it for it in candidates if it not in where] or candidates
    columns, doubts = ([column], []) if column else value_columns(whole, candidates, quantity)
    table, time = with_whole_times(read_columns(path, columns, clock, where, is_meter_name), clock)
    values, name = np.zeros(len(table.lines)), " + ".join(columns)
    for part, written in zip(columns, read_numbers(table, columns), strict=True):
        cleared, fills = without_fills(written, f"{path}: '{part}'", possible=quantity.possible)
        values += cleared
        doubts += fills

    timed, every = timed_rows(table, time, values[None])
    if not len(rows := timed[np.isfinite(values[timed])]):
        raise table.error(0, columns[0], "the whole column is empty, or holds only fill values.")
    if mixed := mixed_meters(table, columns, [time]):
        doubts.append(
            f"{path}: the rows differ under '{mixed[0]}', yet are read as one profile. Pick some, "
            f"as in {path.name}#{'='.join(mixed)}."
        )
    seconds, values = every[rows], values[rows]
    require_span(path, seconds, first, last)
    if not quantity.peaks[0] <= (peak := values.max()) <= quantity.peaks[1]:
        doubts.append(f"{path}: '{name}' peaks at {peak:g}, but is read as {quantity.unit}.")
    return seconds, values, doubts + gap_doubts(path, name, seconds, every[timed], first, last)


def timed_rows(table: Table, time: str, values: Array) -> tuple[Array, Array]:
    """A row for each time, in order, with values if any has; and the seconds of all rows."""
    times = _in_calendar_order(read_times(table, time))
    has_any = np.isfinite(values).any(axis=0)
    rows = rising_order(table, time, times, np.where(has_any, np.nan_to_num(values), np.nan))
    if not len(rows):
        return rows, np.zeros(len(has_any))
    seconds = _seconds(table, time, times, rows[0])
    every = np.concatenate([rows, np.flatnonzero(times.present)])
    return every[np.unique(seconds[every], return_index=True)[1]], seconds


def require_span(path: Path, seconds: Array, first: float, last: float) -> None:
    if first < seconds[0] or last > seconds[-1]:
        raise InputError(
            f"{path} covers {_clock(seconds[0])} to {_clock(seconds[-1])}, but the run needs "
            f"{_clock(first)} to {_clock(last)}. Change start:= or duration:=."
        )


def gap_doubts(
    path: Path, name: str, seconds: Array, rows: Array, first: float, last: float
) -> list[str]:
    if not (gaps := _long_gaps(seconds, rows, first, last)):
        return []
    start, end = max(gaps, key=lambda it: it[1] - it[0])
    more = f" It is the longest of {len(gaps)} gaps in the run." * (len(gaps) > 1)
    return [
        f"{path}: '{name}' has a gap of {(end - start) / 3600:.3g} hours, from {_clock(start)} "
        f"to {_clock(end)}, across which the run takes a straight line.{more} Fill the gap, or "
        "change start:=."
    ]


def _split(source: str) -> tuple[Path, str, dict[str, str]]:
    """`source` is a path, then any `#column`, then any `#column=cell` that picks rows."""
    where = {}
    while not Path(source).exists() and (found := re.fullmatch("(.+)#([^#=/]+)=([^#]+)", source)):
        source, where[found[2].strip()] = found[1], found[3].strip()
    file, _, column = (source, "", "") if Path(source).exists() else source.rpartition("#")
    return Path(file or source), column if file else "", where


def _in_calendar_order(times: Times) -> Times:
    is_dated = times.clock in (Clock.LOCAL, Clock.ZONED)
    wall = times.labels[times.present] + times.zone_offset
    if not is_dated or (moved := in_one_year(wall)) is None:
        return times
    labels = times.labels.copy()
    labels[times.present] = moved
    return Times(times.clock, labels, times.present, times.again)


def _seconds(table: Table, time: str, times: Times, first_row: int) -> Array:
    labels = times.labels + times.zone_offset
    if times.clock == Clock.NUMBER:
        return labels / SECOND * seconds_in_unit(table, time)
    return (labels - labels[first_row] // DAY * DAY) / SECOND


def _long_gaps(seconds: Array, rows: Array, first: float, last: float) -> list[tuple[float, float]]:
    """Those that the run touches. `rows` has the times of all rows, with a value or without."""
    if len(seconds) < 2:
        return []
    steps, lengths = np.diff(rows), np.diff(seconds)
    usual = np.quantile(steps, 0.5, method="lower")
    # A few corners of a curve, written by hand, leave nothing out between them.
    is_sampled = len(steps) > MOST_STEPS and np.mean(np.abs(steps - usual) < usual / 2) > 0.5
    lacks_values = np.diff(np.searchsorted(rows, seconds)) > 1
    is_long = lengths > min(max(MOST_STEPS * usual, 60), max(3600, 1.5 * usual))
    is_touched = (seconds[1:] > first) & (seconds[:-1] < last)
    found = np.flatnonzero((is_sampled | lacks_values) & is_long & is_touched)
    return [(seconds[k], seconds[k + 1]) for k in found]


def _clock(second: float) -> str:
    minutes, seconds = divmod(int(second), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
