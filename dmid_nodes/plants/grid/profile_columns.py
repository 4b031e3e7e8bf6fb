"""Which columns of a profile's table hold its times, and which its values."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

from dmid_nodes.errors import InputError, shortlist
from dmid_nodes.files.cells import is_missing, is_number
from dmid_nodes.files.clock_digits import is_digits_name, with_colons
from dmid_nodes.files.long_tables import is_meter_name
from dmid_nodes.files.selection import shown
from dmid_nodes.files.table import Table
from dmid_nodes.files.text import fold
from dmid_nodes.files.time_columns import (
    TIME_WORDS,
    is_date_name,
    is_time_name,
    joined,
    may_be_time_of_day,
    part_of,
)
from dmid_nodes.files.typical_year import LEAP_YEAR, PLAIN_YEAR

_UNITS = {1: "s sec secs second seconds", 60: "min mins minute minutes", 3600: "h hr hour hours"}
_CLOCK_WORDS = TIME_WORDS | {"second", "seconds", "minute", "minutes", "hour", "hours"}
_DATE_PARTS = ("year", "month", "day", "doy")
_OTHER_QUANTITIES = "temp|wind|humid|pressure|dni|dhi|diffuse|direct|volt"
_NOT_THE_VALUE = "clear|diffuse|direct|(?<!re)source|uncert|flag"
# PVGIS may give the beam, diffuse and reflected irradiance on a plane in place of their sum.
_COMPONENTS = ["Gb(i)", "Gd(i)", "Gr(i)"]


class Quantity(NamedTuple):
    built_in: tuple[str, ...]
    headings: str
    unit: str
    peaks: tuple[float, float]
    """The range in which its highest value is expected."""
    possible: tuple[float, float]
    """No measurement lies outside this range."""


def split_columns(table: Table) -> tuple[list[str], list[str]]:
    """Those that hold the time, or else the first; and the others that hold numbers."""
    names = list(table.columns)
    parts = [it for it in names if _is_part(it)]
    clock = _clock_columns(table, parts)
    place = names.index(clock[-1])
    others = [it for it in (*names[place + 1 :], *names[:place]) if it not in clock]
    numbers = [it for it in others if any(map(is_number, table.columns[it]))]
    numbers += [it for it in others if numbers and all(map(is_missing, table.columns[it]))]
    if not numbers:
        raise InputError(f"{table.path}: a profile needs a column of times and one of numbers.")
    values = [it for it in numbers if it not in parts and not is_time_name(it)] or numbers
    return clock, values


def value_columns(
    table: Table, candidates: list[str], quantity: Quantity
) -> tuple[list[str], list[str]]:
    """Those whose sum is the profile, and doubts."""
    path = table.path
    likely = [it for it in candidates if re.search(quantity.headings, fold(it))]
    likely = [it for it in likely if not re.search(_NOT_THE_VALUE, fold(it))]
    if not likely and set(_COMPONENTS) <= set(candidates) and re.search(quantity.headings, "g(i)"):
        return _COMPONENTS, []
    likely = likely or [it for it in candidates if not is_meter_name(it)] or candidates
    if len(likely) == 1 and re.search(_OTHER_QUANTITIES, fold(likely[0])):
        return likely, [f"{path}: the column '{likely[0]}' is read as {quantity.unit}."]
    doubt = (
        f"{path}: taking the column '{likely[0]}', and not {shortlist(likely[1:])}. To be sure, "
        f"write {path.name}#{likely[0]}."
    )
    return likely[:1], [doubt] if len(likely) > 1 else []


def with_whole_times(table: Table, clock: list[str]) -> tuple[Table, str]:
    """The table with the time in one column, and that column's name."""
    if len(clock) == 1:
        return _spelt_out(table, clock[0]), clock[0]
    cells = {part_of(it): table.columns[it] for it in clock if _is_part(it)}
    if "year" not in cells and ({"month", "day"} <= cells.keys() or "doy" in cells):
        # A typical year has no number.
        days = zip(*(map(shown, cells[it]) for it in _DATE_PARTS if it in cells), strict=True)
        is_leap = any(
            tuple(it.lstrip("0") for it in day) in (("2", "29"), ("366",)) for day in days
        )
        years = [str(LEAP_YEAR if is_leap else PLAIN_YEAR)] * len(table.lines)
        table, clock = replace(table, columns=table.columns | {"year": years}), ["year", *clock]
    return joined(table, clock)


def seconds_in_unit(table: Table, time: str) -> int:
    """For a column of plain numbers."""
    for seconds, names in _UNITS.items():
        if _words(time) & set(names.split()):
            return seconds
    raise table.error(
        0,
        time,
        "the unit is unclear. Call this column second, minute or hour if it counts those, or "
        "HHMM if 1305 means 13:05.",
    )


def _clock_columns(table: Table, parts: list[str]) -> list[str]:
    names = list(table.columns)
    named = [it for it in names if _words(it) & _CLOCK_WORDS or is_digits_name(it)]
    whole = [it for it in named if it not in parts][:1]
    dates = [it for it in names if is_date_name(it) and it not in (*parts, *whole)][:1]
    if len(parts) > 1 and not whole:
        return [*dates, *parts]
    time = (whole or named or names)[0]
    dates = [it for it in dates if it != time]
    cells = _spelt_out(table, time).columns[time]
    is_time_of_day = re.fullmatch(r"\s*\d+:[\d:.]+\s*([AP]M)?", cells[0], re.IGNORECASE)
    comes_again = len(set(cells)) < len(cells) and (is_time_of_day or part_of(time) == "hour")
    if comes_again:
        dates = dates or [it for it in parts if part_of(it) in _DATE_PARTS]
    return [*dates, time] if is_time_of_day or comes_again else [time]


def _spelt_out(table: Table, time: str) -> Table:
    """Whole hours, as 100, 200 and so on, are a clock's, unless they are called something else."""
    if not may_be_time_of_day(time):
        return table
    cells = {shown(it).removesuffix(".0") for it in table.columns[time] if not is_missing(it)}
    hours = sorted(int(it) for it in cells if re.fullmatch(r"\d{1,2}00|0", it, re.ASCII))
    is_hourly = len(hours) == len(cells) > 2 and hours[1] - hours[0] == 100
    is_padded = {len(it) for it in cells} in ({4}, {6}) and any(it[0] == "0" for it in cells)
    return with_colons(table, time, expected=is_hourly or is_padded)


def _is_part(name: str) -> bool:
    return len(_words(name)) == 1 and bool(part_of(name))


def _words(name: str) -> set[str]:
    return set(re.findall("[a-z]+", fold(name)))
