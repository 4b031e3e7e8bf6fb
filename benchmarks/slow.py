"""Slow plants from a cold start, with a settling that is right, or wrong by a factor of 3."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.common import header, row, scratch
from benchmarks.pi_loops import Gains, Truth, errors_under, gains_of
from benchmarks.slow_plants import (
    BUILDING,
    Outcome,
    example,
    non_minimum_phase_tanks,
    rooms,
    run_slow,
    with_steps,
)
from dmid_nodes.control.gains import GAINS

FIRST_STEP = 1500
CASES = {
    "tanks": with_steps(example("tanks"), FIRST_STEP, 150, 0.3),
    "tanks, non-minimum phase": with_steps(non_minimum_phase_tanks(), FIRST_STEP, 600, 0.3),
    "column": with_steps(example("column"), FIRST_STEP, 200, 0.5),
    "rooms": with_steps(rooms(), FIRST_STEP, 40, 0.5),
    "building": BUILDING,
}
HINTS = {"1/3": 1 / 3, "1": 1.0, "3": 3.0}
MORNING = 52
"""The hour at which the cold mornings begin, counted from the midnight before the run."""
Figures = dict[str, float]
FORMS = {
    "samples to learn": "{:.0f}",
    "horizon, samples": "{:.0f}",
    "true error": "{:.1%}",
    "stated over true": "{:.2f}",
}


def _run(case: str, hint: float, seed: int) -> Figures:
    with scratch() as folder, redirect_stderr(io.StringIO()):
        outcome = run_slow(CASES[case], folder, hint, seed=seed)
    summary, period = outcome.summary, outcome.plan.settings.period
    steps = summary["step_responses"]
    learned = np.inf if outcome.learned_after is None else outcome.learned_after
    values = learned / period, steps["horizon"] / period, steps["error"]
    figures = dict(zip(FORMS, (*values, summary["uncertainty"] / steps["error"]), strict=True))
    if learned == np.inf:
        return figures
    return figures | (
        _of_the_building(outcome) if case == "building" else _of_targets(case, outcome)
    )


@cache
def _truth(case: str) -> Truth:
    with scratch() as folder, redirect_stderr(io.StringIO()):
        plan = run_slow(CASES[case], folder, control="none", duration=1).plan
    return Truth(plan.plant.simulator(plan.settings))  # type: ignore[arg-type]


@cache
def _peer(case: str, peak: float) -> Gains:
    return _truth(case).best_local_loops(peak, alike=case == "rooms")


def _of_targets(case: str, outcome: Outcome) -> Figures:
    """The peer may have the peak sensitivity that the agents aim for, or what they came to."""
    plan, own = outcome.plan, outcome.study.errors
    peak, _ = _truth(case).judge(gains_of(outcome.agents))
    gains = _peer(case, max(GAINS.peak_sensitivity, np.ceil(100 * min(peak, 3)) / 100))
    peer = errors_under(gains, plan.plant.simulator(plan.settings), len(own))  # type: ignore[arg-type]
    return {
        "peak sensitivity": peak,
        "squared error over PI's, steps": np.sum(own[FIRST_STEP:] ** 2)
        / np.sum(peer[FIRST_STEP:] ** 2),
        "whole run": np.sum(own**2) / np.sum(peer**2),
    }


def _of_the_building(outcome: Outcome) -> Figures:
    judge, figures = outcome.study.judge, {}
    courses, morning = outcome.study.courses, judge.hours >= MORNING
    for name, ending in (("", ""), (", thermostats", "_thermostats"), (", caps", "_fixed_caps")):
        shortfall, drawn = judge.shortfall(courses[ending]), judge.drawn(courses[ending])
        figures[f"peak kW{name}"] = drawn.max()
        figures[f"morning's peak kW{name}"] = drawn[morning].max()
        figures[f"K h too cold{name}"] = shortfall.sum()
        figures[f"morning's K h{name}"] = shortfall[morning].sum()
        figures[f"kWh{name}"] = outcome.study.scores()[f"heating_kwh{ending}"]
    for it in ("K h too cold", "morning's K h"):
        figures[f"{it}, over the caps'"] = figures[it] / figures[f"{it}, caps"]
    return figures


def _calibration(runs: Sequence[Figures]) -> str:
    true, ratios = np.array([(it["true error"], it["stated over true"]) for it in runs]).T
    return f"{np.linalg.norm(true * ratios) / np.linalg.norm(true):.2f}"


def measure(
    out: Path, seeds: Sequence[int] = range(5), only: Sequence[str] = tuple(CASES)
) -> Iterator[str]:
    with ProcessPoolExecutor(2) as pool:
        for case in only:
            jobs = list(product([case], HINTS.values(), seeds))
            runs = list(pool.map(_run, *zip(*jobs, strict=True)))
            by_hint = [runs[k : k + len(seeds)] for k in range(0, len(runs), len(seeds))]
            yield header(case, *(f"settling times {it}" for it in HINTS))
            for name in max(runs, key=len):
                form = FORMS.get(name, "{:.3f}" if "steps" in name else "{:.2f}")
                values = [[it.get(name, np.inf) for it in own] for own in by_hint]
                yield row(name, *(f"{form} to {form}".format(min(it), max(it)) for it in values))
            yield row("stated over true, all seeds together", *map(_calibration, by_hint))
            within = sum(0.5 <= it["stated over true"] <= 2 for it in runs)
            yield f"\nStated and true are within a factor of 2 in {within} of {len(runs)} runs."
