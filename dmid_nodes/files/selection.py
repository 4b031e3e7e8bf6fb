"""Picks one meter's rows from a table of many."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from pathlib import Path

from dmid_nodes.errors import InputError, shortlist, suggest
from dmid_nodes.files.cells import is_missing
from dmid_nodes.files.text import fold
from dmid_nodes.files.typed_tables import Rows, Source


def rows_holding(
    path: Path, source: Source, header: Sequence[str], place: int, wanted: str, notes: list[str]
) -> Source:
    """Those with `wanted` in that column. Empty rows stay, as they are no meter's."""
    column = header[place]
    counts: dict[str, int] = {}
    for _, row in source():
        if sum(bool(cell.strip()) for cell in row) > 1:
            cell = row[place].strip() if place < len(row) else ""
            counts[cell] = counts.get(cell, 0) + 1
    counts.pop(column, None)
    own = set(spellings(wanted, list(counts)))
    if not own:
        known = [shown(it) for it in counts if it]
        hint = suggest(wanted, known) if known else "That column is empty."
        raise InputError(f"{path}: no row has '{wanted}' under '{column}'. {hint}")
    if len({fold(it) for it in own}) > 1:
        raise InputError(
            f"{path}: '{wanted}' may be any of {shortlist(sorted(own))} under '{column}'. "
            "Write it as the file does."
        )
    if blank := sum(count for it, count in counts.items() if is_missing(it) and it not in own):
        notes.append(f"{path}: {blank:,} rows have nothing under '{column}', and are left out.")

    def rows() -> Rows:
        for line, row in source():
            if (place < len(row) and row[place].strip() in own) or not "".join(row).strip():
                yield line, row

    return rows


def spellings(name: str, cells: Sequence[str]) -> list[str]:
    """The cells that mean `name`: itself, or else its other cases, or else the same number.

    Spreadsheets drop the zeros of 0042, and data frames write it as 42.0.
    """
    if name in cells:
        return [name]
    number = _number(name)
    return [it for it in cells if fold(it) == fold(name)] or [
        it for it in cells if number is not None and _number(it) == number
    ]


def shown(cell: str) -> str:
    """A workbook's numbers as it shows them."""
    number = _number(cell) if "e+" in cell else None
    return cell if number is None else f"{number.normalize():f}"


def _number(cell: str) -> Decimal | None:
    with suppress(InvalidOperation):
        if (number := Decimal(cell)).is_finite() and abs(number.adjusted()) < 100:
            return number
    return None
