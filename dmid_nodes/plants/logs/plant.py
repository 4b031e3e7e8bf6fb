"""`kind: logs`: each agent fits its own file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dmid_nodes.drivers.wiring import is_bound, read_signals
from dmid_nodes.errors import InputError
from dmid_nodes.files.document import Entry
from dmid_nodes.files.number_times import UNITS
from dmid_nodes.files.schema import a_choice, a_list, a_number, a_text, by_name, either
from dmid_nodes.files.zones import split_zone
from dmid_nodes.identification.filters import SHORTEST_SETTLING
from dmid_nodes.plants.logs.bag import BagFile, is_bag
from dmid_nodes.plants.logs.log import LogFile
from dmid_nodes.plants.logs.matching import common_rows, read_alike
from dmid_nodes.scenario.description import read_member
from dmid_nodes.scenario.plant import SETTLING_KEY, AgentSetup, Inspection, Plant, Population
from dmid_nodes.scenario.samples import require_samples
from dmid_nodes.settings import Settings, parse_number
from dmid_nodes.team import Member, Team

_CHOICES = {"date_order": ("dmy", "mdy"), "decimal": ("point", "comma"), "time_unit": UNITS}
_OPTIONS = {
    "time": a_list(
        a_text(),
        "The column by which rows are matched. It may be several, like `[date, time]`, "
        "`[year, month, day, hour]` or `[sec, nanosec]`.",
    ),
    "zone": a_text("Like `Europe/Berlin` or `+01:00`, for times with no zone or an ambiguous one."),
    "time_unit": a_choice(
        _CHOICES["time_unit"], "For numbers that do not show their unit. `none` is a plain count."
    ),
    "date_order": a_choice(
        _CHOICES["date_order"], "Where neither a date in the file nor its heading settles it."
    ),
    "decimal": a_choice(_CHOICES["decimal"], "Where no number in the file settles it."),
    "fill": a_list(
        a_number(), "The numbers that stand for a missing reading. By default they are sought."
    ),
    "period": a_number("For a bag, the seconds between samples."),
}
_AGENT_KEYS = {
    "log": a_text("Its own CSV, `.xlsx` or Parquet file, or its bag."),
    **{
        key: either(
            f"The columns that hold its {key}. For a bag, each name may have a topic and a field.",
            a_list(a_text()),
            by_name({}),
        )
        for key in ("inputs", "outputs")
    },
    "where": by_name(a_text(), "In a long table, the cells that mark its own rows, by column."),
}

_UNIT = "It is in seconds, unless the times are plain numbers with no unit."


@dataclass(frozen=True)
class LogPlant(Plant[Settings]):
    kind = "logs"
    takes = ("lags", "outliers", "pace")
    keys = _OPTIONS | SETTLING_KEY
    agent_keys, required_keys = _AGENT_KEYS | _OPTIONS, ("log",)
    device_types = (LogFile, BagFile)

    def read_agent(self, entry: Entry, keys: dict[str, Entry]) -> tuple[Member, AgentSetup]:
        path = entry.require(keys, "log").file()
        if is_bag(Path(path)):
            return _bag_agent(entry, keys, path)
        if is_bound(keys) or "period" in entry.mapping():
            raise entry.error(f"topics and period are for a bag, and {path} is none.")
        member = read_member(entry, keys)
        options: dict[str, Any] = {
            key: keys[key].choice(known) for key, known in _CHOICES.items() if key in keys
        }
        if "decimal" in options:
            options["decimal"] = "." if options["decimal"] == "point" else ","
        if "time" in keys:
            options["time"] = [item.text() for item in keys["time"].items()]
        if "zone" in keys:
            options["zone"] = _zone(keys["zone"])
        if "where" in keys:
            options["where"] = {name: it.text() for name, it in keys["where"].mapping().items()}
        return member, LogFile(path, fill=_fill(keys), **options)

    def populate(self, listed: dict[Member, AgentSetup], given: Mapping[str, Any]) -> Population:
        return Population(self, listed)

    def inspect(
        self, team: Team, local: Mapping[Member, AgentSetup], settings: Settings
    ) -> Inspection:
        files = {member: it for member, it in local.items() if isinstance(it, LogFile)}
        logs, warnings = read_alike(files, whole_team=len(files) == len(team.members))
        for file, log in logs.values():
            rows = np.arange(len(log.samples.labels))
            require_samples(team, settings, rows, file.path, too_many_matters=False)
        timing, common = common_rows(logs)
        where = f"The rows that {next(iter(files.values())).path} and the other logs have in common"
        _, ticks, sample_time = timing.sequence(common)
        if settings.settling > (span := len(ticks) * (sample_time or 1)):
            unit = "" if sample_time else " rows, since the logs have no times"
            raise InputError(
                f"{where} span only {span:,.6g}{unit}, which is less than settling. {_UNIT}"
            )
        if 0 < (count := settings.settling / (sample_time or 1)) < SHORTEST_SETTLING / 3:
            warnings.append(
                f"settling is only {count:.2g} rows, so the model is judged over no more than "
                f"{SHORTEST_SETTLING:g}. {_UNIT}"
            )
        notes = [note for _, log in logs.values() for note in log.notes]
        if settings.settling and not sample_time:
            notes.append("The logs have no time column, so settling counts rows.")
        return Inspection(
            require_samples(team, settings, ticks, where),
            {member: file for member, (file, _) in logs.items()},
            list(dict.fromkeys(notes)),
            [*(text for _, log in logs.values() for text in log.warnings), *warnings],
            {member: log.samples for member, (_, log) in logs.items()},
        )


def _bag_agent(entry: Entry, keys: dict[str, Entry], path: str) -> tuple[Member, AgentSetup]:
    entry.mapping(["key", "public_key", "log", "inputs", "outputs", "period", "fill"])
    if not is_bound(keys):
        return read_member(entry, keys), BagFile(path, fill=_fill(keys))
    # The keys for control are let be, so that the agents of a live scenario can be pasted.
    member, bindings, _ = read_signals(entry, keys, ["command"], ["target"])
    period = keys["period"].positive() if "period" in keys else 0.0
    return member, BagFile(
        path, bindings=list(map(asdict, bindings)), period=period, fill=_fill(keys)
    )


def _fill(keys: dict[str, Entry]) -> list[float] | None:
    if "fill" not in keys:
        return None
    with keys["fill"].blamed():
        return [parse_number("fill", it.text()) for it in keys["fill"].items()]


def _zone(entry: Entry) -> str:
    try:
        zone, rest = split_zone(entry.text())
    except ValueError:
        zone, rest = None, ""
    if rest or not zone:
        raise entry.error("zone must be a place like Europe/Berlin, or an offset like +01:00.")
    return entry.text()
