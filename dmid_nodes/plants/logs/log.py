"""One agent's own log file."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from dmid_nodes.errors import InputError, shortlist
from dmid_nodes.files.clock_digits import with_colons
from dmid_nodes.files.fills import Fill, find_fills, without
from dmid_nodes.files.long_tables import is_meter_name, mixed_meters, read_columns
from dmid_nodes.files.numbers import read_numbers
from dmid_nodes.files.table import Table
from dmid_nodes.files.time_columns import is_date_name, is_time_name, joined, may_be_time_of_day
from dmid_nodes.files.times import Spelling, Times, read_times, rising_order, without_repeats
from dmid_nodes.files.zones import split_zone, zone_in_heading
from dmid_nodes.identification.outliers import outlying
from dmid_nodes.plants.logs.bag_doubts import Recorded
from dmid_nodes.protocol.agent import Agent, LogAgent
from dmid_nodes.protocol.fit import Samples
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.protocol.timing import SECOND_PASS, Clock, Timing
from dmid_nodes.scenario.plant import AgentSetup
from dmid_nodes.team import Member


@dataclass(frozen=True)
class Log:
    samples: Samples
    lines: np.ndarray
    """Of each sample, in the file."""
    rows: int
    """With those that lack a value."""
    empty_line: int | None
    time_columns: list[str] = field(default_factory=list)
    """Columns that look like times, where the scenario names none."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    restarts: int = 0
    """How often its clock goes back."""
    recorded: Recorded | None = None
    """For a bag."""

    @property
    def clock(self) -> Clock:
        return Clock(self.samples.timing.clock)

    def without_outliers(self) -> tuple[Log, str]:
        """And the lines that went."""
        own = self.samples
        kept = ~outlying(np.vstack([own.inputs, own.outputs]))
        samples = Samples(own.labels[kept], own.inputs[:, kept], own.outputs[:, kept], own.timing)
        gone = shortlist(map(str, self.lines[~kept]))
        return replace(self, samples=samples, lines=self.lines[kept]), gone


@dataclass(frozen=True)
class LogFile(AgentSetup):
    path: str
    time: Sequence[str] = ()
    date_order: str = ""
    decimal: str = ""
    zone: str = ""
    time_unit: str = ""
    literal: bool = False
    """Takes no date from a column that is not named, and no zone from a heading."""
    where: Mapping[str, str] = field(default_factory=dict)
    """The cells that mark the agent's own rows, by their columns."""
    fill: Sequence[float] | None = None
    """The numbers that stand for no reading. With None they are sought."""
    place: ClassVar[str] = "line"

    def agent(self, seat: Seat, *, stepped: bool) -> Agent:
        log, gone = self.read(seat.member), ""
        if seat.settings.outliers == "drop":
            log, gone = log.without_outliers()
        agent = LogAgent(seat, log.samples, log.rows - len(log.samples.labels))
        if gone:
            name = Path(self.path).name
            agent.health.warn(
                "outliers", f"Gross outliers were dropped from {name}, {self.place} {gone}."
            )
        return agent

    def read(self, member: Member) -> Log:
        """Labels the rows by their time, or else by position. Incomplete ones are left out."""
        names = [*member.inputs, *member.outputs]
        table = read_columns(
            Path(self.path),
            names,
            self.time,
            self.where,
            lambda it: is_time_name(it) or is_meter_name(it),
        )
        written = read_numbers(table, names, self.decimal)
        cleared, warnings = self.without_fills(
            list(written),
            [f"'{name}' of {member.name}" for name in names],
            lambda k: [*written[:k], *written[k + 1 :]],
        )
        values = np.reshape(cleared, written.shape)
        for k, name in enumerate(names):
            if np.isnan(values[k]).all():
                held = "errors" if np.isnan(written[k]).all() else "fill values"
                raise InputError(
                    f"{self.path}: the column '{name}' is empty, or holds only {held}."
                )
        unnamed = [
            it for it in table.columns if is_time_name(it) and it not in (*names, *self.time)
        ]
        warnings += self._mixing(table, names, unnamed)
        count, notes = len(table.lines), list(table.notes)
        if self.time:
            table, name, times = self._times(table, names, unnamed)
            times = replace(times, labels=times.labels + SECOND_PASS * times.again)
            rows = rising_order(table, name, times, values)
            labels, every = times.labels[rows], np.unique(times.labels[times.present])
            timing = Timing.of(every, times.clock)
            count -= int(np.sum(~without_repeats(table, [name, *names])))
        else:
            if _ends_in_totals(values):
                notes.append(f"{self.path}, line {table.lines[-1]}: skipped as totals.")
                count -= 1
            labels = rows = np.flatnonzero(np.isfinite(values[:, :count]).all(axis=0))
            timing = Timing()
        inputs, outputs = np.split(values[:, rows], [len(member.inputs)])
        samples, lines = Samples(labels, inputs, outputs, timing), np.array(table.lines)[rows]
        unnamed = [] if self.time else unnamed
        return Log(samples, lines, count, table.empty_line, unnamed, notes, warnings)

    def without_fills(
        self,
        signals: Sequence[np.ndarray],
        names: Sequence[str],
        beside: Callable[[int], Sequence[np.ndarray]],
    ) -> tuple[list[np.ndarray], list[str]]:
        """With NaN for fill values, and warnings. `beside` gives the others at one's times."""
        if self.fill is None:
            fills = [find_fills(it, beside(k)) for k, it in enumerate(signals)]
            # A list ends the search in all of the agent's signals, so it must have what each holds.
            listed = ", ".join(dict.fromkeys(f"{it.value:.10g}" for own in fills for it in own))
            remedy = (
                " To decide yourself, list the agent's fill values: "
                f"fill: [{listed}], or fill: [] for none."
            )
        else:
            fills, remedy = [[Fill(it, is_sure=True) for it in self.fill]] * len(signals), ""
        results = list(map(without, fills, signals, names))
        warnings = [f"{self.path}: {it}{remedy}" for _, own in results for it in own]
        return [it for it, _ in results], warnings

    def _mixing(self, table: Table, signals: list[str], unnamed: list[str]) -> list[str]:
        """Meters whose times differ, or are not named, would pass for one."""
        if not (mixed := mixed_meters(table, signals, [*self.time, *unnamed])):
            return []
        name, first = mixed
        return [
            f"{self.path}: the rows differ under '{name}', yet are read as one device's. If the "
            f"table is in long form, pick the agent's own, as in where: {{{name}: {first}}}."
        ]

    def _times(
        self, table: Table, signals: list[str], unnamed: list[str]
    ) -> tuple[Table, str, Times]:
        headings = (zone_in_heading(name) for name in self.time if not self.literal)
        zone = split_zone(self.zone)[0] if self.zone else next(filter(None, headings), None)
        spelling = Spelling(self.date_order, self.decimal, zone, self.time_unit)

        def read(names: Sequence[str]) -> tuple[Table, str, Times]:
            whole, name = joined(table, names)
            return (
                whole,
                name,
                read_times(whole, name, spelling, without_repeats(whole, [name, *signals])),
            )

        if len(self.time) == 1 and not self.time_unit and may_be_time_of_day(self.time[0]):
            table = with_colons(table, self.time[0], expected=False)
        found = read(self.time)
        dates = [name for name in unnamed if is_date_name(name)]
        if found[2].clock == Clock.TIME_OF_DAY and len(dates) == 1 and not self.literal:
            try:
                return read([*dates, *self.time])
            except InputError as error:
                if "is ambiguous" in str(error) and len(set(table.columns[dates[0]])) > 1:
                    raise
        return found


def _ends_in_totals(values: np.ndarray) -> bool:
    """A closing row with no label: the sum of all above it, in every column."""
    sums, last = np.nansum(values[:, :-1], axis=1), values[:, -1]
    stands_out = np.any(np.abs(last) > np.nanmax(np.abs(values[:, :-1]), axis=1, initial=0))
    return values.shape[1] > 5 and bool(stands_out and np.allclose(last, sums, 1e-3, 0))
