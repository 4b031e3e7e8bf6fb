"""The least curtailment that holds the limits, worked out afterwards from the AC power flow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from dmid_nodes.plants.grid.simulator import Grid
from dmid_nodes.protocol.messages import Array

# The rating's half circle is drawn with this many sides, which lose 0.02% of it at the most.
SIDES = 72
# In pu, and in MW for each pu beyond a limit that cannot be held.
TOLERANCE, PENALTY = 2e-6, 1e5
MOST_PROGRAMS = 8


class Optimum(NamedTuple):
    curtailed: float
    """In MW."""
    excess: float = 0.0
    """In pu, by which the limits are passed at best."""


def optimum(grid: Grid, step: int, start: Array) -> Optimum:
    """By linear programs from the powers `start` until the power flow agrees."""
    available, settings, sites = grid.available(step), grid.settings, len(grid.sites)
    free = grid.solve(step, grid.uncontrolled(step))
    if settings.v_min <= free.min() and free.max() <= settings.v_max:
        return Optimum(0.0)
    angles = np.pi * ((np.arange(SIDES) + 0.5) / SIDES - 0.5)
    circles = sparse.kron(sparse.eye(sites), np.column_stack([np.cos(angles), np.sin(angles)]))
    radii = np.repeat(grid.ratings, SIDES) * np.cos(np.pi / 2 / SIDES)
    bounds = [
        it
        for most, site in zip(available, grid.sites, strict=True)
        for it in ((0, most), site.reactive_range)
    ]
    costs = np.append(np.tile([-1.0, 0.0], sites), PENALTY)

    powers, voltages = start, grid.solve(step, start)
    for _ in range(MOST_PROGRAMS if grid.flow.is_quick else 3):
        slopes = grid.jacobian(step, powers)
        rest = voltages - slopes @ powers.ravel()
        # Limits that are far away only slow the program down.
        sides = np.vstack([slopes, -slopes])
        room = np.concatenate([settings.v_max - rest, rest - settings.v_min])
        near = room < np.abs(sides) @ np.repeat(grid.ratings, 2)
        rows = sparse.bmat([[circles, None], [sides[near], -np.ones((near.sum(), 1))]])
        program = linprog(
            costs, rows, np.concatenate([radii, room[near]]), bounds=[*bounds, (0, None)]
        )
        before, powers = powers, program.x[:-1].reshape(-1, 2)
        voltages = grid.solve(step, powers)
        is_foreseen = np.abs(voltages - rest - slopes @ powers.ravel()).max() < TOLERANCE
        if is_foreseen or abs(powers[:, 0].sum() - before[:, 0].sum()) < 1e-5 * available.sum():
            break
    return Optimum(max(float(np.sum(available - powers[:, 0])), 0.0), float(program.x[-1]))
