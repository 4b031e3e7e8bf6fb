"""Tunes the controller for a slow plant, by a search on the learned loop.

Each dual looks ahead along its output's slope, and the devices steer along the step responses at
some horizon. Together that is a PI controller. docs/slow-plants.md has the equations.
"""

from __future__ import annotations

from itertools import product
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from dmid_nodes.control.gains import GAINS
from dmid_nodes.control.slow_loops import Group, Loops
from dmid_nodes.identification.coupling import Tuning
from dmid_nodes.identification.method import Array
from dmid_nodes.identification.pooling import Pooled

REACHES, LEADS = 10, 12
LONGEST_REACH = 2
"""In settling times."""
AS_GOOD = 1.04
"""Within this factor of the least squared error, a shorter lead and a longer reach are better."""
ALIKE = 0.98
"""The cosine between the responses at the reach and the settled ones, where that matters."""
UNSURE = 3.0
"""Each percent of uncertainty at a reach counts as this many of squared error."""
HARDLY_DETUNED = 0.8
"""Loops that keep this share of their own gains together need no further search."""
# That search multiplies the rates and leads by these factors. In a small group, each by itself.
FACTORS, MOST_MOVES, SMALL_GROUP = (2.0, 1.4, 1.15), 4, 3
PROMPT = 0.15
"""An output answers at once if less than this share of its response comes later."""
SEEN = 2.0
"""An output is steered if its responses pass this many standard errors, over any time."""
SLOWNESSES = 2.5
"""A loop has nearly settled after this many times its slowness."""


class _Design(NamedTuple):
    lead: Array
    rate: Array
    slowness: Array
    """Twice the squared error after a unit step: the time constant of a first-order loop."""

    @property
    def cost(self) -> float:
        return float(self.slowness.sum())


def tune(pooled: Pooled) -> Tuning:
    """Targets are tuned together, and so are limits on outputs that do not answer at once."""
    duties, bank, n = pooled.duties, pooled.bank, len(pooled.size)
    assert duties is not None
    steps = bank.steps(ceil(LONGEST_REACH * bank.settling))
    early = steps[:, : ceil(bank.settling / 3)]
    sizes, variances = (
        Pooled.along(it, steps).cumsum(axis=1) for it in (pooled.size, pooled.variance)
    )
    size, is_seen = sizes[:, early.shape[1] - 1], np.any(sizes > SEEN**2 * variances, axis=1)
    is_seen &= duties.has_target | duties.is_limited
    later = Pooled.along(pooled.size, early - early[:, :1]).sum(axis=1)
    is_slow = later > PROMPT**2 * size

    reach, (lead, rate, slowness) = is_seen.astype(float), np.zeros((3, n))
    for members, are_targets in ((duties.has_target, True), (duties.is_limited & is_slow, False)):
        if len(rows := np.flatnonzero(members & is_seen)):
            is_square = are_targets and len(rows) == is_seen.sum() == pooled.inputs
            group = Group(pooled, rows, are_targets=are_targets)
            reach[rows], design = _best(group, steps, is_square=is_square)
            lead[rows], rate[rows], slowness[rows] = design
    smoothing = GAINS.lead_smoothing * lead * ~duties.has_target
    costly = Pooled.along(pooled.costly, early).sum(axis=1) / np.where(size > 0, size, 1)
    finite = np.where(slowness < inf, slowness, 0)
    # The first part cancels the lag that a cost gives an input. One with no cost integrates itself.
    integral = (pooled.delay + GAINS.sampling_delay) / GAINS.step - 1
    integral += GAINS.target_integral_delays * finite * (1 - costly).clip(0)
    horizon = min(max(1, *reach, *lead, *(SLOWNESSES * finite)), steps.shape[1])
    return Tuning(reach, lead, smoothing, rate, integral, slowness, pooled.delay, ceil(horizon))


def _best(group: Group, steps: Array, *, is_square: bool) -> tuple[int, _Design]:
    """With its reach. Unless the targets fix all inputs, the reach decides where those settle."""
    reaches = np.unique(np.geomspace(2, steps.shape[1], REACHES).round().astype(int)).tolist()
    directions = group.directions(steps[:, np.array(reaches) - 1])
    late = round(min(group.memory, group.settling))
    if not is_square:
        unlike = [
            it
            for it in reaches
            if it < late and group.likeness(steps[:, it - 1], steps[:, late - 1]) < ALIKE
        ]
        reaches = [it for it in reaches if it > max(unlike, default=0)]
    loops = {it: Loops(group, steps[:, it - 1], directions) for it in reaches}
    leads = np.append(0, np.geomspace(0.5, group.settling, LEADS - 1))
    alone = {it: loops[it].one_by_one(leads, AS_GOOD) for it in reaches}
    designs = {it: _detuned(loops[it], *alone[it]) for it in reaches}

    def cost(reach: int) -> float:
        return designs[reach].cost * (1 + UNSURE * loops[reach].uncertainty)

    for it in sorted(reaches, key=cost)[:3]:
        if not (designs[it].rate > HARDLY_DETUNED * alone[it][1]).all():
            designs[it] = _improved(loops[it], designs[it], *alone[it])
    good = [it for it in reaches if cost(it) <= AS_GOOD * min(map(cost, reaches))]
    needed = SLOWNESSES * designs[good[0]].slowness.max()
    reach = max(it for it in good if it <= max(needed, good[0]))
    return reach, designs[reach]


def _detuned(loops: Loops, lead: Array, rate: Array) -> _Design:
    return _Design(lead, *loops.together(lead, rate))


def _improved(loops: Loops, best: _Design, lead: Array, rate: Array) -> _Design:
    """A compass search. Loops that swing against each other need less integral action."""
    count = len(lead)
    parts = np.eye(count) if count <= SMALL_GROUP else np.ones((1, count))
    moves = [(it, -it) for it in parts] + [(0 * it, it) for it in parts[1:]]
    for factor in FACTORS:
        for (of_lead, of_rate), power in product(moves, (factor, 1 / factor)):
            for _ in range(MOST_MOVES):
                tried = ((1 + lead) * power**of_lead - 1).clip(0), rate * power**of_rate
                if (design := _detuned(loops, *tried)).cost >= best.cost:
                    break
                best, (lead, rate) = design, tried
    return best
