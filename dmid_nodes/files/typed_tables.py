"""Workbooks and Parquet files, as rows of text like those of a CSV file."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Iterator
from datetime import date, time, timedelta
from functools import partial
from math import isfinite
from pathlib import Path
from typing import Any

from dmid_nodes.errors import InputError

Rows = Iterator[tuple[int, list[str]]]
"""Each with its line number."""
Source = Callable[[], Rows]


def sheets(path: Path, data: bytes) -> dict[str, Source]:
    import openpyxl

    def rows(sheet: Any) -> Rows:
        try:
            sheet.reset_dimensions()  # Some writers state them wrongly.
            for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
                yield line, list(map(_text, row))
        except Exception as error:  # openpyxl raises errors of every kind.
            raise InputError(f"{path}: this workbook is damaged: {error}") from None

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:
        raise InputError(
            f"{path}: an archive, but not a readable .xlsx workbook: {error}"
        ) from None
    return {sheet.title: partial(rows, sheet) for sheet in book.worksheets}


def parquet(path: Path, data: bytes, is_wanted: Callable[[str], bool]) -> Source:
    """The header counts as line 1. Other columns than the wanted ones are left empty."""
    try:
        import pyarrow as pa
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise InputError(
            f"{path}: reading Parquet needs pyarrow. Install it, or the extra dmid_nodes[parquet]."
        ) from None

    def texts(column: Any, name: str) -> list[str]:
        kind = column.type
        if not (is_wanted(name) or pa.types.is_string(kind) or pa.types.is_dictionary(kind)):
            return [""] * len(column)
        if pa.types.is_timestamp(kind):
            column = column.cast(pa.timestamp("us", kind.tz), safe=False)
        return list(map(_text, column.to_pylist()))

    def rows() -> Rows:
        try:
            file = ParquetFile(pa.BufferReader(data))
            yield (line := 1), list(file.schema_arrow.names)
            for batch in file.iter_batches(2**12):
                for row in zip(*map(texts, batch.columns, batch.schema.names), strict=True):
                    # A row of nulls is a sample that was missed, not an empty line.
                    yield (line := line + 1), [cell or "NaN" for cell in row]
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            raise InputError(f"{path}: this Parquet file cannot be read: {error}") from None

    return rows


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float) and isfinite(value):
        # In this form no digits can be taken for a group of thousands.
        return f"{value:.16e}"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return _text(value.total_seconds())
    return "" if value is None else str(value).strip()
