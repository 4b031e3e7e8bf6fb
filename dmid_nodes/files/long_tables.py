"""Tables in long form: a row for each time and meter, or for each time, meter and quantity."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from dmid_nodes.errors import InputError, shortlist, suggest
from dmid_nodes.files.cells import is_missing, is_number
from dmid_nodes.files.selection import shown, spellings
from dmid_nodes.files.table import NoColumnError, Table, read_table
from dmid_nodes.files.text import fold
from dmid_nodes.files.time_columns import is_date_name, is_time_name, part_of, words

MOST_CHANNELS = 100
_VALUE_WORDS = {"value", "values", "val", "reading", "wert", "messwert", "valeur", "valor"}
_ABOUT_WORDS = {
    "quality", "flag", "status", "type", "unit", "id", "code",
    "no", "nr", "num", "number", "index", "seq", "sequence", "row",
}  # fmt: skip
_METER_HEADING = re.compile(
    r"(meter(ing)?|device|site|station|sensor|customer|household|inverter|asset|serial|zähler|"
    r"dataid|lclid|nmi|mpan|id)([ _-]?(id|name|no|nr|number|nummer|serial|point|code)\.?)*"
)


def read_columns(
    path: Path,
    signals: Sequence[str],
    time: Sequence[str],
    where: Mapping[str, str],
    also: Callable[[str], bool] = lambda _: False,
) -> Table:
    """A column for each signal, whether the file names them in its header or down a column."""
    try:
        return read_table(path, [*signals, *time], also, where=where)
    except NoColumnError as error:
        try:
            table = read_table(path, time, lambda _: True, where=where, spelt=signals)
        except NoColumnError:
            raise
        except InputError as second:
            raise second if where else error from None
        for column in [it for it in table.columns if it not in time]:
            known = list(dict.fromkeys(table.columns[column]))
            # Channels may be numbered, but a column of readings holds any number by chance.
            names = [it for it in signals if not is_number(it) or len(known) <= MOST_CHANNELS]
            if any(spellings(it, known) for it in names):
                return _widened(table, column, signals, time, list(filter(also, table.columns)))
        raise error from None


def is_meter_name(name: str) -> bool:
    return _METER_HEADING.fullmatch(fold(name)) is not None


def mixed_meters(
    table: Table, signals: Sequence[str], time: Sequence[str]
) -> tuple[str, str] | None:
    """A column, if any, under which several meters take turns; and one of them."""
    for name in (it for it in table.columns if is_meter_name(it) and it not in (*signals, *time)):
        counts = Counter(cells := [it for it in table.columns[name] if not is_missing(it)])
        has_readings = any(re.fullmatch(r"-?\d*[.,]\d*[1-9]0*", shown(it)) for it in counts)
        if has_readings or not 1 < len(counts) <= len(cells) / 3:
            continue
        # One meter may follow another that it has replaced, but then the times go on.
        takes_turns = sum(1 for _ in groupby(cells)) > 2 * len(counts)
        stamps = set(zip(*(table.columns[it] for it in time), strict=True))
        if takes_turns or 0 < len(stamps) < 0.6 * len(cells):
            return name, shown(cells[0])
    return None


def _widened(
    table: Table, column: str, signals: Sequence[str], time: Sequence[str], also: Sequence[str]
) -> Table:
    known = list(dict.fromkeys(table.columns[column]))
    signal_of = {cell: name for name in signals for cell in spellings(name, known)}
    for name in signals:
        if name not in signal_of.values():
            raise InputError(
                f"{table.path}: no row has '{name}' under '{column}'. {suggest(name, known)}"
            )
    clock = [*time, *(it for it in table.columns if is_time_name(it) and it not in time)]
    if not clock:
        raise InputError(
            f"{table.path}: the table is in long form, with its signals under '{column}', so it "
            "needs a column of times. Name that under time:."
        )
    own = [row for row, cell in enumerate(table.columns[column]) if cell in signal_of]
    value = _value_column(table, own, [column, *clock])

    # Other times, such as when a row was stored, may differ from one quantity to the next.
    keys = (
        [*time, *(it for it in clock if it not in time and _is_date(table, it))] if time else clock
    )
    at: dict[tuple[str, ...], dict[str, list[int]]] = {}
    for row in own:
        when = tuple(table.columns[it][row] for it in keys)
        at.setdefault(when, {}).setdefault(signal_of[table.columns[column][row]], []).append(row)
    cells = table.columns[value]
    passes = sorted(it for found in at.values() for it in _passes(found, cells))
    firsts, rows = [it for it, _ in passes], [it for _, it in passes]
    if not any(len(it) == len(signals) for it in rows):
        raise InputError(
            f"{table.path}: {shortlist(signals)} never have a row at the same time. Round their "
            "times alike, or give each to an agent of its own."
        )
    kept = [it for it in dict.fromkeys([*time, *also]) if it not in (column, value)]
    columns = {name: [table.columns[name][row] for row in firsts] for name in kept}
    columns |= {name: [cells[it[name]] if name in it else "" for it in rows] for name in signals}
    note = (
        f"{table.path}: read in long form, with names under '{column}' and values under '{value}'."
    )
    lines = [table.lines[row] for row in firsts]
    return replace(table, columns=columns, lines=lines, empty_line=None, notes=[*table.notes, note])


def _passes(found: dict[str, list[int]], cells: Sequence[str]) -> list[tuple[int, dict[str, int]]]:
    """Each pass of one time: its first row, and the row of each signal.

    A time may come again as a repeated row, or in the hour that daylight saving repeats. There, the
    one value of a signal that misses a pass could belong to either, so it is not used.
    """
    count = max(map(len, found.values()))
    if any(len({cells[row] for row in rows}) > 1 for rows in found.values()):
        found = {name: rows for name, rows in found.items() if len(rows) == count}
    return [
        (
            min(rows[k] for rows in found.values() if k < len(rows)),
            {name: rows[k] if k < len(rows) else rows[0] for name, rows in found.items()},
        )
        for k in range(count)
    ]


def _is_date(table: Table, name: str) -> bool:
    return is_date_name(name) and ":" not in table.columns[name][0].removesuffix("T00:00:00")


def _value_column(table: Table, rows: Sequence[int], taken: Sequence[str]) -> str:
    numeric = [
        name
        for name, cells in table.columns.items()
        if name not in taken and any(is_number(cells[row]) for row in rows)
    ]
    named = [it for it in numeric if words(it) & _VALUE_WORDS and not words(it) & _ABOUT_WORDS]
    plain = [
        it for it in numeric if not (words(it) & _ABOUT_WORDS or is_meter_name(it) or part_of(it))
    ]
    if len(found := named or plain or numeric) != 1:
        rivals = f"one of {shortlist(found)}" if found else "no column"
        raise InputError(
            f"{table.path}: the table is in long form, and {rivals} may hold its values. Call "
            "that column 'value'."
        )
    return found[0]
