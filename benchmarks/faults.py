"""Each kind of fault at each agent in turn, against the same run with none and with no control."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import chosen, header, row, scratch
from dmid_nodes.api import Run
from dmid_nodes.commands.run import run_in_memory
from dmid_nodes.monitoring.faults import Kind
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.report.results import Results
from dmid_nodes.scenario.injections import SIMULATED_FAULTS
from dmid_nodes.scenario.plan import make_plan
from dmid_nodes.scenario.prepare import prepare

Array = np.ndarray
BEGINS, ENDS, LENGTH = 120, 300, 400
"""In samples. It is scored from SETTLING samples after it was named until it ends."""
SETTLING, MEAN_OVER = 30, 20
EFFECT = 0.03
"""A fault has an effect once a true output is off by this share of its range."""
IEEE37 = {"plant": {"kind": "grid", "network": "ieee37"}, "objective": "energy", "start": "12:00"}
VILLAGE = {"plant": {"kind": "grid", "network": "village"}}


class Case(NamedTuple):
    scenario: Mapping[str, Any]
    learning: int
    """Samples in which the model is learned, before any fault."""
    period: float = 1.0
    during: Mapping[str, Any] = {}
    begins: int = BEGINS


CASES = {
    "ieee37": Case(IEEE37, 1800),
    "village at noon": Case(VILLAGE, 5760, 30, {"start": "10:00"}),
    "village in the evening": Case(VILLAGE, 5760, 30, {"start": "18:15"}),
    "robots at rest": Case({"plant": {"kind": "robots"}}, 900),
    "robots on the way": Case({"plant": {"kind": "robots"}}, 900, begins=5),
}


class Trace(NamedTuple):
    excess: Array
    """Samples by true outputs: beyond a limit, as a share of the range. For each robot, its
    markers' distance from their targets, as a share of 0.1 m."""
    outputs: Array
    owners: list[str]
    lost: Mapping[str, Array]
    """By inverter."""
    available: Array
    faults: list[dict[str, Any]]


def simulate(scenario: Mapping[str, Any], folder: Path) -> Results:
    folder.mkdir(exist_ok=True)
    given = {"version": 2, "transport": "memory", "out": "out", "conditions": "field", **scenario}
    (folder / "scenario.yaml").write_text(json.dumps(given, default=str))
    plan = make_plan(KINDS, str(folder / "scenario.yaml"), {})
    with redirect_stderr(io.StringIO()):
        prepare(plan)
        run_in_memory(plan)
    return Results(plan.settings)


def trace(case: Case, **more: object) -> Trace:
    with scratch() as folder:
        results = simulate({**case.scenario, **case.during, "duration": LENGTH, **more}, folder)
        run, nothing = Run(results.folder.root, {}), np.zeros(LENGTH)
        if (markers := results.table("markers.csv")) is not None:
            outputs, targets = np.split(markers / 0.1, 2, axis=1)
            errors = (outputs - targets).reshape(LENGTH, len(results.team.names), -1)
            distances = np.sqrt(2 * np.mean(errors**2, axis=2))
            return Trace(distances, outputs, results.team.names, {}, nothing, results.faults)
        _, *voltages = run.table("voltages.csv").items()
        owners, outputs = (
            [name.split("/")[0] for name, _ in voltages],
            np.array([it for _, it in voltages]).T / 0.1,
        )
        excess = np.maximum(outputs - 10.5, 9.5 - outputs)
        if results.team.flow_limits:
            loading = run.table("loading.csv")
            (flow,) = (it / 2 for name, it in loading.items() if "transformer" in name)
            outputs, excess = np.c_[outputs, flow], np.c_[excess, flow - 0.5]
            owners.append(results.team.names[-1])
        powers = run.table("powers.csv")
        suns = [it.removesuffix("/p_available") for it in powers if it.endswith("/p_available")]
        lost = {it: powers[f"{it}/p_available"] - powers[f"{it}/p"] for it in suns}
        available = sum(powers[f"{it}/p_available"] for it in suns) + nothing
        return Trace(excess.clip(0), outputs, owners, lost, available, results.faults)


@cache
def _references(name: str, models: Path) -> tuple[Trace, Trace]:
    return trace(CASES[name], models=models), trace(CASES[name], control="none")


class Outcome(NamedTuple):
    agent: str
    samples: float
    """Until it is named, from when it began or first had an effect. NaN with neither."""
    healthy: float
    """How much further a healthy output is beyond its limit than with no fault."""
    worse: float
    """How much further any true output is beyond it than with no control."""
    points: float
    """Of curtailment, above the run with no fault."""
    is_over: bool
    blamed: int
    """Faults that were put down to other agents."""


def _means(values: Array) -> Array:
    return (
        values[: len(values) // MEAN_OVER * MEAN_OVER]
        .reshape(-1, MEAN_OVER, values.shape[1])
        .mean(axis=1)
    )


def outcome(name: str, models: Path, kind: str, agent: str) -> Outcome:
    case, (sound, free) = CASES[name], _references(name, models)
    fault = {
        "agent": agent,
        "kind": kind,
        "at": case.begins * case.period,
        "until": ENDS * case.period,
    }
    broken = trace(case, models=models, conditions={"faults": [fault]})
    named = [it["at"] / case.period for it in broken.faults if it["agent"] == agent]
    is_off = np.abs(broken.outputs - sound.outputs).max(axis=1) > EFFECT
    felt = int(np.argmax(is_off)) if is_off[:ENDS].any() else np.inf
    samples = min(named, default=np.inf) - case.begins
    if samples > 60:
        samples = (
            np.nan if felt == np.inf and not named else max(min(named, default=np.inf) - felt, 0)
        )
    span = slice(min(int(min(named, default=case.begins)) + SETTLING, ENDS - MEAN_OVER), ENDS)
    excess, usual, unheld = (_means(it.excess[span]) for it in (broken, sound, free))
    is_healthy = np.array(broken.owners) != agent
    # What a tripped inverter does not give is no curtailment.
    counted = [it for it in broken.lost if it != agent or kind != Kind.TRIP]
    more_lost = sum((broken.lost[it] - sound.lost[it])[span].sum() for it in counted)
    return Outcome(
        agent,
        samples,
        float((excess - usual)[:, is_healthy].max()),
        float((excess - np.maximum(unheld, usual)).max()),
        100 * float(more_lost / (sound.available[span].sum() or 1)),
        all(it["until"] is not None for it in broken.faults),
        sum(it["agent"] != agent for it in broken.faults),
    )


def _row(name: str, kind: str, outcomes: Sequence[Outcome]) -> str:
    felt = [it.samples for it in outcomes if not np.isnan(it.samples)]
    return row(
        name,
        kind,
        f"{sum(it <= 60 for it in felt)} of {len(felt)}",
        f"{max((it for it in felt if it <= 60), default=0):.0f}",
        f"{max(it.healthy for it in outcomes):.1%}",
        f"{max(it.worse for it in outcomes):.1%}",
        f"{max(it.points for it in outcomes):+.1f}",
        sum(not it.is_over for it in outcomes),
        sum(it.blamed for it in outcomes),
    )


def measure(out: Path, only: Sequence[str] = ()) -> Iterator[str]:
    yield header(
        *("case", "fault", "named in time", "samples", "healthy outputs", "against no control"),
        *("curtailment, points", "not trusted again", "others blamed"),
    )
    with scratch() as folder, ProcessPoolExecutor() as pool, (out / "faults.txt").open("w") as log:
        for name, case in chosen(CASES, only).items():
            results = simulate({**case.scenario, "duration": case.learning}, folder / name)
            meters: list[Outcome] = []
            for kind in SIMULATED_FAULTS:
                members = results.team.members
                agents = [
                    it.name for it in members if it.inputs or kind not in ("trip", "ignoring")
                ]
                outcomes = list(pool.map(partial(outcome, name, results.folder.root, kind), agents))
                print(*(f"{name}, {kind}: {it}" for it in outcomes), sep="\n", file=log, flush=True)
                meters += [it for it in outcomes if it.agent.startswith("meter")]
                yield _row(name, kind, [it for it in outcomes if it not in meters])
            if meters:
                yield _row(name, "any, at the meter", meters)
