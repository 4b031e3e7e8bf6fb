"""Finds the agents whose samples are out of step with the rest.

Each agent offers its inputs at several shifts, as that many inputs of one fit. It then sees at
which shift they show in every agent's outputs.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise
from math import sqrt

import numpy as np

from dmid_nodes.identification.evidence import SIGNIFICANT
from dmid_nodes.identification.method import Array, Conversation, Status, root_mean_square
from dmid_nodes.identification.review import Review

REACH = 3
SHIFTS = range(-REACH, REACH + 1)
# Another shift must explain this many times as much as none.
CLEARLY_BETTER = 2.0
UNSEEN = len(SHIFTS)
QUIETEST, LARGEST = 1e-6, 1e15


def shifted(inputs: Array, ticks: Array) -> tuple[Array, Array]:
    """The inputs at each shift, and which samples have them all."""
    places = np.arange(REACH, len(ticks) - REACH)
    places = places[ticks[places + REACH] - ticks[places - REACH] == 2 * REACH]
    return np.vstack([inputs[:, places + shift] for shift in SHIFTS]), places


class Alignment(Review):
    shifts: Sequence[int] = ()
    """What each agent of the fit should add to its labels."""

    @property
    def _upward_sizes(self) -> tuple[int, ...]:
        size = self.method.problem.graph.size
        return (size * (size + len(SHIFTS)),)

    def run(self) -> Conversation:
        verdict = yield from self.method.run()
        if verdict.status == Status.CONVERGED:
            agent, size = self.method.problem.agent, self.method.problem.graph.size
            seen, count = self._seen(), len(self.share.inputs) // len(SHIFTS)
            votes = np.zeros((size, size))
            votes[agent] = [_vote(it, count) for it in seen]
            seen[agent] = 0
            words = np.hstack([votes, np.rint(seen.clip(0, LARGEST))]).astype(np.uint64)
            answer = yield from self._sum(words.ravel(), self._decide, size)
            self.shifts = answer.clip(-REACH, REACH).astype(int).tolist()
        return verdict

    def _seen(self) -> Array:
        """Agents by shifts: what only this agent's inputs explain of their outputs, over noise."""
        method, problem = self.method, self.method.problem
        count, inflation = len(problem.inputs) // len(SHIFTS), method.inflation()
        effects = method.model() * root_mean_square(problem.inputs) * sqrt(method.samples)
        explained = np.zeros((method.rows, len(SHIFTS)))
        for place in range(len(SHIFTS)) if count else ():
            own = slice(place * count, (place + 1) * count)
            weights = np.linalg.pinv(inflation[own, own])
            explained[:, place] = np.sum(effects[:, own] @ weights * effects[:, own], axis=1)
        # A fit with no noise at all is judged against a little, or rounding error would vote.
        variance = np.nan_to_num(method.evidence().variance, nan=np.inf) + QUIETEST
        noise = variance * method.scales**2
        owners = [slice(*it) for it in pairwise([0, *accumulate(problem.output_counts)])]
        return np.array([explained[it].sum(axis=0) / (noise[it].sum() or 1) for it in owners])

    def _decide(self, words: Array) -> Array:
        problem = self.method.problem
        votes, pooled = np.split(
            words.reshape(problem.graph.size, -1).astype(int), [problem.graph.size], axis=1
        )
        shifts = _to_the_median(votes)
        if not any(shifts):
            # Where no one agent shows in an output, all the others together still may.
            places = [_vote(it, sum(problem.input_counts) // len(SHIFTS)) for it in pooled]
            if 2 * places.count(REACH) > len(places):
                shifts = [0 if place == UNSEEN else SHIFTS[place] for place in places]
        return np.array(shifts, float)


def _vote(seen: Array, inputs: int) -> int:
    """A place in SHIFTS."""
    seen, chance = (seen - inputs).clip(0), SIGNIFICANT + 5 * sqrt(2 * inputs)
    if seen.max() > CLEARLY_BETTER * seen[REACH] + 1.5 * chance:
        return int(seen.argmax())
    return REACH if seen[REACH] > chance else UNSEEN


def _to_the_median(votes: Array) -> list[int]:
    """Each agent moves to the median of those that it sees or is seen by. All then meet there."""
    # An input that answers the outputs seems to come after them. A true effect shows at home too.
    is_credible = (votes != UNSEEN) & (np.diag(votes) == REACH)[:, None]
    shifts = []
    for own in range(len(votes)):
        away = [
            REACH - votes[own, other] if is_credible[own, other] else votes[other, own] - REACH
            for other in range(len(votes))
            if other != own and (is_credible[own, other] or is_credible[other, own])
        ]
        shifts.append(sorted([0, *away])[len(away) // 2])
    return shifts
