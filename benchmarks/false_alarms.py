"""Sound runs from a cold start, in which no agent may name a fault."""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.common import chosen, header, row, scratch
from benchmarks.faults import simulate
from benchmarks.feeders import plan_for
from dmid_nodes.commands.run import run_in_memory
from dmid_nodes.report.results import Results
from dmid_nodes.scenario.prepare import prepare

STILL = {"voltage_noise": 0, "power_noise": 0, "load_wander": 0, "upstream_wander": 0}
QUIET = {"voltage_noise": 5e-5, "load_wander": 0.002, "upstream_wander": 2e-5}
WHOLE_VOLTS = {"voltage_resolution": 0.0043}
CLOUDS = {"irradiance": "cloudy"}
DAY = {"start": "00:00"}


class Case(NamedTuple):
    plant: str
    period: float
    hours: float
    arguments: Mapping[str, Any] = {}


CASES = {
    "clouds": Case("IEEE 37", 1, 2, CLOUDS | {"control": "online"}),
    "dusk, quiet sensors": Case("IEEE 37", 1, 2, {"start": "17:00", "conditions": QUIET}),
    "no noise": Case("IEEE 37", 1, 1, CLOUDS | {"conditions": STILL}),
    "whole volts": Case("IEEE 37", 1, 1, {"conditions": QUIET | WHOLE_VOLTS}),
    "slow devices": Case(
        "IEEE 37", 1, 1, {"conditions": {"response": [1, 15, 60], "delay": [1, 9]}}
    ),
    "ten samples a second": Case("IEEE 37", 0.1, 0.15, CLOUDS),
    "a day with no report of the sun": Case(
        "IEEE 37", 10, 24, CLOUDS | DAY | {"conditions": {"reports_available": False}}
    ),
    "unbalanced": Case("IEEE 37, unbalanced", 10, 24, CLOUDS | DAY),
    "village": Case("village", 30, 48),
    "village, clouds": Case("village", 30, 48, CLOUDS | {"control": "online", "seed": 1}),
    "village, quiet sensors": Case("village", 10, 24, {"conditions": QUIET | WHOLE_VOLTS}),
    "village, no noise": Case("village", 30, 48, CLOUDS | {"conditions": STILL}),
    "robots": Case("robots", 1, 1, {"control": "online"}),
}


def alarms(case: Case) -> list[dict[str, Any]]:
    given = {"conditions": "field", "duration": round(case.hours * 3600 / case.period)}
    with scratch() as folder, redirect_stderr(io.StringIO()):
        if case.plant in ("village", "robots"):
            plant = (
                {"kind": "robots"}
                if case.plant == "robots"
                else {"kind": "grid", "network": "village"}
            )
            scenario = {"plant": plant | {"period": case.period}, **given, **case.arguments}
            return simulate(scenario, folder).faults
        arguments = {"objective": "energy", "start": "12:00", **given, **case.arguments}
        prepare(plan := plan_for(case.plant, folder, arguments, period=case.period))
        run_in_memory(plan)
        return Results(plan.settings).faults


def measure(out: Path, only: Sequence[str] = ()) -> Iterator[str]:
    cases = chosen(CASES, only)
    yield header("case", "plant", "period, s", "hours", "faults named")
    with ProcessPoolExecutor() as pool, (out / "false_alarms.txt").open("w") as log:
        for (name, case), faults in zip(
            cases.items(), pool.map(alarms, cases.values()), strict=True
        ):
            print(*(f"{name}: {it}" for it in faults), sep="\n", file=log, flush=True)
            kinds = ", ".join(
                f"{n} {kind}" for kind, n in Counter(it["kind"] for it in faults).items()
            )
            yield row(name, case.plant, f"{case.period:g}", f"{case.hours:g}", kinds or "none")
