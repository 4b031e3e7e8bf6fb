"""Field `ieee37` at several periods, from a cold start under a steady sun."""

from __future__ import annotations

import io
import shutil
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import header, row, scratch
from benchmarks.feeders import FIELD, excess, plan_for
from benchmarks.field import span
from dmid_nodes.commands.run import run_in_memory
from dmid_nodes.plants.grid.study import GridStudy
from dmid_nodes.report.results import Results
from dmid_nodes.scenario.prepare import prepare

SAMPLES = {0.1: 9000, 1: 2400, 10: 2400, 60: 3600}
QUIET = dict.fromkeys(
    [
        "voltage_noise",
        "voltage_resolution",
        "power_noise",
        "load_wander",
        "upstream_wander",
        "tap_step",
    ],
    0,
)
SEEDS = (0, 1)


class Outcome(NamedTuple):
    minutes_to_a_model: float
    removed: float
    """Of the violation, from then on."""
    swing: float
    """From that model, with nothing to disturb it: of the highest voltage, in the last third."""


def _run(folder: Path, period: float, arguments: dict[str, Any]) -> tuple[GridStudy, int]:
    """And the first step under a model."""
    plan, steps = plan_for("IEEE 37", folder, arguments, period=period), list[int]()

    def observe(network: Any) -> None:
        def tap(_: int, message: object) -> None:
            if not steps and type(message).__name__ == "Duals":
                steps.append(network.stepper.step)

        network.tap = tap

    prepare(plan)
    run_in_memory(plan, observer=observe)
    study = plan.plant.study(Results(plan.settings))
    assert isinstance(study, GridStudy)
    assert steps, f"no model at a period of {period} s"
    return study, steps[0]


def outcome(period: float, seed: int) -> Outcome:
    with scratch() as folder, redirect_stderr(io.StringIO()):
        for name, value in (("ghi", 1000), ("load", 0.3)):
            (folder / f"{name}.csv").write_text(f"hour,{name}\n0,{value}\n999,{value}\n")
        common = FIELD | {"irradiance": "ghi.csv", "seed": seed}
        study, first = _run(folder, period, common | {"duration": SAMPLES[period]})
        grid, steps = study.grid, range(first, len(study.voltages), 7)
        free = np.mean([excess(grid, grid.solve(k, grid.uncontrolled(k))) for k in steps])
        removed = 1 - excess(grid, study.voltages[first:]).mean() / free

        shutil.move(folder / "out", folder / "learned")
        still = {"conditions": QUIET, "load": "load.csv", "models": "learned"}
        samples = round(450 / min(period, 1))
        highest = _run(folder, period, common | still | {"duration": samples})[0].voltages.max(
            axis=1
        )
        return Outcome(first * period / 60, float(removed), float(np.ptp(highest[-samples // 3 :])))


def measure(out: Path, seeds: Sequence[int] = SEEDS) -> Iterator[str]:
    yield header("period, s", "minutes to a model", "violation removed from then on", "swing, pu")
    with ProcessPoolExecutor(2) as pool:
        futures = {it: [pool.submit(outcome, it, seed) for seed in seeds] for it in SAMPLES}
        for period, own in futures.items():
            minutes, removed, swing = zip(*(it.result() for it in own), strict=True)
            yield row(period, span(minutes, ".0f"), span(removed, ".1%"), f"{max(swing):.0e}")
