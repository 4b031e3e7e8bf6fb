"""The package against local Volt/VAR and Volt/Watt curves, over the last half hour in the field.

A linearised feeder screens the shapes of curve. The best are then shifted, on the AC power flow and
on the very seeds that they are scored on, until they just hold the limit as well as the package.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import Array, header, row, scratch
from benchmarks.feeders import FIELD, SEEDS, SHARED, TAIL, UNBALANCED, excess, outcome, plan_for
from dmid_nodes.control.controller import Pace
from dmid_nodes.control.curves import Curves, VoltVarController
from dmid_nodes.plants.grid.simulator import Grid

FEEDERS = ("IEEE 37", "CIGRE MV", "Baran-Wu", "Kerber LV", *(UNBALANCED if SHARED.is_dir() else ()))
WARM_UP = 200
STEPS = range(7200 - TAIL - WARM_UP, 7200)
LAG, SHARE = 2.7, 0.365
"""Of the field's inverters: in seconds, and the part of the way that they go in one."""
FINALISTS, BISECTIONS, WIDEST_SHIFT = 2, 5, 0.008


class Shape(NamedTuple):
    most_q: float
    var_band: float
    watt_start: float
    """Above the voltage at which q reaches its most."""
    watt_band: float
    seconds: float
    var_end: float

    def curves(self, shift: float) -> Curves:
        end = self.var_end + shift
        watt = end + self.watt_start, end + self.watt_start + self.watt_band
        seconds = self.seconds + LAG
        return Curves(
            (end - self.var_band, end), (0, -self.most_q), watt, (1, 0), (seconds, seconds)
        )


SHAPES = [
    Shape(*values)
    for values in product(
        (0.3, 0.44, 0.6, 0.8),
        (0.005, 0.015, 0.03, 0.06),
        (-0.004, 0.0, 0.1),
        (0.01, 0.04),
        (0.0, 10.0, 40.0),
        np.arange(1.036, 1.082, 0.003),
    )
]


class Score(NamedTuple):
    violation: float
    curtailed: float
    reactive: float
    worst_agent: float


def grid_of(feeder: str, seed: int) -> Grid:
    with scratch() as folder:
        plan = plan_for(feeder, folder, FIELD | {"seed": seed})
        grid = plan.plant.simulator(plan.settings)
    assert isinstance(grid, Grid)
    return grid


def under_curves(grid: Grid, curves: Curves) -> tuple[Score, Array]:
    """And the mean powers."""
    controllers = [VoltVarController(site.rating, curves) for site in grid.sites]
    commands: list[Array | None] = [None] * len(controllers)
    truths = []
    for step in STEPS:
        truths.append(readings := grid.step(step, commands))
        for site, (controller, sensed) in enumerate(
            zip(controllers, grid.sensed(readings), strict=True)
        ):
            controller.pace = Pace(LAG)
            controller.observe(sensed)
            commands[site] = controller.alone(sensed)
    powers, voltages, available = (
        np.array([np.concatenate([it[part] for it in each]) for each in truths[WARM_UP:]])
        for part in range(3)
    )
    lost, total = available - powers[:, ::2], available.sum()
    worst = (lost.sum(axis=0) / available.sum(axis=0)).max()
    score = Score(
        excess(grid, voltages).sum(),
        lost.sum() / total,
        np.abs(powers[:, 1::2]).sum() / total,
        worst,
    )
    return score, powers.mean(axis=0).reshape(-1, 2)


def screen(grid: Grid, allowed: float) -> list[Shape]:
    """All shapes at once, around the powers of a fair curve. Returns the best that hold."""
    centre = under_curves(grid, Shape(0.44, 0.015, 0.0, 0.04, 10.0, 1.045).curves(0))[1]
    slopes = grid.jacobian(STEPS[-1], centre)
    owners = np.repeat(np.arange(len(grid.sites)), [len(it) for it in grid.rows])
    firsts = np.unique(owners, return_index=True)[1]
    most_q, var_band, watt_start, watt_band, seconds, var_end = np.array(SHAPES).T[:, :, None]
    smoothing = 1 - np.exp(-1 / np.maximum(seconds, 1e-3))
    shares, powers, late = np.zeros((3, 2, len(SHAPES), len(grid.sites)))
    violation, curtailed = np.zeros((2, len(SHAPES)))
    for step in STEPS:
        available, moves = grid.available(step), powers - centre.T[:, None]
        voltages = (
            grid.solve(step, centre) + moves[0] @ slopes[:, ::2].T + moves[1] @ slopes[:, 1::2].T
        )
        if step >= STEPS[WARM_UP]:
            violation += excess(grid, voltages)
            curtailed += (available - powers[0]).sum(axis=1)
        seen = np.maximum.reduceat(voltages, firsts, axis=1) - var_end
        shares[0] += smoothing * (1 - ((seen - watt_start) / watt_band).clip(0, 1) - shares[0])
        shares[1] += smoothing * (-most_q * (1 + seen / var_band).clip(0, 1) - shares[1])
        powers += SHARE * (late - powers)
        late = shares * grid.ratings
        late[0] = np.minimum(
            np.minimum(shares[0], np.sqrt(1 - shares[1] ** 2)) * grid.ratings, available
        )
    best: dict[Sequence[float], Shape] = {}
    for place in np.lexsort((violation, curtailed + 1e9 * (violation - 1.5 * allowed).clip(0))):
        best.setdefault(SHAPES[place][:-1], SHAPES[place])
    return list(best.values())[:FINALISTS]


def best_curves(feeder: str, allowed: float, default: Score) -> Score | None:
    grids = [grid_of(feeder, seed) for seed in SEEDS]
    found = [default] if default.violation <= allowed else []
    for shape in screen(grids[0], allowed):
        low, high = -WIDEST_SHIFT, WIDEST_SHIFT
        for _ in range(BISECTIONS):
            shift = (low + high) / 2
            score = Score(
                *np.mean([under_curves(it, shape.curves(shift))[0] for it in grids], axis=0)
            )
            if score.violation <= allowed:
                found.append(score)
            low, high = (shift, high) if score.violation <= allowed else (low, shift)
    return min(found, key=lambda it: it.curtailed, default=None)


def rows_for(feeder: str) -> list[str]:
    def cells(score: Score) -> list[str]:
        return [
            f"{score.violation:.2f}",
            f"{score.curtailed:.2%}",
            f"{score.reactive:.0%}",
            f"{score.worst_agent:.1%}",
        ]

    runs = [outcome(feeder, FIELD | {"seed": seed}) for seed in SEEDS]
    parts = [
        (it.late_violation, it.late_curtailed, it.late_reactive, it.late_worst_agent) for it in runs
    ]
    own = Score(*np.mean(parts, axis=0))
    default = Score(
        *np.mean([under_curves(grid_of(feeder, it), Curves())[0] for it in SEEDS], axis=0)
    )
    best = best_curves(feeder, own.violation, default)
    return [
        row(
            feeder,
            "the least possible",
            0,
            f"{np.mean([it.late_least for it in runs]):.2%}",
            "",
            "",
        ),
        row("", "this package", *cells(own)),
        row(
            "",
            "the best curves",
            *(cells(best) if best else ["none holds it as well", "", "", ""]),
        ),
        row("", "`volt-var`", *cells(default)),
    ]


def measure(out: Path) -> Iterator[str]:
    yield header(
        "feeder", "control", "violation, pu s", "curtailed", "reactive energy", "worst agent's loss"
    )
    with ProcessPoolExecutor(2) as pool:
        for rows in pool.map(rows_for, FEEDERS):
            yield from rows
