"""Whole commands, with their start-up and their report, against real time."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import header, row, run, scratch
from benchmarks.feeders import FIELD, SHARED, plan_for


def _timed(name: str, scenario: object, transport: str, **arguments: object) -> str:
    start = time.perf_counter()
    summary = run(scenario, transport=transport, **arguments)
    took = time.perf_counter() - start
    assert not summary["failure"], summary["failure"]
    return row(
        name, f"`{transport}`", f"{took:.0f}", f"{summary['settings']['duration'] / took:.0f}"
    )


def measure(out: Path) -> Iterator[str]:
    yield header("run", "transport", "seconds", "times real time")
    for transport in ("ros", "processes"):
        yield _timed("half an hour of `ieee37`", "ieee37", transport)
    online = FIELD | {"control": "online"}
    yield _timed("two hours of it in the field, online", "ieee37", "ros", **online)
    if SHARED.is_dir():
        with scratch() as folder:
            plan_for("IEEE 123", folder, {})
            yield _timed("half an hour of IEEE 123", folder / "scenario.yaml", "ros")
