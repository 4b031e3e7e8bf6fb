"""Whole days behind a protected transformer: SimBench's rural grid, and the village."""

from __future__ import annotations

import io
import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from benchmarks.common import chosen, header, row, scratch
from benchmarks.feeders import SHARED
from benchmarks.field import span
from dmid_nodes.commands.run import run_in_memory
from dmid_nodes.devices.schedule import DAY
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.plants.grid.loading import means_over
from dmid_nodes.plants.grid.study import GridStudy
from dmid_nodes.report.results import Results
from dmid_nodes.scenario.plan import make_plan
from dmid_nodes.scenario.prepare import prepare

SIMBENCH = {
    "network": SHARED / "simbench/rural1.json",
    "profiles": SHARED / "simbench/rural1_clear.csv",
    "protect": ["transformers"],
    "period": 10,
}
SEEDS = (0, 1, 2, 3, 4)
CAP_TIMES = 288


class Case(NamedTuple):
    plant: Mapping[str, Any]
    objective: str = "energy"
    hours: float = 24


CASES = {
    "SimBench": Case(SIMBENCH),
    "SimBench, batteries": Case(SIMBENCH | {"batteries": "all"}),
    "SimBench, 60 s": Case(SIMBENCH | {"period": 60}),
    "SimBench, fair": Case(SIMBENCH, "fair"),
    # Until the last of the evening's cars has left.
    "village": Case({"network": "village", "period": 10}, hours=32),
}


def write_day(folder: Path, case: Case, **arguments: object) -> Path:
    duration = round(case.hours * DAY / 24 / case.plant["period"])
    scenario = {"version": 2, "plant": {"kind": "grid", **case.plant}, "objective": case.objective}
    scenario |= {"conditions": "field", "start": "00:00", "duration": duration, **arguments}
    (path := folder / "day.yaml").write_text(json.dumps(scenario, default=str))
    return path


def _study(folder: Path, case: Case, **arguments: object) -> GridStudy:
    texts = {"transport": "memory", "out": str(folder / "out")}
    plan = make_plan(KINDS, str(write_day(folder, case, **arguments)), texts)
    prepare(plan)
    run_in_memory(plan)
    study = plan.plant.study(Results(plan.settings))
    assert isinstance(study, GridStudy)
    return study


def _figures(study: GridStudy) -> dict[str, float]:
    scores, period = study.scores(), study.grid.settings.period
    shares, available = scores["curtailed_share_by_agent"].values(), scores["available_kwh"]
    return {
        "left": scores["overload_kvah"] / scores["overload_kvah_uncontrolled"],
        "minute": scores["loading_max_minute"],
        "curtailed": scores["curtailed_kwh"] / available,
        "least": scores["least_curtailed_kwh"] / available,
        "spread": 100 * (max(shares) - min(shares)),
        "unserved": scores["unserved_kwh"],
        "highest": float(means_over(study.voltages, 600 / period).max()),
        "lowest": float(means_over(study.voltages, 600 / period).min()),
    }


def best_cap(study: GridStudy) -> float:
    """The share curtailed under the highest cap, alike for all inverters, that holds the rating.

    It is tuned on this very day, and has only to hold at 288 moments. Voltages are left free.
    """
    grid, flow = study.grid, study.grid.flow
    steps = np.linspace(0, len(study.powers) - 1, CAP_TIMES).astype(int).tolist()

    def excess(cap: float) -> float:
        worst = 0.0
        for step in steps:
            powers = grid.uncontrolled(step)
            powers[:, 0] = np.minimum(powers[:, 0], cap * grid.ratings)
            grid.solve(step, powers)
            worst = max(worst, flow.branches.loadings(flow.terminals()).max())
        return worst - 1

    caps = brentq(excess, 0.1, 1, xtol=1e-4) * grid.ratings
    return float((study.available - caps).clip(0).sum() / study.available.sum())


def outcome(name: str, seed: int) -> tuple[dict[str, float], dict[str, float]]:
    """Of a first day, and of another with the first one's model."""
    with scratch() as folder, redirect_stderr(io.StringIO()):
        study = _study(folder, CASES[name], seed=seed)
        first = _figures(study) | ({"cap": best_cap(study)} if name == "SimBench" else {})
        shutil.move(folder / "out", folder / "learned")
        return first, _figures(_study(folder, CASES[name], seed=seed + 100, models="learned"))


def measure(out: Path, seeds: Sequence[int] = SEEDS, only: Sequence[str] = ()) -> Iterator[str]:
    yield header(
        "case",
        "day",
        "overload left",
        "highest minute",
        "curtailed",
        "over the least",
        "spread of shares, points",
        "unserved, kWh",
        "ten-minute voltages, pu",
    )
    caps = []
    with ProcessPoolExecutor(2) as pool:
        futures = {it: [pool.submit(outcome, it, k) for k in seeds] for it in chosen(CASES, only)}
        for name, own in futures.items():
            days = zip(*(it.result() for it in own), strict=True)
            for day, each in zip(("first", "second"), days, strict=True):
                all_of = {key: np.array([it[key] for it in each]) for key in each[0]}
                caps += all_of.get("cap", np.zeros(0)).tolist()
                is_plain = "batteries" not in CASES[name].plant and name != "village"
                yield row(
                    name,
                    day,
                    span(all_of["left"].tolist(), ".2%"),
                    span(all_of["minute"].tolist(), ".0%"),
                    span(all_of["curtailed"].tolist(), ".1%"),
                    span((all_of["curtailed"] / all_of["least"]).tolist(), ".2f")
                    if is_plain
                    else "",
                    span(all_of["spread"].tolist(), ".1f"),
                    span(all_of["unserved"].tolist(), ".1f") if name == "village" else "",
                    f"{all_of['lowest'].min():.3f} to {all_of['highest'].max():.4f}",
                )
    if caps:
        yield f"\nThe best fixed cap curtails {span(caps, '.1%')}."
