"""Rows of a table that hold no data: comments, units, totals and a closing legend."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from dmid_nodes.files.cells import DASHES, is_error, is_missing, is_number
from dmid_nodes.files.text import fold
from dmid_nodes.files.typed_tables import Rows

MOST_LEGEND_ROWS = 200
_TOTALS = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|average|avg|mean"
    r"|mittelwert|min|max|minimum|maximum|count|итого|合计|合計)\b.{0,30}"
)
_PROSE = re.compile(r"\W*(\d+\s+)?[^\W\d_]")


def is_comment(row: Sequence[str]) -> bool:
    if not row or not row[0].startswith("#"):
        return False
    is_lost_cell = is_error(row[0]) and (row[0].isupper() or any(map(is_number, row)))
    return not is_lost_cell


def is_units(row: Sequence[str]) -> bool:
    # A dash is also the unit of a plain number.
    texts = [it for it in map(str.strip, row) if it in DASHES or not is_missing(it)]
    has_value = any(re.match(r"[-+\N{MINUS SIGN}.,]?\d(?!/\D)", it) for it in texts if it != "1")
    return not has_value and any(it != "1" for it in texts)


def is_totals(row: Sequence[str]) -> bool:
    label = next(cell.strip() for cell in row if cell.strip())
    return not label[0].isdigit() and _TOTALS.fullmatch(fold(label)) is not None


def before_legend(path: Path, rows: Rows, width: int, notes: list[str]) -> Rows:
    """Without the lines of text that close a table, as PVGIS and databases write them."""
    held: list[tuple[int, list[str]]] = []
    has_data = is_apart = False
    for line, row in rows:
        if has_data and len(held) < MOST_LEGEND_ROWS and _is_legend(row, width, is_apart=is_apart):
            held.append((line, row))
            is_apart = True
            continue
        yield from held
        yield line, row
        has_data = has_data or any(is_number(cell.strip()) for cell in row)
        held, is_apart = [], False
    if texts := [line for line, row in held if "".join(row).strip() and not is_comment(row)]:
        notes.append(f"{path}, line {texts[0]}: skipped from here on, as text under the table.")


def _is_legend(row: Sequence[str], width: int, *, is_apart: bool) -> bool:
    """`is_apart` says that an empty row or other text stands before it."""
    cells = [it for cell in row if (it := cell.strip())]
    if not cells:
        return True
    if not (is_apart or len(cells) == 1 or len(row) != width) or not _PROSE.match(cells[0]):
        return False
    # A row of data that has only lost its values is a gap.
    if is_missing(cells[0]) or is_totals(row):
        return False
    return not any(map(is_number, cells)) or (is_apart and len(cells) <= width / 2)
