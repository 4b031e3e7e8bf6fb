"""Irradiance and load over the day: seeded synthetic ones, or a user's CSV file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from dmid_nodes.errors import InputError, shortlist, suggest
from dmid_nodes.files.cells import is_missing, is_number
from dmid_nodes.files.numbers import read_numbers
from dmid_nodes.files.table import Table, read_table
from dmid_nodes.files.text import fold
from dmid_nodes.files.time_columns import is_date_name, is_time_name, joined, part_of
from dmid_nodes.files.times import DAY, read_times, rising_order
from dmid_nodes.plants.grid.setup import SKIES, GridSettings
from dmid_nodes.protocol.timing import SECOND, Clock

FULL_SUN = 1000.0
SOLAR_NOON = 13 * 3600
DAY_SECONDS = 86_400
_GRID = np.arange(0.0, DAY_SECONDS, 5.0)
_UNITS = {1: "s sec secs second seconds", 60: "min mins minute minutes", 3600: "h hr hour hours"}
_TIME_WORDS = {
    "time",
    "timestamp",
    "datetime",
    "second",
    "seconds",
    "minute",
    "minutes",
    "hour",
    "hours",
}


class Quantity(NamedTuple):
    built_in: tuple[str, ...]
    headings: str
    unit: str
    peaks: tuple[float, float]
    """The range in which its highest value is expected."""


_OTHER_QUANTITIES = "temp|wind|humid|pressure|dni|dhi|diffuse|direct|volt"
_IRRADIANCE = Quantity(SKIES, "ghi|irradian|global|poa|insolation", "W/m2", (50, 1600))
_LOAD = Quantity(("synthetic",), "load|demand|mult", "multiples of the network's loads", (0.01, 5))


@dataclass(frozen=True)
class Profile:
    """Linear between its points. A synthetic one repeats every day."""

    seconds: np.ndarray
    values: np.ndarray
    synthetic: bool
    doubts: Sequence[str] = ()

    def at(self, second: float) -> float:
        moment = second % DAY_SECONDS if self.synthetic else second
        return float(np.interp(moment, self.seconds, self.values))


def start_second(settings: GridSettings) -> int:
    time = re.fullmatch(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d))?", settings.start)
    if not time:
        raise InputError(f"start must be a time of day like 13:20, not '{settings.start}'.")
    return 3600 * int(time[1]) + 60 * int(time[2]) + int(time[3] or 0)


def irradiance(settings: GridSettings) -> Profile:
    """In W/m2."""
    if settings.irradiance not in SKIES:
        return _from_file(settings.irradiance, _IRRADIANCE, settings)
    sun = FULL_SUN * np.cos((_GRID - SOLAR_NOON) / DAY_SECONDS * 2 * np.pi).clip(0)
    if settings.irradiance == "cloudy":
        cover = 1 / (1 + np.exp(-4 * _wander(settings.seed, stream=1, seconds=45)))
        sun *= 1 - 0.6 * cover
    return Profile(_GRID, sun, synthetic=True)


def load(settings: GridSettings, typical: float) -> Profile:
    """As a multiple of the network's loads. The synthetic one wanders by 5% around `typical`."""
    if settings.load != "synthetic":
        return _from_file(settings.load, _LOAD, settings)
    values = typical * (1 + 0.05 * _wander(settings.seed, stream=2, seconds=120))
    return Profile(_GRID, values, synthetic=True)


def _wander(seed: int, stream: int, seconds: float) -> np.ndarray:
    """Smooth noise of unit variance."""
    white = np.random.default_rng([seed, stream]).standard_normal(len(_GRID))
    smooth = gaussian_filter1d(white, seconds / _GRID[1], mode="wrap")
    return smooth / smooth.std()


def _from_file(source: str, quantity: Quantity, settings: GridSettings) -> Profile:
    """`source` is a path, or path#column."""
    file, _, column = (source, "", "") if Path(source).exists() else source.rpartition("#")
    path = Path(file or source)
    if not path.suffix and not path.exists():
        raise InputError(
            f"'{path.name}' is no file or profile. {suggest(path.name, quantity.built_in)}"
        )
    clock, candidates = _columns(read_table(path))
    column, doubts = (column, []) if file and column else _choose(path, candidates, quantity)
    table, time = joined(read_table(path, [*clock, column]), clock)

    (values,) = read_numbers(table, [column])
    times = read_times(table, time)
    rows = rising_order(table, time, times, values[None])
    if not len(rows):
        raise table.error(0, column, "the whole column is empty.")
    labels = times.labels[rows] + times.zone_offset
    if times.clock == Clock.NUMBER:
        seconds = labels / SECOND * _unit(table, time)
    else:
        seconds = (labels - labels[0] // DAY * DAY) / SECOND

    start = start_second(settings)
    first, last = start + settings.first_step, start + settings.duration - 1
    if first < seconds[0] or last > seconds[-1]:
        raise InputError(
            f"{path} covers {_clock(seconds[0])} to {_clock(seconds[-1])}, but the run needs "
            f"{_clock(first)} to {_clock(last)}. Change start:= or duration:=."
        )
    if not quantity.peaks[0] <= (peak := values[rows].max()) <= quantity.peaks[1]:
        doubts.append(f"{path}: '{column}' peaks at {peak:g}, but is read as {quantity.unit}.")
    return Profile(seconds, values[rows], synthetic=False, doubts=doubts)


def _columns(table: Table) -> tuple[list[str], list[str]]:
    """Those that hold the time, or else the first; and the others that hold numbers."""
    names = list(table.columns)
    parts = [it for it in names if len(_words(it)) == 1 and part_of(it)]
    named = [it for it in names if _words(it) & _TIME_WORDS]
    whole = [it for it in named if it not in parts][:1]
    if len(parts) > 1 and not whole:
        dates = [it for it in names if is_date_name(it) and it not in parts]
        clock = [*dates[:1], *parts]
    else:
        clock = whole or named[:1] or names[:1]
        if re.fullmatch(
            r"\s*\d+:[\d:.]+\s*([AP]M)?", next(iter(table.columns[clock[0]]), ""), re.I
        ):
            clock = [it for it in names if is_date_name(it) and it not in (*clock, *parts)][
                :1
            ] + clock
    place = names.index(clock[-1])
    others = [it for it in (*names[place + 1 :], *names[:place]) if it not in clock]
    numbers = [it for it in others if any(map(is_number, table.columns[it]))]
    numbers += [it for it in others if numbers and all(map(is_missing, table.columns[it]))]
    if not numbers:
        raise InputError(f"{table.path}: a profile needs a column of times and one of numbers.")
    return clock, [it for it in numbers if it not in parts and not is_time_name(it)] or numbers


def _choose(path: Path, candidates: list[str], quantity: Quantity) -> tuple[str, list[str]]:
    likely = [it for it in candidates if re.search(quantity.headings, fold(it))]
    likely = [it for it in likely if not re.search("clear|diffuse|direct", fold(it))] or candidates
    if len(likely) == 1 and re.search(_OTHER_QUANTITIES, fold(likely[0])):
        return likely[0], [f"{path}: the column '{likely[0]}' is read as {quantity.unit}."]
    doubt = (
        f"{path}: taking the column '{likely[0]}', and not {shortlist(likely[1:])}. To be sure, "
        f"write {path.name}#{likely[0]}."
    )
    return likely[0], [doubt] if len(likely) > 1 else []


def _words(name: str) -> set[str]:
    return set(re.findall("[a-z]+", fold(name)))


def _unit(table: Table, time: str) -> int:
    for seconds, names in _UNITS.items():
        if _words(time) & set(names.split()):
            return seconds
    raise table.error(0, time, "the unit is unclear. Call this column second, minute or hour.")


def _clock(second: float) -> str:
    minutes, seconds = divmod(int(second), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
