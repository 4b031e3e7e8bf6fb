"""Times of day that are written without colons, as 1305 or 130500."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from dmid_nodes.files.cells import is_missing
from dmid_nodes.files.selection import shown
from dmid_nodes.files.table import Table
from dmid_nodes.files.text import fold

_HEADING = re.compile(r"(?<![a-z])(hh|hr|hour)[\s_:/-]?(mm|mn|min|minute)(ss)?(?![a-z])")


def is_digits_name(name: str) -> bool:
    return _HEADING.search(fold(name)) is not None


def with_colons(table: Table, name: str, *, expected: bool) -> Table:
    """The table with that column written like 13:05:00, if it holds such times.

    They could as well be counts. So the heading must say so, or the steps must be even only on a
    clock, or a time of day must be `expected` there.
    """
    cells, digits = table.columns[name], {}
    for row, cell in enumerate(cells):
        if not is_missing(cell):
            if not (found := re.fullmatch(r"(\d{1,6})(\.0+)?", shown(cell), re.ASCII)):
                return table
            digits[row] = found[1]
    if not digits:
        return table
    numbers = np.array(list(map(int, digits.values())))
    has_seconds = max(map(len, digits.values())) > 4 or "mmss" in fold(name)
    hours, rest = np.divmod(numbers * (1 if has_seconds else 100), 10_000)
    minutes, seconds = np.divmod(rest, 100)
    clock = 3600 * hours + 60 * minutes + seconds
    if max(minutes.max(), seconds.max()) >= 60 or clock.max() > 24 * 3600:
        return table
    is_uneven = len(set(np.diff(np.unique(numbers)).tolist())) > 1
    is_evident = is_uneven and _carries_at_sixty(numbers, clock)
    if not (is_digits_name(name) or is_evident or (expected and numbers.max() >= 100)):
        return table
    written = list(cells)
    for row, *parts in zip(digits, hours.tolist(), minutes.tolist(), seconds.tolist(), strict=True):
        written[row] = "{:02}:{:02}:{:02}".format(*parts)
    return replace(table, columns=table.columns | {name: written})


def _carries_at_sixty(numbers: np.ndarray, clock: np.ndarray) -> bool:
    """As from 1255 to 1300: most steps are the same on a clock, and fewer as counts."""
    on_a_clock, as_counts = (
        np.unique(np.diff(np.unique(it)), return_counts=True)[1] for it in (clock, numbers)
    )
    return bool(on_a_clock.max() > max(as_counts.max(), 0.8 * on_a_clock.sum()))
