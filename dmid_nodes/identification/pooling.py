"""Sums over the team of its step responses' products. Only the root of the tree reads them."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from dmid_nodes.identification import wide
from dmid_nodes.identification.coupling import ONE, Sum
from dmid_nodes.identification.filters import Bank
from dmid_nodes.identification.masks import PairwiseMasks
from dmid_nodes.identification.method import Array, Turn
from dmid_nodes.identification.responses import Responses

# The longest delay in a team is read off the sum of this power of each.
DELAY_POWER = 16


class Duties(NamedTuple):
    """What control is to do with each output. Zero or False for those of other agents."""

    narrowness: Array
    """One over the width of its range."""
    is_limited: Array
    has_target: Array
    keeper: Array
    """One more than the agent that keeps the output's dual to itself, if any."""
    noise: Array


@dataclass(frozen=True)
class Contribution:
    """One agent's."""

    responses: Responses
    sizes: Array
    """Of its inputs, which makes their responses comparable."""
    duties: Duties | None = None
    """None where there is no control."""
    heard: Array | bool = True
    """The outputs whose duals it gets."""
    has_cost: Array | bool = False
    """For each input."""
    delay: float = 0.0
    """Samples by which relayed duals and slow devices hold the loop back."""


@dataclass(frozen=True)
class Pooled:
    """With F the coefficients times the inputs' sizes. Each sum is over the team's inputs."""

    bank: Bank
    size: Array
    """n x K x K: for each output, the sum of F F'. The next two have the same shape."""
    variance: Array
    costly: Array
    """The part of `size` from inputs that have a cost."""
    cross: Array
    """n x K x n x K: F of one output, times F of another as far as its dual is heard."""
    duties: Duties | None
    delay: float
    inputs: int
    """How many the team can use."""

    @staticmethod
    def along(products: Array, rows: Array) -> Array:
        """Outputs by columns: the quadratic forms of `products` in each column of `rows`."""
        return np.sum(products @ rows * rows.conj(), axis=1).real.clip(0)


def pool(
    own: Contribution,
    masks: PairwiseMasks | None,
    team_sum: Sum,
    at_root: Callable[[Pooled], Array],
    answers: int,
) -> Generator[Turn, Sequence[Array], Array]:
    """The first sum finds each output's scale, so that the second can be in fixed point."""
    responses, sizes = own.responses, own.sizes[:, None]
    effects = np.nan_to_num(responses.coefficients) * sizes
    n, _, rows = effects.shape
    variance = np.sum(np.nan_to_num(responses.covariance) * sizes[..., None] ** 2, axis=1)
    squares = np.sum(effects**2, axis=(1, 2)) + np.trace(variance, axis1=1, axis2=2)
    norms = [*np.sqrt(squares), own.delay ** (DELAY_POWER / 2), np.count_nonzero(sizes) ** 0.5]
    totals = yield from team_sum(wide.squares(norms, masks), wide.totals, n + 2)
    scales = np.sqrt(np.where(totals[:n] > 0, totals[:n], inf))[:, None, None]

    unit = (effects / scales).swapaxes(1, 2)
    parts = [unit @ unit.swapaxes(1, 2), variance / scales**2]
    parts.append(unit * own.has_cost @ unit.swapaxes(1, 2))
    if own.duties:
        heard = unit * np.reshape(own.heard, (-1, 1, 1))
        parts.append(unit.reshape(n * rows, -1) @ heard.reshape(n * rows, -1).T)
    fixed = np.rint(np.concatenate([it.ravel() for it in parts]) * ONE).astype(np.int64)
    # One agent alone fills each of these, so the sum leaves its bits as they are.
    declared = np.array(own.duties or (), float).ravel()

    def read(words: Array) -> Array:
        back = np.sqrt(totals[:n])[:, None, None]
        each, cross = np.split(words[: len(fixed)].view(np.int64) / ONE, [3 * n * rows**2])
        size, variance, costly = each.reshape(3, n, rows, rows) * back**2
        duties = None
        if own.duties:
            cross = cross.reshape(n, rows, n, rows) * back[..., None] * back[:, :, 0]
            duties = Duties(*words[len(fixed) :].view(float).reshape(-1, n))
            duties = duties._replace(
                is_limited=duties.is_limited > 0, has_target=duties.has_target > 0
            )
        delay = totals[n] ** (1 / DELAY_POWER)
        return at_root(
            Pooled(
                responses.bank, size, variance, costly, cross, duties, delay, round(totals[n + 1])
            )
        )

    words = np.concatenate([fixed.view(np.uint64), declared.view(np.uint64)])
    return (yield from team_sum(words, read, answers))
