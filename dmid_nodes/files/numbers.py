"""Columns of text to numbers, with a decimal point or a decimal comma."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from dmid_nodes.files.table import Table

LARGEST = 1e100
MISSING = frozenset(["", "nan", "na", "n/a", "#n/a", "null", "none"])
_SPACERS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\u2019"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}{_SPACERS}]\d{{3}})+)"
    body = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[-+\N{{MINUS SIGN}}]?{body}(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    decimal: str.maketrans({"\N{MINUS SIGN}": "-", decimal: "."} | dict.fromkeys(other + _SPACERS))
    for decimal, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def read_numbers(table: Table, names: Sequence[str], decimal: str = "") -> np.ndarray:
    """A row for each named column. Missing cells are NaN."""
    possible = {name: _decimal_marks(table, name, decimal) for name in names}
    proven = {marks for marks in possible.values() if len(marks) == 1}
    values = np.empty((len(names), len(table.lines)))
    for name, row in zip(names, values, strict=True):
        mark = possible[name]
        if len(mark) > 1:
            mark = min(proven) if len(proven) == 1 else _usual_mark(table, name)
        plain = _PLAIN[mark]
        cells = table.columns[name]
        row[:] = [np.nan if is_missing(cell) else float(cell.translate(plain)) for cell in cells]
        for huge in np.flatnonzero(np.abs(row) > LARGEST)[:1]:
            raise table.error(huge, name, f"{cells[huge]} is past the limit of {LARGEST:g}.")
    return values


def _decimal_marks(table: Table, name: str, given: str) -> str:
    """The decimal marks under which the whole column reads as numbers."""
    marks = given or ".,"
    for row, cell in enumerate(table.columns[name]):
        if len(marks) == 1 and _PATTERNS[marks].fullmatch(cell):
            continue
        fitting = "".join(mark for mark in marks if _PATTERNS[mark].fullmatch(cell))
        if fitting:
            marks = fitting
        elif is_number(cell):
            raise table.error(row, name, f"'{cell}' does not use the decimal mark '{marks}'.")
        elif not is_missing(cell):
            raise table.error(row, name, f"'{cell[:40]}' is not a number.")
    return marks


def _usual_mark(table: Table, name: str) -> str:
    """For a column like 1.234 or 1,234 throughout: trusts only the delimiter's own convention."""
    usual, other = ",." if table.delimiter == ";" else ".,"
    for row, cell in enumerate(table.columns[name]):
        if other in cell:
            raise table.error(
                row,
                name,
                f"'{cell}' is ambiguous: '{other}' may mark decimals or thousands. Save the "
                "numbers with more decimals or, for a log, set decimal: point or decimal: comma.",
            )
    return usual
