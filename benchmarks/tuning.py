"""Finds the Volt/VAR and Volt/Watt curves that curtail least for a given violation.

They have what the package has: the same start, sensors and devices, each phase's voltage, the
devices' lag and all their reactive power. They are also tuned on the very run that scores them.
A linearised feeder screens the shapes, and the AC power flow scores the best.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks.common import Array
from benchmarks.feeders import Run, Trace, excess
from dmid_nodes.control.curves import Curves, VoltVar
from dmid_nodes.devices import Sample
from dmid_nodes.devices.inverter import Inverter
from dmid_nodes.plants.grid.simulator import Grid

LAG, SHARE = 2.7, 0.365
"""Of the field's inverters: in seconds, and the part of the way that they go in one."""
FINALISTS, MOST_TRIALS = 16, 6
SHIFTS = np.linspace(-0.003, 0.003, 61)
# The search ends at curves that use this much of the violation that they are allowed.
CLOSE_ENOUGH = 0.95


class Shape(NamedTuple):
    most_q: float
    var_band: float
    watt_start: float
    """Above the voltage at which q reaches its most."""
    watt_band: float
    seconds: float
    var_end: float

    def curves(self) -> Curves:
        watt_start = self.var_end + self.watt_start
        return Curves(
            var_voltages=(self.var_end - self.var_band, self.var_end),
            var_shares=(0, -self.most_q),
            watt_voltages=(watt_start, watt_start + self.watt_band),
            time_constants=(self.seconds + LAG, self.seconds + LAG),
            voltage_of_phases=max,
            capability=((0,), (1,)),
        )


FAMILIES = list(
    product(
        (0.3, 0.44, 0.6, 0.8, 1.0),
        (0.005, 0.015, 0.03, 0.06, 0.12),
        (-0.004, 0.0, 0.1),
        (0.01, 0.04),
        (0.0, 10.0, 40.0),
    )
)
VAR_ENDS = np.arange(1.036, 1.122, 0.004)


def under_curves(run: Run, curves: Curves) -> Trace:
    """The same run, with these in place of the package."""
    settings = run.plan.settings
    grid = run.plan.plant.simulator(settings)
    assert isinstance(grid, Grid)
    inverters = [Inverter(1e3 * it.rating, 1e3 * it.rated_power) for it in grid.sites]
    rules = [VoltVar(it, curves) for it in inverters]
    commands: list[Array | None] = [None] * len(inverters)
    truths = []
    for step in range(settings.duration):
        truths.append(readings := grid.step(step, commands))
        for site, (inverter, sensed) in enumerate(
            zip(inverters, grid.sensed(readings), strict=True)
        ):
            inverter.observe(sample := Sample(*sensed, held=sensed.inputs, lag=LAG))
            commands[site] = inverter.command(inverter.project(rules[site](sample)))
    powers, voltages, available = (
        np.array([np.concatenate([it[part] for it in each]) for each in truths])
        for part in range(3)
    )
    return Trace(available, powers.reshape(len(powers), -1, 2), voltages)


def screen(grid: Grid, near: Trace, shapes: Sequence[Shape]) -> tuple[Array, Array]:
    """The violation and the curtailment of all shapes at once, linearised around `near`."""
    middle = len(near.powers) // 2
    slopes = grid.jacobian(middle, near.powers[middle])
    rest = near.voltages - near.powers.reshape(len(near.powers), -1) @ slopes.T
    # Single precision and a column for each shape make this several times quicker.
    rest, slopes, available, ratings, rated_powers = (
        np.asarray(it, np.float32)
        for it in (
            rest[:, :, None],
            np.hstack([slopes[:, ::2], slopes[:, 1::2]]),
            near.available[:, :, None],
            grid.ratings[:, None],
            [[site.rated_power] for site in grid.sites],
        )
    )
    most_q, var_band, watt_start, watt_band, seconds, var_end = np.array(
        shapes, np.float32
    ).T.copy()
    phases = np.array([np.resize(it, max(map(len, grid.rows))) for it in grid.rows]).T
    smoothing = 1 - np.exp(-1 / np.maximum(seconds, 1e-3))
    shares, powers = np.zeros((2, 2, len(grid.sites), len(shapes)), np.float32)
    shares[0], powers[0] = 1, available[0]
    commands = powers.copy()
    violation, curtailed = np.zeros((2, len(shapes)))
    for offsets, sun in zip(rest, available, strict=True):
        voltages = offsets + slopes @ powers.reshape(-1, len(shapes))
        violation += excess(grid, voltages.T)
        curtailed += (sun - powers[0]).sum(axis=0)
        seen = voltages[phases].max(axis=0) - var_end
        shares[0] += smoothing * (1 - ((seen - watt_start) / watt_band).clip(0, 1) - shares[0])
        shares[1] += smoothing * (-most_q * (1 + seen / var_band).clip(0, 1) - shares[1])
        powers += SHARE * (commands - powers)
        np.minimum(powers[0], sun, out=powers[0])
        room = np.sqrt((1 - shares[1] ** 2).clip(0)) * ratings
        commands[0] = np.minimum(np.minimum(shares[0] * rated_powers, room), sun)
        commands[1] = shares[1] * ratings
        # What decays towards zero would become subnormal, which is slow.
        shares += 1e-20
    return violation, curtailed


def finalists(grid: Grid, near: Trace, allowed: float) -> list[Shape]:
    """The best families, each placed between two VAR_ENDS where it just holds the limit."""
    shapes = [Shape(*family, end) for family in FAMILIES for end in VAR_ENDS]
    violations, losses = (it.reshape(len(FAMILIES), -1) for it in screen(grid, near, shapes))
    found = []
    for family, violation, lost in zip(FAMILIES, violations, losses, strict=True):
        if len(holding := np.flatnonzero(violation <= allowed)):
            pair = slice(holding[-1], holding[-1] + 2)
            end = float(np.interp(allowed, violation[pair], VAR_ENDS[pair]))
            found.append((np.interp(end, VAR_ENDS, lost), Shape(*family, end)))
    return [shape for _, shape in sorted(found)[:FINALISTS]]


def best_curves(run: Run, allowed: float) -> Trace | None:
    """None if no shape keeps its violation within `allowed`."""
    grid, near, aim = run.study.grid, run.trace, allowed * (1 + CLOSE_ENOUGH) / 2
    centres, held = finalists(grid, near, allowed), []
    shapes = [it._replace(var_end=it.var_end + shift) for it in centres for shift in SHIFTS]
    tried: int | None = None
    for _ in range(MOST_TRIALS if shapes else 0):
        violations, losses = screen(grid, near, shapes)
        if tried is not None:
            # The screen has no sensor noise, so the last trial corrects it.
            violations += excess(grid, near.voltages).sum() - violations[tried]
        best = int(np.lexsort((violations, losses, np.maximum(violations, aim)))[0])
        if best == tried:
            break
        near, tried = under_curves(run, shapes[best].curves()), best
        if (violation := excess(grid, near.voltages).sum()) <= allowed:
            held.append(near)
            if violation >= CLOSE_ENOUGH * allowed:
                break
    return min(held, key=lambda it: it.curtailed, default=None)
