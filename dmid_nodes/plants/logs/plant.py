"""`kind: logs`: each agent fits its own file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from dmid_nodes.errors import InputError
from dmid_nodes.files.document import Entry
from dmid_nodes.files.times import Clock
from dmid_nodes.plants.logs.log import Log, LogFile
from dmid_nodes.scenario.description import read_member
from dmid_nodes.scenario.plant import Device, Plant, Population
from dmid_nodes.scenario.samples import require_samples
from dmid_nodes.settings import Settings
from dmid_nodes.team import Member, Team

_OPTIONS = ("time", "date_order", "decimal")


@dataclass(frozen=True)
class LogPlant(Plant[Settings]):
    kind = "logs"
    takes = ("lags",)
    keys = _OPTIONS
    agent_keys = ("log", "inputs", "outputs", *_OPTIONS)
    device_types = (LogFile,)

    def read_agent(self, entry: Entry, keys: dict[str, Entry]) -> tuple[Member, Device]:
        member, options = read_member(entry, keys), {}
        if "time" in keys:
            options["time"] = keys["time"].text()
        if "date_order" in keys:
            options["date_order"] = keys["date_order"].choice(["dmy", "mdy"])
        if "decimal" in keys:
            is_point = keys["decimal"].choice(["point", "comma"]) == "point"
            options["decimal"] = "." if is_point else ","
        return member, LogFile(entry.require(keys, "log").file(), **options)

    def populate(self, listed: dict[Member, Device], given: Mapping[str, Any]) -> Population:
        return Population(self, listed)

    def check_data(self, team: Team, local: Mapping[Member, Device], settings: Settings) -> int:
        logs = [
            (it.path, it.read(member)) for member, it in local.items() if isinstance(it, LogFile)
        ]
        for path, log in logs:
            _check_matchable(path, log, *logs[0])
            _check_matchable(*logs[0], path, log)
            require_samples(team, settings, log.samples.labels, path, too_many_matters=False)
        common = reduce(np.intersect1d, (log.samples.labels for _, log in logs))
        where = f"The rows that {logs[0][0]} and the other logs have in common"
        return require_samples(team, settings, common, where)


def _check_matchable(path: str, log: Log, other_path: str, other: Log) -> None:
    if log.clock != other.clock:
        raise InputError(
            f"{path} has {log.clock}, but {other_path} has {other.clock}. "
            "Rows can be matched only by times of one kind."
        )
    if log.clock == Clock.POSITION and log.empty_line and log.rows < other.rows:
        raise InputError(
            f"{path}, line {log.empty_line}: this empty row is ambiguous, since {other_path} has "
            "more rows. Write NaN for a missing sample, or name a time column."
        )
