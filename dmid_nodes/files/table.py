"""Tables as people really save them: finds the encoding, the delimiter, the header and the rows."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dmid_nodes.errors import InputError, shortlist, suggest
from dmid_nodes.files import typed_tables
from dmid_nodes.files.cells import is_number
from dmid_nodes.files.selection import rows_holding
from dmid_nodes.files.table_rows import before_legend, is_comment, is_totals, is_units
from dmid_nodes.files.text import LEGACY, decode_unicode, fold, read_bytes
from dmid_nodes.files.typed_tables import Rows, Source
from dmid_nodes.files.typical_year import epw, is_epw
from dmid_nodes.settings import MAX_SAMPLES

MAX_BYTES = 256 * 2**20
HEADER_WITHIN = 200
MOST_UNIT_ROWS, MOST_TOTAL_ROWS = 3, 6
DELIMITERS = ",;\t|"


class NoColumnError(InputError):
    """The header lacks a name, which a table in long form may have further down."""


@dataclass(frozen=True)
class Table:
    """The wanted columns as text, with the line that each row came from."""

    path: Path
    delimiter: str
    """Empty for a file whose cells have types."""
    header: list[str]
    columns: dict[str, list[str]]
    lines: list[int]
    empty_line: int | None
    """The first empty row between two that hold data."""
    notes: list[str] = field(default_factory=list)

    @property
    def typed(self) -> bool:
        return not self.delimiter

    def error(self, row: int, column: str, text: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}, column '{column}': {text}")


class _Header(NamedTuple):
    merit: tuple[int, ...]
    line: int
    names: list[str]


def read_table(
    path: Path,
    wanted: Sequence[str] | None = None,
    also: Callable[[str], bool] = lambda _: False,
    *,
    trimmed: bool = True,
    where: Mapping[str, str] | None = None,
    spelt: Sequence[str] = (),
) -> Table:
    """Reads the `wanted` columns and those that `also` picks, or all of them.

    A workbook's sheet may be named, as in `log.xlsx#Data`. `trimmed` skips units, totals and a
    legend. `where` keeps only the rows with those cells. `spelt` helps to pick the code page.
    """
    file, _, sheet = (str(path), "", "") if path.exists() else str(path).partition(".xlsx#")
    data = read_bytes(Path(f"{file}.xlsx") if sheet else path, MAX_BYTES)
    where = where or {}
    folded = {fold(name) for name in (*(wanted or ()), *where)}
    if is_workbook := data.startswith(b"PK\x03\x04"):
        sources = typed_tables.sheets(path, data)
        if sheet and sheet not in sources:
            raise InputError(f"{path}: there is no such sheet. {suggest(sheet, sources)}")
        sources = {sheet: sources[sheet]} if sheet else sources
    elif data.startswith(b"PAR1") and (data.endswith(b"PAR1") or path.suffix != ".csv"):
        sources = {
            "": typed_tables.parquet(
                path, data, lambda it: not wanted or fold(it) in folded or also(it)
            )
        }
    else:
        sources = _readings(path, data, [*folded, *where.values(), *spelt], is_whole=not where)
    try:
        headers = {key: it for key in sources if (it := _find_header(path, sources[key], folded))}
        if not headers:
            raise InputError(
                f"{path}: found no header row, with the columns' names, above numbers."
            )
        key = max(headers, key=lambda it: (*headers[it].merit, -list(headers).index(it)))
        rivals = [it for it in headers if headers[it].merit[0] == headers[key].merit[0]]
        if is_workbook and len(rivals) > 1 and headers[key].merit[0] == len(folded):
            raise InputError(
                f"{path}: the sheets {shortlist(rivals)} all have these columns. "
                f"Name one, as in {path.name}#{rivals[0]}."
            )
        header = headers[key]
        extra = [name for name in header.names if name and fold(name) not in folded]
        extra = [it for it in extra if wanted is None or (also(it) and extra.count(it) == 1)]
        delimiter = "" if is_workbook else key
        notes: list[str] = []
        rows: Source = partial(_body, path, sources[key], header, notes, trimmed=trimmed)
        for name, cell in where.items():
            place = _place(f"{path}, line {header.line}", header.names, name)
            rows = rows_holding(path, rows, header.names, place, cell, notes)
        table = _parse(path, delimiter, rows, header, [*(wanted or ()), *extra], trimmed)
        return replace(table, notes=list(dict.fromkeys([*table.notes, *notes])))
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV file: {error}.") from None


def _readings(
    path: Path, data: bytes, wanted: Sequence[str], *, is_whole: bool
) -> dict[str, Source]:
    """A text file's rows under each delimiter that it may have."""
    text = decode_unicode(path, data)
    if text is None:
        text = data.decode(_code_page(data, wanted), "replace")
    if is_epw(text):
        return {",": epw(partial(_rows, text, ","))}
    if is_whole and text.count("\n") > 2 * MAX_SAMPLES + HEADER_WITHIN:
        raise _too_long(path)
    hint = re.match(r'"?sep=(.)"?\s', text, re.IGNORECASE)
    return {it: partial(_rows, text, it) for it in (hint[1] if hint else DELIMITERS)}


def _code_page(data: bytes, wanted: Sequence[str]) -> str:
    """Numbers read the same in all of them, so the one that spells the wanted names is right."""
    heads = {page: fold(data[:100_000].decode(page, "replace")) for page in LEGACY}
    return max(LEGACY, key=lambda page: sum(fold(name) in heads[page] for name in wanted))


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = (f"{it[1]}\n" for it in re.finditer(r"(?!\Z)([^\r\n]*)(?:\r\n?|\n|\Z)", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    for row in reader:
        yield line, row
        line = reader.line_num + 1


def _body(path: Path, source: Source, header: _Header, notes: list[str], *, trimmed: bool) -> Rows:
    rows = (it for it in source() if it[0] > header.line)
    return before_legend(path, rows, len(header.names), notes) if trimmed else rows


def _parse(
    path: Path, delimiter: str, source: Source, header: _Header, names: list[str], trimmed: bool
) -> Table:
    places = [_place(f"{path}, line {header.line}", header.names, name) for name in names]
    columns: list[list[str]] = [[] for _ in names]
    width = max(place for place, name in enumerate(header.names) if name) + 1
    lines: list[int] = []
    notes: list[str] = []
    totals: list[int] = []
    labels: set[str] = set()
    last_empty = empty_line = None

    for line, row in source():
        if is_comment(row):
            continue
        if not "".join(row).strip():
            last_empty = line if lines else None
            continue
        if row[0].strip() == header.names[0] and [it.strip() for it in row] == header.names:
            continue
        if trimmed and not lines and len(notes) < MOST_UNIT_ROWS and is_units(row):
            notes.append(f"{path}, line {line}: skipped as a row of units.")
            continue
        if len(row) > width and "".join(row[width:]).strip() and delimiter:
            raise InputError(
                f"{path}, line {line}: {len(row)} cells under a header of {width}. "
                "Quote decimal commas, or separate the cells with semicolons."
            )
        if len(lines) == MAX_SAMPLES:
            raise _too_long(path)
        # A label that an earlier row of data has too is the name of a meter or a quantity.
        is_label = trimmed and is_totals(row)
        totals = [*totals, line] if is_label and lines and row[0] not in labels else []
        if is_label and row[0]:
            labels.add(row[0])
        empty_line = empty_line or (None if totals else last_empty)
        lines.append(line)
        # Nobody can tell which cell a short row has lost, so all but its first count as missing.
        if len(row) < width:
            row = (row[:1] if delimiter else row) + [""] * width
        for column, place in zip(columns, places, strict=True):
            column.append(row[place].strip())
    if not lines:
        raise InputError(f"{path}: there are no rows under the header on line {header.line}.")
    if 0 < len(totals) <= MOST_TOTAL_ROWS:
        notes.append(f"{path}, line {totals[0]}: skipped as totals.")
        lines, columns = lines[: -len(totals)], [it[: -len(totals)] for it in columns]
    named = dict(zip(names, columns, strict=True))
    return Table(path, delimiter, header.names, named, lines, empty_line, notes)


def _find_header(path: Path, source: Source, wanted: set[str]) -> _Header | None:
    """The row that names most of what is wanted, or else the widest one above numbers."""
    rows = islice(source(), HEADER_WITHIN)
    filled = [(line, [cell.strip() for cell in row]) for line, row in rows if any(row)]
    folded = [{fold(cell) for cell in row} & wanted for _, row in filled]
    for name in wanted:
        holding = [pair for pair, cells in zip(filled, folded, strict=True) if name in cells]
        listed = [line for line, row in holding if _has_number(row)]
        is_heading = len(listed) < len(holding)
        if len(listed) > 2 and not is_heading and not is_number(name):
            raise NoColumnError(
                f"{path}, line {listed[0]}: '{name}' is a cell, not a column's name."
            )
    candidates = []
    for place, (line, row) in enumerate(filled):
        named = len(folded[place])
        below = [it for _, it in filled[place + 1 : place + 3]]
        # Names stand above their units, in as many cells.
        is_above_units = (
            len(below) == 2 and is_units(below[0]) and len(below[0]) == len(row) and all(row)
        )
        values = below[is_above_units] if below else []
        over_numbers = _has_number(values) and not _has_number(row) and len(values) >= len(row)
        # Facts about a site may stand in one wide row of their own, above the real header.
        after = filled[place + 2 + is_above_units : place + 3 + is_above_units]
        goes_on = over_numbers and not any(is_units(it) and len(it) > 1 for _, it in after)
        if named or over_numbers:
            merit = (named, over_numbers, goes_on, sum(map(bool, row)), -line)
            candidates.append(_Header(merit, line, row))
    best = max(candidates, default=None)
    return best and best._replace(merit=best.merit[:-1])


def _has_number(row: Sequence[str]) -> bool:
    return any(re.fullmatch(r"[-+\N{MINUS SIGN}]?[\d.,]*\d(?:[eE][-+]?\d+)?", it) for it in row)


def _place(where: str, header: Sequence[str], name: str) -> int:
    exact = [place for place, cell in enumerate(header) if cell == name]
    places = exact or [place for place, cell in enumerate(header) if fold(cell) == fold(name)]
    if not places:
        raise NoColumnError(f"{where}: no column '{name}'. {suggest(name, filter(None, header))}")
    if len(places) > 1:
        raise InputError(f"{where}: {len(places)} columns are called '{name}'. Rename all but one.")
    return places[0]


def _too_long(path: Path) -> InputError:
    return InputError(f"{path}: more rows than the limit of {MAX_SAMPLES:,}.")
