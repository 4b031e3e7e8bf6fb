"""Times that are written as numbers: counts, seconds since 1970, and Excel's serial dates."""

from __future__ import annotations

from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from dmid_nodes.files.daylight import EPOCH
from dmid_nodes.files.numbers import read_numbers
from dmid_nodes.files.table import Table
from dmid_nodes.files.text import fold
from dmid_nodes.protocol.timing import HOUR, SECOND, Clock

MICROSECONDS = {"ns": 1e-3, "us": 1, "ms": 10**3, "s": SECOND, "min": 60 * SECOND, "h": HOUR}
UNITS = (*MICROSECONDS, "excel", "none")
EXCEL_1970 = 25_569
# From 2001 to 2049.
_SINCE_1970, _EXCEL_DAYS = (1e15, 2.5e15), (EXCEL_1970, 73_050)
_USUAL_SECONDS = np.array([1, 2, 3, 4, 5, 6, 10, 15, 20, 30])
_USUAL_PERIODS = np.concatenate([_USUAL_SECONDS, 60 * _USUAL_SECONDS, 3600 * np.array([1, 2, 4])])
_DIGIT_DATES = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def number_times(
    table: Table, name: str, rows: list[int], decimal: str, unit: str
) -> tuple[Clock, np.ndarray]:
    """`unit` is one of UNITS, or empty where the numbers themselves must show it."""
    cells = [table.columns[name][row] for row in rows]
    values = read_numbers(table, [name], decimal)[0, rows]
    if unit == "excel" or (not unit and _is_excel(name, values)):
        if not may_be_excel(values):
            raise table.error(rows[0], name, "these are not serial dates from 1970 to 2099.")
        return Clock.LOCAL, _from_excel(values)
    if not unit and (dates := _digit_dates(cells)) is not None:
        return Clock.LOCAL, dates
    epochs = [
        it for it in ("s", "ms", "us", "ns") if _within(values * MICROSECONDS[it], _SINCE_1970)
    ]
    is_epoch = unit in epochs or bool(epochs and not unit)
    scale = MICROSECONDS.get(epochs[0] if is_epoch else unit, SECOND)
    clock, largest = Clock.ZONED if is_epoch else Clock.NUMBER, np.abs(values).max()
    if largest * scale < 9e18:
        return clock, np.rint(values * scale).astype(np.int64)
    # Counts of micro- or nanoseconds have more digits than a float.
    if largest < 9e18 and all(map(str.isdigit, cells)) and unit not in MICROSECONDS:
        return clock, np.array([int(cell) for cell in cells])
    raise table.error(rows[np.abs(values).argmax()], name, "this is too large for a time.")


def may_be_excel(values: np.ndarray) -> bool:
    return _within(values, _EXCEL_DAYS)


def _within(values: np.ndarray, ends: tuple[float, float]) -> bool:
    return bool(ends[0] <= values.min() and values.max() <= ends[1])


def _is_excel(name: str, values: np.ndarray) -> bool:
    """Such a column is called a date, or its steps make sense only as parts of a day."""
    if not may_be_excel(values):
        return False
    if any(word in fold(name) for word in ("date", "datum", "serial", "excel")):
        return True
    steps = np.diff(np.unique(values))
    step = steps[steps < 1.6 * np.median(steps)].mean() if len(steps) else 1.0
    is_round = abs(step * 10 ** -np.floor(np.log10(step)) * 2 % 1 - 0.5) > 0.495
    return not is_round and bool(np.any(np.abs(86_400 * step / _USUAL_PERIODS - 1) < 0.02))


def _from_excel(days: np.ndarray) -> np.ndarray:
    """Spreadsheets round their serial dates, so whole seconds are restored where they fit."""
    seconds = (days - EXCEL_1970) * 86_400
    places = next((k for k in range(5, 11) if np.allclose(days, days.round(k), 0, 1e-11)), 11)
    is_whole = np.abs(seconds - np.rint(seconds)).max() <= 0.51 * 86_400 * 10.0**-places + 1e-5
    return np.rint(seconds * (1 if is_whole else 1e3)).astype(np.int64) * (
        SECOND if is_whole else 1000
    )


def _digit_dates(cells: list[str]) -> np.ndarray | None:
    """Like 20240131 or 202401311200."""
    form = _DIGIT_DATES.get(len(cells[0]))
    with suppress(ValueError):
        if form and all(len(it) == len(cells[0]) and it[:2] in ("19", "20") for it in cells):
            moments = (datetime.strptime(cell, form) - EPOCH for cell in cells)
            return np.array([it // timedelta(microseconds=1) for it in moments])
    return None
