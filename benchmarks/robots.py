"""How soon robots have their shape, by the size of the team, as the range over five seeds."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.common import header, row, scratch
from benchmarks.field import SEEDS, span
from dmid_nodes.commands.run import run_in_memory
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.plants.robots.study import RobotStudy
from dmid_nodes.report.results import Results
from dmid_nodes.scenario.plan import make_plan
from dmid_nodes.scenario.prepare import prepare

TEAMS = (4, 8, 16)
SHAPED = 0.05
"""Of the error at the start."""
LAST = 100


def shape(arguments: dict[str, object]) -> tuple[int, int, float]:
    """Samples to learn and shape; to shape from that saved model; and the late error in mm."""
    with scratch() as folder, redirect_stderr(io.StringIO()):
        # Four ideal robots would otherwise have the study's plain controller, which is slower.
        scenario = {"version": 2, "plant": {"kind": "robots"}, "controller": "primal-dual"}
        (folder / "s.yaml").write_text(json.dumps(scenario))

        def errors(out: str, **more: object) -> tuple[int, np.ndarray]:
            given = {"transport": "memory", "method": "masked", "out": folder / out}
            texts = {name: str(it) for name, it in (given | arguments | more).items()}
            prepare(plan := make_plan(KINDS, str(folder / "s.yaml"), texts))
            run_in_memory(plan)
            study = plan.plant.study(Results(plan.settings))
            assert isinstance(study, RobotStudy)
            return -plan.settings.first_step, study.errors

        (lead_in, cold), (_, warm) = (
            errors("cold"),
            errors("warm", models=folder / "cold", duration=300),
        )
    first, second = (int(np.flatnonzero(it > SHAPED * it[0]).max()) + 1 for it in (cold, warm))
    return lead_in + first, second, 1e3 * float(cold[-LAST:].mean())


def measure(out: Path, seeds: Sequence[int] = SEEDS) -> Iterator[str]:
    yield header(
        "conditions", "robots", "samples to learn and shape", "to shape alone", "late error, mm"
    )
    with ProcessPoolExecutor(2) as pool:
        futures = {
            (conditions, robots): [
                pool.submit(shape, {"conditions": conditions, "robots": robots, "seed": seed})
                for seed in seeds
            ]
            for conditions, robots in product(("ideal", "field"), TEAMS)
        }
        for case, own in futures.items():
            cold, warm, late = zip(*(it.result() for it in own), strict=True)
            yield row(*case, span(cold, "d"), span(warm, "d"), span(late, ".2f"))
