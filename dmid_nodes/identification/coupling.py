"""How strongly the whole team moves each pair of outputs, from two more masked sums.

The first finds the size of each output's entries, so that the second can be in fixed point.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from dmid_nodes.identification import wide
from dmid_nodes.identification.masks import PairwiseMasks
from dmid_nodes.identification.method import Array, Turn
from dmid_nodes.identification.tree import Talk

ONE, MOST_SHARE = 2.0**50, 8
Sum = Callable[[Array, Callable[[Array], Array], int], Talk]
"""Adds words up over the team. Also takes the function that the root applies to the total, and
how many floats that returns."""


class Tuning(NamedTuple):
    """The controller's, for a slow plant. Arrays have an entry for each output. In samples."""

    reach: Array
    """The devices steer along their step responses after this long. Zero where none is known."""
    lead: Array
    smoothing: Array
    """Of the slope that the lead extends."""
    rate: Array
    """Zero for an output that needs no tuning."""
    integral: Array
    slowness: Array
    """The closed loop's time constant. Infinite where no robust loop was found."""
    delay: float
    """Of relayed duals and slow devices, that it allows for."""
    horizon: float
    """Over which the loop relies on the model."""

    @staticmethod
    def size(outputs: int) -> int:
        return (len(Tuning._fields) - 2) * outputs + 2

    def packed(self) -> Array:
        return np.hstack(self, dtype=float)

    @staticmethod
    def unpacked(values: Array) -> Tuning:
        return Tuning._make(
            [*values[:-2].reshape(len(Tuning._fields) - 2, -1), *values[-2:].tolist()]
        )


@dataclass(frozen=True)
class Coupling:
    """The same for all agents. The arrays have an entry for each of the team's n outputs."""

    matrix: Array
    """D = sum_i X_i W_i X_i', of shape (n, n). W_i holds the `weights` of agent i's device."""
    ripple: Array
    """The root mean square by which all inputs move an output, each probed by its whole rating."""
    widths: Array
    """The width of each output's range. It is infinite where an end is open."""
    has_target: Array
    """Whether each output has a target."""
    cost_scale: float
    """The sum over all inputs of rating^2 / W: about what it costs to use them all."""
    has_costs: bool
    supply: Array
    """How far all inputs together can raise an output from where they are zero."""
    tuning: Tuning | None = None
    """Like the next, for a slow plant."""
    caps: Array | None = None
    """Two rows, to lower each output and to raise it: the price at which the inputs reach their
    bounds or, for a target, how far they can move it."""

    @staticmethod
    def unknown(outputs: int) -> Coupling:
        zeros = np.zeros(outputs)
        return Coupling(np.diag(zeros), zeros, zeros + inf, zeros > 0, 0.0, False, zeros)

    @cached_property
    def strengths(self) -> Array:
        return np.sqrt(np.diag(self.matrix))

    @cached_property
    def correlation(self) -> Array:
        strengths = np.where(self.strengths > 0, self.strengths, inf)
        return self.matrix / strengths / strengths[:, None]


@dataclass(frozen=True)
class Part:
    """What one agent brings to the coupling, beside its block of the model."""

    outputs: int
    """The whole team's count."""
    own: slice
    weights: Array
    ratings: Array
    widths: Array
    has_target: Array
    has_cost: bool
    assumed: Array | None = None
    """The block that stands in for what is not learned. With none, that is zero."""
    negligible: Array | float = 0.0
    """For each output, in a column: effects below this are taken as none."""
    ends: Array | float = 0.0
    """Two rows: the least and the most of each input."""
    standing: Array | None = None
    """The model in use, which holds wherever a new fit says nothing."""
    working: Array | bool = True
    """The inputs that follow their commands. The team's gains count on no other."""
    heard: Array | bool = True
    """The outputs whose duals reach this agent. It steers no other."""

    def completed(self, block: Array | None) -> Array:
        """With no NaN."""
        assumed = (
            np.zeros((self.outputs, len(self.weights))) if self.assumed is None else self.assumed
        )
        if block is None:
            return assumed
        block = filled(block, self.standing)
        learned = np.where(abs(block) >= self.negligible, block, 0)
        return np.where(np.isnan(block), assumed, learned) * np.reshape(self.heard, (-1, 1))

    @property
    def sizes(self) -> tuple[int, int]:
        """Of the two sums, in words."""
        n = self.outputs
        return (n + 1) * wide.LIMBS, n * (n + 1) // 2 + 4 * n + 1


def unknown(block: Array) -> Array:
    """Which inputs' columns are not learned. An absent agent leaves a row of NaN instead."""
    return np.asarray(np.isnan(block).all(axis=0))


def filled(block: Array, standing: Array | None) -> Array:
    return block if standing is None else np.where(np.isnan(block), standing, block)


def couple(
    part: Part, block: Array, masks: PairwiseMasks | None, team_sum: Sum
) -> Generator[Turn, Sequence[Array], Coupling]:
    whole = np.nan_to_num(block)
    block = whole * part.working
    n, weighted = part.outputs, block * np.sqrt(part.weights)
    norms = [*np.linalg.norm(weighted, axis=1), sqrt(np.sum(part.ratings**2 / part.weights))]
    squares = yield from team_sum(wide.squares(norms, masks), wide.totals, n + 1)
    strengths, cost_scale = np.sqrt(squares[:n]), float(squares[n])
    divisors = np.where(strengths > 0, strengths, inf)[:, None]

    upper, unit = np.triu_indices(n), weighted / divisors
    ripple = np.sum((block * part.ratings / divisors) ** 2, axis=1) / (cost_scale or 1)
    at_the_ends = whole * (np.ones((2, 1)) * part.ends)[:, None]
    supply = at_the_ends.max(axis=0).clip(0).sum(axis=1) / divisors[:, 0] / sqrt(cost_scale or 1)
    shares = np.concatenate([(unit @ unit.T)[upper], ripple, supply.clip(max=MOST_SHARE)])
    # One agent alone fills each of these, so the sum leaves its bits as they are.
    declared = np.zeros((2, n))
    declared[:, part.own] = 1 / part.widths, part.has_target
    words = np.concatenate(
        [np.rint(shares * ONE).astype(np.int64), declared.ravel().view(np.int64), [part.has_cost]]
    )

    def read(total: Array) -> Array:
        fixed, floats = total[: len(shares)].view(np.int64), total[len(shares) : -1].view(float)
        return np.concatenate([fixed / ONE, floats, total[-1:] > 0])

    answer = yield from team_sum(words.view(np.uint64), read, len(words))
    correlation = np.zeros((n, n))
    correlation[upper] = correlation.T[upper] = answer[: len(upper[0])]
    ripple, supply, narrowness, has_target = answer[len(upper[0]) : -1].reshape(4, n)
    return Coupling(
        correlation * np.outer(strengths, strengths),
        strengths * np.sqrt(ripple.clip(0) * cost_scale),
        np.divide(1, narrowness, out=np.full(n, inf), where=narrowness > 0),
        has_target > 0,
        cost_scale,
        bool(answer[-1]),
        supply * strengths * sqrt(cost_scale),
    )
