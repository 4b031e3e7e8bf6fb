"""One agent's own log file."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dmid_nodes.files.numbers import read_numbers
from dmid_nodes.files.table import read_table
from dmid_nodes.files.times import Clock, read_times, rising_order
from dmid_nodes.protocol.agent import Agent, LogAgent
from dmid_nodes.protocol.fit import Samples
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.scenario.plant import Device
from dmid_nodes.team import Member


@dataclass(frozen=True)
class Log:
    samples: Samples
    clock: Clock
    rows: int
    """With those that lack a value."""
    empty_line: int | None


@dataclass(frozen=True)
class LogFile(Device):
    path: str
    time: str = ""
    date_order: str = ""
    decimal: str = ""

    def agent(self, seat: Seat, *, stepped: bool) -> Agent:
        log = self.read(seat.member)
        return LogAgent(seat, log.samples, log.rows - len(log.samples.labels))

    def read(self, member: Member) -> Log:
        """Labels the rows by their time, or else by position. Incomplete ones are left out."""
        time, decimal = self.time, self.decimal
        names = [*member.inputs, *member.outputs]
        table = read_table(Path(self.path), [*names, time] if time else names)
        values = read_numbers(table, names, decimal)
        complete = np.isfinite(values).all(axis=0)
        if time:
            times = read_times(table, time, self.date_order, decimal)
            rows = rising_order(table, time, times, complete)
            labels, clock = times.labels[rows], times.clock
        else:
            labels = rows = np.flatnonzero(complete)
            clock = Clock.POSITION
        inputs, outputs = np.split(values[:, rows], [len(member.inputs)])
        return Log(Samples(labels, inputs, outputs), clock, len(table.lines), table.empty_line)
