"""CSV files as people really save them: finds the encoding, the delimiter and the header."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from dmid_nodes.errors import InputError, suggest
from dmid_nodes.files.text import LEGACY, decode_unicode, fold, read_bytes
from dmid_nodes.settings import MAX_SAMPLES

MAX_BYTES = 256 * 2**20
HEADER_WITHIN = 200
DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Table:
    """The wanted columns as text, with the line that each row came from."""

    path: Path
    delimiter: str
    header: list[str]
    columns: dict[str, list[str]]
    lines: list[int]
    empty_line: int | None
    """The first empty row between two that hold data."""

    def error(self, row: int, column: str, text: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}, column '{column}': {text}")


def read_table(path: Path, wanted: Sequence[str] | None = None) -> Table:
    """Reads the `wanted` columns, or all of them."""
    data = read_bytes(path, MAX_BYTES)
    text = decode_unicode(path, data)
    if text is None:
        text = data.decode(_code_page(data, wanted or ()), "replace")
    if text.count("\n") > 2 * MAX_SAMPLES + HEADER_WITHIN:
        raise _too_long(path)
    try:
        return _parse(path, text, wanted)
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV file: {error}.") from None


def _code_page(data: bytes, wanted: Sequence[str]) -> str:
    """Numbers read the same in all of them, so the one that spells the wanted names is right."""
    heads = {page: fold(data[:100_000].decode(page, "replace")) for page in LEGACY}
    return max(LEGACY, key=lambda page: sum(fold(name) in heads[page] for name in wanted))


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for row in reader:
        yield line, row
        line = reader.line_num + 1


def _parse(path: Path, text: str, wanted: Sequence[str] | None) -> Table:
    delimiter, header_line, header = _find_header(path, text[:1_000_000], wanted)
    names = [name for name in header if name] if wanted is None else wanted
    places = [_place(f"{path}, line {header_line}", header, name) for name in names]
    columns: list[list[str]] = [[] for _ in names]
    width = max(place for place, name in enumerate(header) if name) + 1
    lines: list[int] = []
    last_empty = empty_line = None

    for line, row in _rows(text, delimiter):
        if line <= header_line or (row and row[0].startswith("#") and not row[0][1:2].isupper()):
            continue
        if not "".join(row).strip():
            last_empty = line if lines else None
            continue
        if len(row) > width and "".join(row[width:]).strip():
            raise InputError(
                f"{path}, line {line}: {len(row)} cells under a header of {width}. "
                "Quote decimal commas, or separate the cells with semicolons."
            )
        if len(lines) == MAX_SAMPLES:
            raise _too_long(path)
        empty_line = empty_line or last_empty
        lines.append(line)
        # Nobody can tell which cell a short row has lost, so all but its first count as missing.
        if len(row) < width:
            row = row[:1] + [""] * width
        for column, place in zip(columns, places, strict=True):
            column.append(row[place].strip())
    if not lines:
        raise InputError(f"{path}: there are no rows under the header on line {header_line}.")
    return Table(path, delimiter, header, dict(zip(names, columns, strict=True)), lines, empty_line)


def _find_header(path: Path, head: str, wanted: Sequence[str] | None) -> tuple[str, int, list[str]]:
    """The row that names most of what is wanted, or else the widest one above numbers."""
    hint = re.match(r'"?sep=(.)"?\s', head, re.IGNORECASE)
    folded = {fold(name) for name in wanted or ()}
    candidates = []
    for rank, delimiter in enumerate(hint[1] if hint else DELIMITERS):
        rows = islice(_rows(head, delimiter), HEADER_WITHIN)
        filled = [(line, [cell.strip() for cell in row]) for line, row in rows if any(row)]
        for (line, row), (_, below) in zip(filled, [*filled[1:], (0, [])], strict=False):
            named = len(folded & {fold(cell) for cell in row})
            over_numbers = _has_number(below) and not _has_number(row) and len(below) >= len(row)
            if named or over_numbers:
                width = sum(map(bool, row))
                candidates.append(
                    ((named, over_numbers, width, -rank, -line), delimiter, line, row)
                )
    if not candidates:
        raise InputError(f"{path}: found no header row, with the columns' names, above numbers.")
    return max(candidates)[1:]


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
