"""The package against local Volt/VAR and Volt/Watt curves, over whole runs in the field.

The package starts with no model and its default settings, so all that learning costs is counted.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import Array, chosen, header, row
from benchmarks.feeders import FIELD, NEGLIGIBLE, SHARED, UNBALANCED, Trace, excess, finished
from benchmarks.tuning import best_curves, under_curves
from dmid_nodes.control.curves import Curves
from dmid_nodes.plants.grid.simulator import Grid

FEEDERS = ("IEEE 37", "CIGRE MV", "Baran-Wu", "Kerber LV", *(UNBALANCED if SHARED.is_dir() else ()))
SEEDS = (77,)
PACKAGE, BEST, STANDARD = "this package", "the best curves", "`volt-var`"


class Score(NamedTuple):
    """Energies are shares of what was available."""

    violation: float
    curtailed: float
    late_violation: float
    late_curtailed: float
    reactive: float
    worst_agent: float
    losses: Array
    """What was curtailed in each second."""

    @staticmethod
    def of(grid: Grid, trace: Trace) -> Score:
        return Score(
            excess(grid, trace.voltages).sum(),
            trace.curtailed,
            excess(grid, trace.late.voltages).sum(),
            trace.late.curtailed,
            np.abs(trace.powers[:, :, 1]).sum() / trace.available.sum(),
            (trace.lost.sum(axis=0) / trace.available.sum(axis=0)).max(),
            trace.lost.sum(axis=1),
        )

    @staticmethod
    def mean(scores: Sequence[Score]) -> Score:
        return Score._make(np.mean(it, axis=0) for it in zip(*scores, strict=True))

    def cells(self, least: float) -> list[str]:
        return [
            f"{self.violation:.2f}",
            f"{self.curtailed:.2%}",
            f"{self.curtailed / least:.2f}" if least > NEGLIGIBLE else "",
            f"{self.late_violation:.2f}",
            f"{self.late_curtailed:.2%}",
            f"{self.reactive:.0%}",
            f"{self.worst_agent:.1%}",
        ]


def compare(feeder: str, arguments: Mapping[str, object]) -> tuple[float, dict[str, Score]]:
    """The least curtailment, and each control's score. BEST is absent if no curves hold."""
    with finished(feeder, arguments) as run:
        grid = run.study.grid
        own, standard = Score.of(grid, run.trace), Score.of(grid, under_curves(run, Curves()))
        rivals = [standard] if standard.violation <= own.violation else []
        if tuned := best_curves(run, own.violation):
            rivals.append(Score.of(grid, tuned))
        best = {BEST: min(rivals, key=lambda it: it.curtailed)} if rivals else {}
        return run.least, {PACKAGE: own, **best, STANDARD: standard}


def payback(own: Array, rival: Array) -> str:
    """From when on the package has curtailed less in all, given the losses in each second."""
    debt = np.cumsum(own - rival)
    if debt[-1] < 0:
        return f"after {(np.flatnonzero(debt >= 0).max(initial=-1) + 1) / 60:.0f} min"
    return "not in this run"


def rows_for(feeder: str, seeded: Sequence[tuple[float, dict[str, Score]]]) -> Iterator[str]:
    least = float(np.mean([it for it, _ in seeded]))
    yield row(feeder, "the least possible", 0, f"{least:.2%}", *[""] * 6)
    own = Score.mean([scores[PACKAGE] for _, scores in seeded])
    for name in (PACKAGE, BEST, STANDARD):
        if all(name in scores for _, scores in seeded):
            score = Score.mean([scores[name] for _, scores in seeded])
            paid = payback(own.losses, score.losses) if name == BEST else ""
            yield row("", name, *score.cells(least), paid)
        else:
            yield row("", name, "none holds it as well", *[""] * 7)


def measure(out: Path, seeds: Sequence[int] = SEEDS, only: Sequence[str] = ()) -> Iterator[str]:
    yield header(
        "feeder",
        "control",
        "violation, pu s",
        "curtailed",
        "over the least",
        "late violation",
        "late curtailed",
        "reactive energy",
        "worst agent's loss",
        "learning has paid for itself",
    )
    with ProcessPoolExecutor(2) as pool:
        futures = {
            feeder: [pool.submit(compare, feeder, FIELD | {"seed": seed}) for seed in seeds]
            for feeder in chosen(dict.fromkeys(FEEDERS), only)
        }
        for feeder, own in futures.items():
            yield from rows_for(feeder, [it.result() for it in own])
