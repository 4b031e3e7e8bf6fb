"""From an agent's step responses to the team's tuning and coupling."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dmid_nodes.identification import wide
from dmid_nodes.identification.coupling import Coupling, Part, Sum, Tuning, couple
from dmid_nodes.identification.given_model import GivenModel
from dmid_nodes.identification.masks import PairwiseMasks
from dmid_nodes.identification.method import Array, Conversation, Problem, Turn
from dmid_nodes.identification.pooling import Contribution, Duties, Pooled, pool
from dmid_nodes.identification.responses import Responses
from dmid_nodes.identification.share import Share


@dataclass(frozen=True)
class Steering:
    """What an agent that controls brings, beside its responses."""

    part: Part
    duties: Duties
    has_cost: Array
    room: Array
    """Two rows: how far each input can go down, and up, from where its cost would leave it."""
    delay: float
    tune: Callable[[Pooled], Tuning]
    is_choosy: bool = False
    """Whether a good model is turned down while its uncertainty still holds the loop back."""

    def contribution(self, responses: Responses) -> Contribution:
        part, noise = self.part, np.zeros(self.part.outputs)
        noise[part.own] = np.nan_to_num(responses.noise[part.own])
        about = self.duties._replace(noise=noise), part.heard, self.has_cost, self.delay
        return Contribution(responses, np.sqrt(part.weights) * part.working, *about)

    def coupling(
        self, responses: Responses, tuning: Tuning, masks: PairwiseMasks | None, team_sum: Sum
    ) -> Generator[Turn, Sequence[Array], Coupling]:
        """With the duals at which the inputs reach their bounds, which takes one more sum."""
        part = self.part
        block = part.completed(responses.after(tuning.reach))
        coupling = yield from couple(part, block, masks, team_sum)
        room = np.where(block > 0, self.room[:, None], self.room[::-1, None]) * part.working
        moves = np.abs(block) * room
        terms = np.array([moves, moves**2, moves * room**2 / part.weights]).sum(axis=-1)
        words = wide.squares(np.sqrt(terms).ravel().tolist(), masks)
        totals = yield from team_sum(words, wide.totals, terms.size)
        furthest, weights, prices = totals.reshape(terms.shape)
        # Each input reaches its bound at its own price. Those that move the output most count most.
        price = prices / np.where(weights > 0, weights, 1)
        return replace(coupling, tuning=tuning, caps=np.where(coupling.has_target, furthest, price))


class GivenResponses(GivenModel):
    """The tuning and the coupling of step responses that the agents have already."""

    def __init__(
        self, problem: Problem, share: Share, responses: Responses, steering: Steering
    ) -> None:
        super().__init__(problem, share, responses.settled, steering.part)
        self._own, self._steering = steering.contribution(responses), steering

    def accepts(self, round_: int, payload: Array) -> bool:
        return self._is_early(round_, payload) or super().accepts(round_, payload)

    def run(self) -> Conversation:
        steering, masks = self._steering, self.method.problem.masks
        size = Tuning.size(steering.part.outputs)
        told = yield from pool(
            self._own, masks, self._sum, lambda it: steering.tune(it).packed(), size
        )
        self.coupling = yield from steering.coupling(
            self._own.responses, Tuning.unpacked(told), masks, self._sum
        )
        return (yield from self.method.run())
