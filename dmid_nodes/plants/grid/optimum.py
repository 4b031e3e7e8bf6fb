"""The least curtailment that holds the limits, worked out afterwards from the AC power flow."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from dmid_nodes.plants.grid.simulator import Grid
from dmid_nodes.protocol.messages import Array

# Half a circle is drawn with this many sides, which lose 0.02% of its radius at the most.
SIDES = 72
# In pu, and in MW for each pu beyond a limit that cannot be held.
TOLERANCE, PENALTY = 2e-6, 1e5
# A flow that is beyond its limit by its meter's whole size counts as this many pu.
FLOW_IN_PU = 0.05
# Batteries and cars stay as they were unless the limits need them: this is the price of moving one.
RELUCTANCE = 100
# With flows to hold: the price of reactive power, and the effect on p below which it is only heat.
THRIFT, HEAT = 1e-3, 0.1
MOST_PROGRAMS = 8


class Optimum(NamedTuple):
    curtailed: float
    """In MW."""
    excess: float = 0.0
    """In pu, by which the limits are passed at best."""
    conflict: Sequence[int] = ()
    """The outputs whose limits then cannot be held together."""


class _Limits(NamedTuple):
    """sides @ outputs <= ends, in pu."""

    sides: Array
    ends: Array
    outputs: Array
    """That each is about."""


def optimum(grid: Grid, step: int, start: Array, reach: Array | None = None) -> Optimum:
    """By linear programs from the powers `start` until the power flow agrees.

    `reach` has the least and the most p that each battery and charger could have then.
    """
    available, sites, count = grid.available(step), len(grid.sites), len(grid.generators)
    free, given = grid.uncontrolled(step), start[count:, 0]
    free[count:, 0] = given
    outputs = grid.solve(step, free)
    if ((limits := _limits(grid, step, len(outputs))).sides @ outputs <= limits.ends).all():
        return Optimum(0.0)
    reach = np.column_stack([given, given]) if reach is None else reach
    ranges = [*((0, it) for it in available), *reach.tolist()]
    bounds = [
        it for p, site in zip(ranges, grid.sites, strict=True) for it in (p, site.reactive_range)
    ]
    costs = np.zeros((sites, 2))
    costs[:count, 0] = -1
    # The variables are each p and q, how far some of those are from rest, and the excess.
    prices = np.zeros((sites, 2))
    prices[count:, 0], prices[:, 1] = RELUCTANCE, THRIFT * bool(grid.flow.meters.sites)
    priced = np.flatnonzero(prices)
    moved, own = sparse.eye(len(priced)), sparse.eye(2 * sites, format="csr")[priced]
    at_rest = free.ravel()[priced]
    labels = [it for own in grid.flow.meters.names for it in own]
    active = [k - len(labels) for k, it in enumerate(labels) if it[0] == "p"]
    circles = sparse.kron(sparse.eye(sites), _circle())
    radii = np.repeat(grid.ratings, 2 * SIDES) * np.cos(np.pi / 2 / SIDES)
    is_used = np.concatenate(
        [
            (_circle()[:, 0] > 0) | bool(it.storage) if not it.visit else [False] * 2 * SIDES
            for it in grid.sites
        ]
    )

    powers, outputs = start, grid.solve(step, start)
    for _ in range(MOST_PROGRAMS if grid.flow.is_quick else 3):
        limits, slopes = _limits(grid, step, len(outputs)), grid.jacobian(step, powers)
        # Reactive power that only heats the cables would pass for PV that is not curtailed.
        slopes[active, 1::2] *= np.abs(slopes[active, 1::2]) > HEAT
        rest = outputs - slopes @ powers.ravel()
        sides, room = limits.sides @ slopes, limits.ends - limits.sides @ rest
        # Limits that are far away only slow the program down.
        near = room < np.abs(sides) @ np.repeat(grid.ratings, 2)
        rows = [
            [sides[near], None, -np.ones((near.sum(), 1))],
            [circles.tocsr()[is_used], None, None],
            [own, -moved, None],
            [-own, -moved, None],
        ]
        program = linprog(
            [*costs.ravel(), *prices.flat[priced], PENALTY],
            sparse.bmat(rows),
            np.concatenate([room[near], radii[is_used], at_rest, -at_rest]),
            bounds=[*bounds, *[(0, None)] * (len(priced) + 1)],
            options={"presolve": False},  # It takes longer than it saves here.
        )
        before, powers = powers, program.x[: 2 * sites].reshape(-1, 2)
        outputs = grid.solve(step, powers)
        is_foreseen = (
            np.abs(limits.sides @ (outputs - rest - slopes @ powers.ravel())).max() < TOLERANCE
        )
        change = abs(powers[:, 0].sum() - before[:, 0].sum())
        if is_foreseen or change < 1e-5 * (available.sum() or grid.ratings.sum()):
            break
    blamed = limits.outputs[near][program.ineqlin.marginals[: near.sum()] < -PENALTY / 1e3]
    lost = max(float(np.sum(available - powers[:count, 0])), 0.0)
    return Optimum(lost, float(program.x[-1]), sorted(set(blamed.tolist())))


def _circle() -> Array:
    angles = np.pi * ((np.arange(2 * SIDES) + 0.5) / SIDES - 0.5)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _limits(grid: Grid, step: int, outputs: int) -> _Limits:
    """At the last solution, since a limit in amperes moves with the voltage."""
    settings, flow, unit = grid.settings, grid.flow, np.eye(outputs)
    voltages = sum(len(it.phases) for it in flow.sites)
    rows = [(unit[k], settings.v_max, k) for k in range(voltages)]
    rows += [(-unit[k], -settings.v_min, k) for k in range(voltages)]
    if flow.meters.sites:
        at = flow.terminals()
        limits = flow.meters.limits(flow.branches.load(at), grid.days.second(step))
        for it in flow.meters.bounds(at, limits):
            k, scale = voltages + it.row, FLOW_IN_PU / flow.meters.size(it.meter)
            own = [(unit[k], it.most_export), (-unit[k], it.most_import)]
            own += [(side, it.rating) for side in _circle() @ unit[k : k + 2]]
            rows += [(scale * side, scale * end, k) for side, end in own if end < inf]
    return _Limits._make(map(np.array, zip(*rows, strict=True)))
