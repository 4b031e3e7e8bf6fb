"""Weather files of a typical year, whose months come from different years."""

from __future__ import annotations

import re

import numpy as np

from dmid_nodes.files.typed_tables import Rows, Source
from dmid_nodes.protocol.timing import DAY

PLAIN_YEAR, LEAP_YEAR = 2001, 2004
# EnergyPlus weather files have no header. These are the places of their fields.
_EPW_FIELDS = {"temperature": 6, "humidity": 8, "ghi": 13, "dni": 14, "dhi": 15, "wind": 21}


def in_one_year(labels: np.ndarray) -> np.ndarray | None:
    """Microseconds in the file's order, moved into one year. None unless they are such months."""
    moments = labels.astype("datetime64[us]")
    months = moments.astype("datetime64[M]")
    is_jump = np.abs(np.diff(labels)) > 300 * DAY
    if not is_jump.any():
        return None
    month, into = months.astype(np.int64) % 12, (moments - months).astype(np.int64)
    # 24:00 on 28 February of a leap year is no leap day.
    year = LEAP_YEAR if np.any((month == 1) & (into > 28 * DAY)) else PLAIN_YEAR
    turns = np.cumsum(np.append(False, (month[:-1] == 11) & (month[1:] == 0)))
    starts = (12 * (year - 1970 + turns) + month).astype("datetime64[M]")
    moved = starts.astype("datetime64[us]").astype(np.int64) + into
    steps = np.diff(moved)
    if steps.min() < 0 or steps[is_jump].min() == 0 or moved[-1] - moved[0] > 366 * DAY:
        return None
    # Years that only rise, with gaps between them, may be campaigns that really took place.
    is_typical = np.diff(labels).min() < 0 or steps[is_jump].max() <= DAY
    return moved if is_typical else None


def is_epw(text: str) -> bool:
    return text.startswith("LOCATION,") and bool(re.search(r"[\r\n]DATA PERIODS,", text[:100_000]))


def epw(source: Source) -> Source:
    """As a table with a header. Hour 1 is the hour that ends at 01:00."""

    def rows() -> Rows:
        for line, row in source():
            if row[:1] == ["DATA PERIODS"]:
                yield line, ["time", *_EPW_FIELDS]
            elif len(row) > max(_EPW_FIELDS.values()) and all(map(str.isdecimal, row[:5])):
                year, month, day, hour, minute = map(int, row[:5])
                hour, minute = (hour - 1, minute) if minute % 60 else (hour, 0)
                time = f"{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}"
                yield line, [time, *(row[it] for it in _EPW_FIELDS.values())]

    return rows
