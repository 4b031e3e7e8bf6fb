"""Compares the logs on one host before a run, and settles how each is to be read."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from dmid_nodes.errors import InputError, shortlist
from dmid_nodes.files.daylight import moment, skipped_hours
from dmid_nodes.plants.logs.bag_doubts import recording_doubts
from dmid_nodes.plants.logs.log import Log, LogFile
from dmid_nodes.protocol.timing import HOUR, SECOND_PASS, Clock, Timing
from dmid_nodes.team import Member

Logs = dict[Member, tuple[LogFile, Log]]
_REMEDIES = {
    (Clock.LOCAL, Clock.ZONED): "Give the zone of the former, as in zone: Europe/Berlin.",
    (Clock.NUMBER, Clock.LOCAL): "For serial dates, set time_unit: excel.",
    (Clock.TIME_OF_DAY, Clock.LOCAL): "List the date's column too, as in time: [date, time].",
}


def read_alike(files: Mapping[Member, LogFile], *, whole_team: bool) -> tuple[Logs, list[str]]:
    """The logs, with times of one kind; and warnings."""
    logs = {member: (file, file.read(member)) for member, file in files.items()}
    for change in (_as_serial_dates, _as_written) if whole_team else ():
        if len(_clocks(logs)) > 1 and len(_clocks(changed := _reread(logs, change))) == 1:
            logs = changed
    paths = {log.clock: file.path for file, log in logs.values()}
    if len(paths) > 1:
        one, other = sorted(paths)[:2]
        raise InputError(
            f"{paths[one]} has {one!s}, but {paths[other]} has {other!s}. Rows can be matched only "
            f"by times of one kind. {_REMEDIES.get((one, other), '')}".strip()
        )
    _require_same_restarts(logs)
    if Clock.POSITION in paths:
        return _by_position(logs, whole_team=whole_team)
    bags = {it.name: log.recorded for it, (_, log) in logs.items() if log.recorded}
    doubts = recording_doubts(bags, whole_team=whole_team and len(bags) == len(logs))
    if Clock.LOCAL in paths:
        doubts += dict.fromkeys(_daylight_warnings(logs))
    return logs, doubts


def common_rows(logs: Logs) -> tuple[Timing, np.ndarray]:
    """What the agents' roll call will find."""
    leader = max((log.samples for _, log in logs.values()), key=lambda it: it.timing)
    held = [log.samples.nearest(leader.labels, leader.timing)[1] for _, log in logs.values()]
    return leader.timing, leader.labels[np.all(held, axis=0)]


def _require_same_restarts(logs: Logs) -> None:
    if len(owners := {log.restarts: (it, file) for it, (file, log) in logs.items()}) > 1:
        (one, file), (other, _) = owners[max(owners)], owners[min(owners)]
        raise InputError(
            f"{file.path}: the clock of {one.name} goes back more often than that of {other.name}, "
            "so their samples cannot be matched. Cut the bag to one stretch of the clock."
        )


def _clocks(logs: Logs) -> set[Clock]:
    return {log.clock for _, log in logs.values()}


def _as_serial_dates(file: LogFile, log: Log) -> LogFile:
    return replace(file, time_unit=file.time_unit or "excel") if log.clock == Clock.NUMBER else file


def _as_written(file: LogFile, log: Log) -> LogFile:
    return replace(file, literal=True, time_unit=file.time_unit or "none")


def _by_own_times(file: LogFile, log: Log) -> LogFile:
    return replace(file, time=log.time_columns) if log.time_columns else file


def _reread(logs: Logs, change: Callable[[LogFile, Log], LogFile]) -> Logs:
    """Unchanged, if any log cannot be read in the new way."""
    with suppress(InputError):
        files = {member: change(*pair) for member, pair in logs.items()}
        return {
            it: logs[it] if file == logs[it][0] else (file, file.read(it))
            for it, file in files.items()
        }
    return logs


def _by_position(logs: Logs, *, whole_team: bool) -> tuple[Logs, list[str]]:
    """Rows are matched by position unless the logs' own times prove that wrong."""
    longest_file, longest = max(logs.values(), key=lambda it: it[1].rows)
    columns = shortlist(
        dict.fromkeys(f"'{it}'" for _, log in logs.values() for it in log.time_columns)
    )
    advice = f"Name their column {columns} under time:." if columns else "Name a time column."
    timed = _reread(logs, _by_own_times)
    has_times = whole_team and len(clocks := _clocks(timed)) == 1 and Clock.POSITION not in clocks
    shortest = min(log.rows for _, log in logs.values())
    if has_times and _agree_row_by_row(logs, timed):
        return logs, []
    if has_times and shortest < longest.rows and len(common_rows(timed)[1]) > shortest / 2:
        return timed, [f"The logs differ in length, so their rows were matched by time. {advice}"]
    for file, log in logs.values():
        if log.empty_line and log.rows < longest.rows:
            raise InputError(
                f"{file.path}, line {log.empty_line}: this empty row is ambiguous, since "
                f"{longest_file.path} has more rows. Write NaN for a missing sample, or name a "
                "time column."
            )
    if shortest < longest.rows:
        doubt = f"have {shortest:,} to {longest.rows:,} rows"
    elif columns:
        doubt = "have times that differ" if has_times else "have times"
    else:
        return logs, []
    return logs, [f"The logs {doubt}, yet are matched by position from their first rows. {advice}"]


def _agree_row_by_row(logs: Logs, timed: Logs) -> bool:
    timing, labels = common_rows(timed)
    positions = []
    for member, (_, log) in logs.items():
        by_time = timed[member][1]
        lines = by_time.lines[by_time.samples.nearest(labels, timing)[0]]
        positions.append(
            log.samples.labels[np.searchsorted(log.lines, lines).clip(max=len(log.lines) - 1)]
        )
    return len(labels) > 0 and all(np.array_equal(it, positions[0]) for it in positions)


def _daylight_warnings(logs: Logs) -> Iterator[str]:
    """A log that keeps standard time is an hour off one that does not, for half the year."""
    changes = {}
    for file, log in logs.values():
        labels = log.samples.labels
        again = labels >= SECOND_PASS // 2
        found = [*skipped_hours(labels[~again]), *(labels[again] - SECOND_PASS)]
        changes[file.path] = labels[~again], {moment(it).date(): it for it in found}
    for path, (_, days) in changes.items():
        for other, (labels, own) in changes.items():
            for day in days.keys() - own.keys():
                if np.any(np.abs(labels - days[day]) < HOUR / 2):
                    yield (
                        f"On {day} the clock of {Path(path).name} seems to change for daylight "
                        f"saving, and that of {Path(other).name} does not. "
                        "If so, set zone: for each."
                    )
