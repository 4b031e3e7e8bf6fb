"""Tables as people really save them: finds the encoding, the delimiter, the header and the rows."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dmid_nodes.errors import InputError, shortlist, suggest
from dmid_nodes.files import typed_tables
from dmid_nodes.files.cells import is_error, is_missing, is_number
from dmid_nodes.files.text import LEGACY, decode_unicode, fold, read_bytes
from dmid_nodes.files.typed_tables import Source
from dmid_nodes.settings import MAX_SAMPLES

MAX_BYTES = 256 * 2**20
HEADER_WITHIN = 200
MOST_UNIT_ROWS, MOST_TOTAL_ROWS = 3, 6
DELIMITERS = ",;\t|"
PIVOT = (
    "Reshape it to a row for each time and a column for each signal, as pandas' "
    "pivot(index=TIME, columns=NAME, values=VALUE) does."
)
_TOTALS = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|average|avg|mean"
    r"|mittelwert|min|max|minimum|maximum|count|итого|合计|合計)\b.{0,30}"
)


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
) -> Table:
    """Reads the `wanted` columns and those that `also` picks, or all of them.

    A workbook's sheet may be named, as in `log.xlsx#Data`. `trimmed` skips units and totals.
    """
    file, _, sheet = (str(path), "", "") if path.exists() else str(path).partition(".xlsx#")
    data = read_bytes(Path(f"{file}.xlsx") if sheet else path, MAX_BYTES)
    folded = {fold(name) for name in wanted or ()}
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
        sources = _readings(path, data, wanted or ())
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
        return _parse(path, delimiter, sources[key], header, [*(wanted or ()), *extra], trimmed)
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV file: {error}.") from None


def _readings(path: Path, data: bytes, wanted: Sequence[str]) -> dict[str, Source]:
    """A text file's rows under each delimiter that it may have."""
    text = decode_unicode(path, data)
    if text is None:
        text = data.decode(_code_page(data, wanted), "replace")
    if text.count("\n") > 2 * MAX_SAMPLES + HEADER_WITHIN:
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


def _parse(
    path: Path, delimiter: str, source: Source, header: _Header, names: list[str], trimmed: bool
) -> Table:
    places = [_place(f"{path}, line {header.line}", header.names, name) for name in names]
    columns: list[list[str]] = [[] for _ in names]
    width = max(place for place, name in enumerate(header.names) if name) + 1
    lines: list[int] = []
    notes: list[str] = []
    totals: list[int] = []
    last_empty = empty_line = None

    for line, row in source():
        if line <= header.line or _is_comment(row):
            continue
        if not "".join(row).strip():
            last_empty = line if lines else None
            continue
        if row[0].strip() == header.names[0] and [it.strip() for it in row] == header.names:
            continue
        if trimmed and not lines and len(notes) < MOST_UNIT_ROWS and _is_units(row):
            notes.append(f"{path}, line {line}: skipped as a row of units.")
            continue
        if len(row) > width and "".join(row[width:]).strip() and delimiter:
            raise InputError(
                f"{path}, line {line}: {len(row)} cells under a header of {width}. "
                "Quote decimal commas, or separate the cells with semicolons."
            )
        if len(lines) == MAX_SAMPLES:
            raise _too_long(path)
        totals = [*totals, line] if trimmed and lines and _is_totals(row) else []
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


def _is_comment(row: Sequence[str]) -> bool:
    if not row or not row[0].startswith("#"):
        return False
    is_lost_cell = is_error(row[0]) and (row[0].isupper() or any(map(is_number, row)))
    return not is_lost_cell


def _is_units(row: Sequence[str]) -> bool:
    texts = [cell.strip() for cell in row if not is_missing(cell.strip())]
    has_value = any(re.match(r"[-+\N{MINUS SIGN}.,]?\d(?!/\D)", it) for it in texts if it != "1")
    return not has_value and any(it != "1" for it in texts)


def _is_totals(row: Sequence[str]) -> bool:
    label = next(cell.strip() for cell in row if cell.strip())
    return not label[0].isdigit() and _TOTALS.fullmatch(fold(label)) is not None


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
            raise InputError(f"{path}, line {listed[0]}: the table is in long form. {PIVOT}")
    candidates = []
    for place, (line, row) in enumerate(filled):
        named = len(folded[place])
        below = [it for _, it in filled[place + 1 : place + 3]]
        # Names stand above their units, in as many cells.
        is_above_units = (
            len(below) == 2 and _is_units(below[0]) and len(below[0]) == len(row) and all(row)
        )
        values = below[is_above_units] if below else []
        over_numbers = _has_number(values) and not _has_number(row) and len(values) >= len(row)
        if named or over_numbers:
            candidates.append(_Header((named, over_numbers, sum(map(bool, row)), -line), line, row))
    best = max(candidates, default=None)
    return best and best._replace(merit=best.merit[:-1])


def _has_number(row: Sequence[str]) -> bool:
    return any(re.fullmatch(r"[-+\N{MINUS SIGN}]?[\d.,]*\d(?:[eE][-+]?\d+)?", it) for it in row)


def _place(where: str, header: Sequence[str], name: str) -> int:
    exact = [place for place, cell in enumerate(header) if cell == name]
    places = exact or [place for place, cell in enumerate(header) if fold(cell) == fold(name)]
    if not places:
        raise InputError(f"{where}: no column '{name}'. {suggest(name, filter(None, header))}")
    if len(places) > 1:
        raise InputError(f"{where}: {len(places)} columns are called '{name}'. Rename all but one.")
    return places[0]


def _too_long(path: Path) -> InputError:
    return InputError(f"{path}: more rows than the limit of {MAX_SAMPLES:,}.")
