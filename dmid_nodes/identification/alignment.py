"""Finds the agents whose samples are out of step with the rest.

Each owner offers its outputs at several shifts, as that many outputs of one fit. Each agent then
sees at which shift its inputs show in every other agent's outputs.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from dmid_nodes.identification.evidence import SIGNIFICANT
from dmid_nodes.identification.method import Array, Conversation, Status, root_mean_square
from dmid_nodes.identification.review import Review

REACH = 3
SHIFTS = range(-REACH, REACH + 1)
# Another shift must explain this many times as much as none.
CLEARLY_BETTER = 1.3


def shifted(outputs: Array, ticks: Array) -> tuple[Array, Array]:
    """The outputs at each shift, and which samples have them all."""
    places = np.arange(REACH, len(ticks) - REACH)
    places = places[ticks[places + REACH] - ticks[places - REACH] == 2 * REACH]
    return np.vstack([outputs[:, places + shift] for shift in SHIFTS]), places


def probed_part(inputs: Array, probes: Array) -> Array:
    """What the probing before each sample explains of the inputs. `probes` has a row for each lag.

    The rest of an input answers the voltages of a moment ago, which would look like a shift.
    """
    steps, causes = np.diff(inputs), np.diff(probes)
    explained = np.linalg.lstsq(causes.T, steps.T, rcond=None)[0].T @ causes
    return np.pad(explained, ((0, 0), (1, 0))).cumsum(axis=1)


class Alignment(Review):
    shifts: Sequence[int] = ()
    """What each agent of the fit should add to its labels."""

    @property
    def _upward_sizes(self) -> tuple[int, ...]:
        return (self.method.problem.graph.size,)

    def run(self) -> Conversation:
        verdict = yield from self.method.run()
        if verdict.status == Status.CONVERGED:
            problem = self.method.problem
            words = np.zeros(problem.graph.size, np.uint64)
            words[problem.agent] = self._own_shift() + REACH
            answer = yield from self._sum(words, lambda total: total.astype(float), len(words))
            self.shifts = (answer.clip(0, 2 * REACH) - REACH).astype(int).tolist()
        return verdict

    def _own_shift(self) -> int:
        """To the median of the agents that it can see, itself among them. All then meet there."""
        method, problem = self.method, self.method.problem
        sizes = root_mean_square(problem.inputs) * np.sqrt(method.samples)
        effects, squares = method.model() * sizes, method.scales**2
        explained = np.sum(effects @ np.linalg.pinv(method.inflation()) * effects, axis=1)
        evidence = method.evidence()
        noise = np.nan_to_num(evidence.variance * squares, nan=np.inf) * evidence.colouring.clip(1)
        votes = []
        for agent, (first, end) in enumerate(pairwise([0, *accumulate(problem.output_counts)])):
            if agent != problem.agent:
                votes += _vote(explained[first:end], noise[first:end], len(sizes))
        if votes:
            return sorted([0, *votes])[len(votes) // 2]
        # An agent that moves nothing else can still see when the others move its own outputs.
        own = problem.own_rows
        by_others = (
            np.sum(problem.outputs**2, axis=1) - (evidence.residual * squares + explained)[own]
        )
        return -sum(_vote(by_others, noise[own], sum(problem.input_counts)))


def _vote(explained: Array, noise: Array, inputs: int) -> list[int]:
    """The shift at which one agent's outputs are best explained, unless chance would do as well."""
    seen, unit = (it.reshape(len(SHIFTS), -1).sum(axis=1) for it in (explained, noise))
    best, chance = int(seen.argmax()), (2 * SIGNIFICANT + 3 * inputs) * unit.max()
    if seen[best] <= chance:
        return []
    return [SHIFTS[best] if seen[best] > CLEARLY_BETTER * seen[REACH] + chance / 2 else 0]
