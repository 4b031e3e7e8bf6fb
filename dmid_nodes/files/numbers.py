"""Columns of text to numbers, with a decimal point or a decimal comma."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dmid_nodes.files.cells import PATTERNS, PLAIN, is_missing, is_number
from dmid_nodes.files.table import Table

LARGEST = 1e100


def read_numbers(table: Table, names: Sequence[str], decimal: str = "") -> np.ndarray:
    """A row for each named column. Missing cells are NaN."""
    possible = {name: _decimal_marks(table, name, decimal) for name in names}
    proven = {marks for marks in possible.values() if len(marks) == 1 and not table.typed}
    values = np.empty((len(names), len(table.lines)))
    for name, row in zip(names, values, strict=True):
        mark = possible[name]
        if len(mark) > 1:
            mark = min(proven) if len(proven) == 1 else _usual_mark(table, name)
        plain = PLAIN[mark]
        cells = table.columns[name]
        row[:] = [np.nan if is_missing(cell) else float(cell.translate(plain)) for cell in cells]
        for huge in np.flatnonzero(np.abs(row) > LARGEST)[:1]:
            raise table.error(huge, name, f"{cells[huge]} is past the limit of {LARGEST:g}.")
    return values


def _decimal_marks(table: Table, name: str, given: str) -> str:
    """The decimal marks under which the whole column reads as numbers."""
    # A workbook's own numbers have no decimal mark to be told of.
    is_written = not table.typed or any("," in cell for cell in table.columns[name])
    marks = (given or ".,") if is_written else "."
    for row, cell in enumerate(table.columns[name]):
        if len(marks) == 1 and PATTERNS[marks].fullmatch(cell):
            continue
        fitting = "".join(mark for mark in marks if PATTERNS[mark].fullmatch(cell))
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
