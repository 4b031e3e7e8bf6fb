"""The coupling of a model that the agents have already, with no fit."""

from __future__ import annotations

from dmid_nodes.identification.bands import Layout
from dmid_nodes.identification.coupling import Part, couple
from dmid_nodes.identification.evidence import Evidence
from dmid_nodes.identification.method import (
    Array,
    Conversation,
    Method,
    Options,
    Problem,
    Status,
    Verdict,
)
from dmid_nodes.identification.review import Review
from dmid_nodes.identification.share import Share
from dmid_nodes.identification.tree import Talk


class _Given(Method):
    def __init__(self, problem: Problem, block: Array) -> None:
        super().__init__(problem, Options())
        self._block = block

    def run(self) -> Conversation:
        yield from ()
        return Verdict(Status.CONVERGED)

    def model(self) -> Array:
        return self._block

    def evidence(self) -> Evidence:
        raise TypeError("a given model has no residual")

    def inflation(self) -> Array:
        raise TypeError("a given model has no samples")

    def residual_power(self, layout: Layout) -> Talk:
        raise TypeError("a given model has no residual")

    def accepts(self, round_: int, payload: Array) -> bool:
        return False


class GivenModel(Review):
    def __init__(self, problem: Problem, share: Share, block: Array, part: Part) -> None:
        """`problem` and `share` hold no data."""
        super().__init__(_Given(problem, block), share)
        self._part = part

    def run(self) -> Conversation:
        assert self._part is not None
        masks = self.method.problem.masks
        self.coupling = yield from couple(self._part, self.model(), masks, self._sum)
        return (yield from self.method.run())
