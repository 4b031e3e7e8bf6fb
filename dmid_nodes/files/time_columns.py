"""Finds the columns of a table that hold its time, and joins them into one."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from dmid_nodes.errors import InputError
from dmid_nodes.files.cells import is_missing, is_number
from dmid_nodes.files.clock_digits import is_digits_name, with_colons
from dmid_nodes.files.daylight import EPOCH
from dmid_nodes.files.number_times import EXCEL_1970
from dmid_nodes.files.numbers import read_numbers
from dmid_nodes.files.table import Table
from dmid_nodes.files.text import fold

_DATE_WORDS = {"date", "datum", "fecha", "day"}
TIME_WORDS = {"time", "timestamp", "datetime", "stamp", "zeit", "uhrzeit", "zeitstempel", "hora"}
_PARTS = {
    "year": "year yr yyyy jahr",
    "month": "month mon mo monat",
    "day": "day dd tag",
    "doy": "doy",
    "hour": "hour hours hr hh h stunde",
    "minute": "minute minutes min mins",
    "second": "second seconds sec secs ss s sekunde",
    "millisecond": "millisecond milliseconds ms msec",
    "microsecond": "microsecond microseconds us usec",
    "nanosecond": "nanosecond nanoseconds ns nsec nsecs nanosec",
}
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_SECONDS_OF = _SECONDS | {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}


def words(name: str) -> set[str]:
    return set(re.findall("[a-z]+", fold(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))))


def is_date_name(name: str) -> bool:
    return bool(words(name) & _DATE_WORDS)


def is_time_name(name: str) -> bool:
    return (
        fold(name) == "t" or bool(words(name) & (TIME_WORDS | _DATE_WORDS)) or is_digits_name(name)
    )


def part_of(name: str) -> str | None:
    """Such as `hour` for a column `Hour` or `HH`."""
    return next((part for part, it in _PARTS.items() if words(name) & set(it.split())), None)


def may_be_time_of_day(name: str) -> bool:
    """Whether its heading leaves room for digits like 1305."""
    is_date = is_date_name(name) and not words(name) & TIME_WORDS
    return is_digits_name(name) or (part_of(name) in (None, "hour") and not is_date)


def joined(table: Table, names: Sequence[str]) -> tuple[Table, str]:
    """The table with one more column, of whole times, and that column's name."""
    if len(names) == 1:
        return table, names[0]
    if not any(
        ":" in cell for name in names for cell in table.columns[name][:5] if "T00:00:00" not in cell
    ):
        for name in filter(may_be_time_of_day, names):
            table = with_colons(table, name, expected=True)
    firsts = {
        name: next((it for it in table.columns[name] if not is_missing(it)), "") for name in names
    }
    counts = [name for name in names if is_number(firsts[name])]
    texts = [name for name in names if name not in counts]
    numbers = dict(zip(counts, read_numbers(table, counts).tolist(), strict=True))
    roles = {name: _role(table, name, numbers[name]) for name in counts}
    if len(set(roles.values())) < len(roles):
        raise InputError(
            f"{table.path}: two of the columns {', '.join(counts)} hold the same part of a time."
        )
    # A date comes first, then a time of day, then a zone.
    texts.sort(
        key=lambda it: (
            not re.search(r"\d[-/. ]\w+[-/., ]+\d", firsts[it]),
            not firsts[it][:1].isdigit(),
        )
    )
    cells = []
    for row in range(len(table.lines)):
        if any(is_missing(table.columns[name][row]) for name in names):
            cells.append("")
            continue
        try:
            parts = {roles[name]: numbers[name][row] for name in counts}
            cells.append(_whole([table.columns[name][row] for name in texts], parts))
        except (ValueError, OverflowError, KeyError):
            raise table.error(row, ", ".join(names), "these do not make a time.") from None
    name = ", ".join(names)
    return replace(table, columns=table.columns | {name: cells}), name


def _role(table: Table, name: str, values: list[float]) -> str:
    role, largest = part_of(name), np.nanmax([0.0, *values])
    if largest > EXCEL_1970 and role in (None, "day") and is_date_name(name):
        return "serial" if largest < 1e5 else "digits"
    if words(name) >= {"day", "year"} or (role == "day" and largest > 31):
        return "doy"
    if not role and largest < 1:
        return "fraction"
    if not role or (role == "hour" and largest > 24):
        raise InputError(
            f"{table.path}: which part of a time is the column '{name}'? Call it year, month, day, "
            "hour, minute or second, or HHMM if 1305 means 13:05."
        )
    return role


def _whole(texts: list[str], parts: dict[str, float]) -> str:
    # A workbook gives a date as that day's midnight.
    texts = [re.sub(r"(?<=\d-\d\d-\d\d)[T ]00:00:00$", "", text) for text in texts]
    seconds = sum(parts.get(part, 0) * size for part, size in _SECONDS_OF.items())
    seconds += round(parts.get("fraction", 0) * 86_400, 3)
    if "serial" in parts:
        date = EPOCH + timedelta(days=parts["serial"] - EXCEL_1970)
    elif "digits" in parts:
        date = EPOCH.strptime(f"{parts['digits']:.0f}", "%Y%m%d")
    elif "year" in parts:
        year = int(parts["year"]) + 2000 * (parts["year"] < 100)
        if "doy" in parts:
            date = EPOCH.replace(year) + timedelta(days=parts["doy"] - 1)
        else:
            date = EPOCH.replace(year, int(parts["month"]), int(parts.get("day", 1)))
    elif parts.keys() & {"month", "day", "doy"}:
        raise KeyError("year")
    else:
        date = None
    if not parts.keys() & {*_SECONDS_OF, "fraction"}:
        return " ".join([f"{date:%Y-%m-%d}", *texts] if date else texts)
    if date:
        return " ".join([(date + timedelta(seconds=seconds)).isoformat(" "), *texts])
    if not texts and "hour" not in parts:
        return f"{seconds:.6f}"
    if texts and ":" in texts[-1][:3] and not parts.keys() & _SECONDS.keys():
        return f"{' '.join(texts)}{f'{seconds:.6f}'[1:]}"
    minutes, rest = divmod(round(seconds, 6), 60)
    return " ".join(
        [*texts[:1], f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{rest:09.6f}", *texts[1:]]
    )
