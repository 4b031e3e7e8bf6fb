"""`profiles`: a table with the power of each load, generator and battery over time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import inf
from pathlib import Path

import numpy as np

from dmid_nodes.devices.schedule import DAY
from dmid_nodes.errors import InputError, shortlist, suggest
from dmid_nodes.files.fills import without_fills
from dmid_nodes.files.numbers import read_numbers
from dmid_nodes.files.table import Table, read_table
from dmid_nodes.files.text import fold
from dmid_nodes.plants.grid.flow import Element
from dmid_nodes.plants.grid.profile_columns import split_columns, with_whole_times
from dmid_nodes.plants.grid.profile_file import gap_doubts, require_span, timed_rows
from dmid_nodes.protocol.messages import Array

_TABLES = {"load": "load", "sgen": "sgen", "pvsystem": "sgen", "storage": "storage"}
_FORM = "like load/3/p_mw, load/3/q_mvar or sgen/0/p_mw"
# Multiples of an element's rating, or else of its power in the network, that are beyond belief.
OVER_A_RATING, OVER_THE_USUAL, DOUBTFUL = 3, 30, 200


@dataclass(frozen=True)
class ElementProfiles:
    path: Path
    elements: Sequence[Element]
    seconds: Array
    powers: Array
    """Rows by elements: p + jq in MVA, with each table's own sign. Linear between the rows."""
    known: dict[str, Array]
    """For each column that has gaps, the seconds at which it has values."""
    doubts: Sequence[str]

    @property
    def _step(self) -> float:
        return float(np.median(np.diff(self.seconds))) if len(self.seconds) > 1 else 0.0

    def over(self, first: float, last: float) -> ElementProfiles:
        """For a run of that span. One whole day repeats, and a last row lasts like the others."""
        seconds, powers, step = self.seconds, self.powers, self._step
        if is_a_day := DAY - step <= seconds[-1] - seconds[0] <= DAY:
            own = seconds < seconds[0] + DAY
            days = range(int((first - seconds[0]) // DAY), int((last - seconds[0]) // DAY) + 2)
            seconds = np.concatenate([seconds[own] + DAY * it for it in days])
            powers = np.tile(powers[own], (len(days), 1))
        else:
            seconds, powers = (
                np.append(seconds, seconds[-1] + step),
                np.vstack([powers, powers[-1]]),
            )
            require_span(self.path, seconds, first, last)
        span = (-inf, inf) if is_a_day else (first, last)
        gaps = [
            text
            for name, own in (self.known or {"every column": self.seconds}).items()
            for text in gap_doubts(self.path, name, own, self.seconds, *span)
        ]
        return ElementProfiles(self.path, self.elements, seconds, powers, {}, [*self.doubts, *gaps])

    def at(self, second: float) -> Array:
        row = min(max(int(self.seconds.searchsorted(second, "right")), 1), len(self.seconds) - 1)
        before, after = self.seconds[row - 1 : row + 1].tolist()
        share = (second - before) / (after - before or 1)
        return self.powers[row - 1] + share * (self.powers[row] - self.powers[row - 1])


def read_element_profiles(
    path: Path, elements: Sequence[Element], capacity: float
) -> ElementProfiles:
    """`capacity` is the MVA that the network could be expected to carry."""
    return _read(path, path.stat().st_mtime_ns if path.exists() else 0, tuple(elements), capacity)


@lru_cache(maxsize=1)
def _read(
    path: Path, _written_at: int, elements: Sequence[Element], capacity: float
) -> ElementProfiles:
    whole = read_table(path)
    named = [it for it in whole.header if it.count("/") >= 2]
    if not named:
        raise InputError(f"{path}: no column is named {_FORM}.")
    others = {name: it for name, it in whole.columns.items() if name not in named}
    if not others:
        raise InputError(f"{path}: there is no column of times.")
    clock, _ = split_columns(_of_columns(whole, others | {"value": whole.columns[named[0]]}))
    for stray in (it for it in others if it not in clock and "/" in it):
        raise InputError(f"{path}: the column '{stray}' is not named {_FORM}.")
    table, time = with_whole_times(whole, clock)
    columns = _match(path, named, elements)
    rows, every = timed_rows(table, time, written := read_numbers(table, named))

    followed = list(dict.fromkeys(element for element, _ in columns))
    seconds, parts, known, doubts = every[rows], {}, dict[str, Array](), []
    for key, name, values in zip(columns, named, written[:, rows], strict=True):
        most = 1e3 * max(capacity, key[0].rating, abs(key[0].power))
        values, fills = without_fills(values, f"{path}: '{name}'", possible=(-most, most))
        if not (is_there := np.isfinite(values)).any():
            raise table.error(0, name, "the whole column is empty, or holds only fill values.")
        doubts += [it for it in fills if not is_there.all()]
        doubts += _check_size(path, name, key[0], values[is_there], capacity)
        parts[key] = np.interp(seconds, seconds[is_there], values[is_there])
        known |= {} if is_there.all() else {name: seconds[is_there]}
    powers = [
        parts[it, "p"] + 1j * parts.get((it, "q"), parts[it, "p"] * _tangent(it)) for it in followed
    ]
    return ElementProfiles(path, followed, seconds, np.transpose(powers), known, doubts)


def _of_columns(table: Table, columns: dict[str, list[str]]) -> Table:
    return Table(table.path, table.delimiter, list(columns), columns, table.lines, None)


def _tangent(element: Element) -> float:
    """With no column for q, an element keeps its power factor."""
    return element.power.imag / element.power.real if element.power.real else 0.0


def _match(
    path: Path, names: Sequence[str], elements: Sequence[Element]
) -> list[tuple[Element, str]]:
    """For each column, its element and `p` or `q`."""
    columns: dict[tuple[Element, str], str] = {}
    by_name: dict[tuple[str, str], list[Element]] = {}
    for it in elements:
        by_name.setdefault((it.table, fold(it.name)), []).append(it)
    by_name |= {(it.table, fold(str(it.key))): [it] for it in elements}
    for name in names:
        table, rest = name.split("/", 1)
        key, quantity = (it.strip() for it in rest.rsplit("/", 1))
        if re.fullmatch("[pq]_k?(w|var)", quantity := fold(quantity)):
            raise InputError(f"{path}: '{name}' must be in MW or Mvar, and be named {_FORM}.")
        if fold(table.strip()) not in _TABLES or quantity not in ("p_mw", "q_mvar"):
            raise InputError(f"{path}: the column '{name}' is not named {_FORM}.")
        table = _TABLES[fold(table.strip())]
        if len(found := by_name.get((table, fold(key)), [])) != 1:
            known = [it for own, it in by_name if own == table and it]
            count = f"{len(found)} elements called" if found else f"no {table}"
            hint = suggest(key, known) if known and not found else ""
            raise InputError(f"{path}, column '{name}': the network has {count} '{key}'. {hint}")
        if (twin := columns.setdefault((found[0], quantity[0]), name)) != name:
            raise InputError(f"{path}: '{twin}' and '{name}' are the same element.")
    _require_all(path, list(columns), elements)
    return list(columns)


def _require_all(
    path: Path, columns: list[tuple[Element, str]], elements: Sequence[Element]
) -> None:
    """An element that was forgotten would keep its peak all day. A battery may just be idle."""
    given, lacking = set(columns), [f"{it}/p_mw" for it, x in columns if (it, "p") not in columns]
    for table, x in dict.fromkeys((it.table, x) for it, x in columns if it.table != "storage"):
        lacking += [
            f"{it}/{'p_mw' if x == 'p' else 'q_mvar'}"
            for it in elements
            if it.table == table and it.is_working and (it, x) not in given
        ]
    if lacking:
        raise InputError(f"{path} lacks the column {shortlist(dict.fromkeys(lacking))}.")


def _check_size(
    path: Path, name: str, element: Element, values: Array, capacity: float
) -> list[str]:
    peak, usual = float(np.abs(values).max()), max(abs(element.power), element.rating)
    has_a_rating = element.table != "load" and element.rating > 0
    text = f"{path}: '{name}' peaks at {peak:g}, where the network has {usual:g} MVA."
    if peak > (OVER_A_RATING * usual if has_a_rating else max(OVER_THE_USUAL * usual, capacity)):
        raise InputError(f"{text} Is it in kW? Profiles are in MW and Mvar.")
    if (
        element.table == "sgen"
        and name.lower().endswith("w")
        and -values.min() > max(values.max(), 0)
    ):
        raise InputError(f"{path}: '{name}' is negative, but generation counts as positive.")
    return [f"{text} It is read as MW."] if usual and peak > DOUBTFUL * usual else []
