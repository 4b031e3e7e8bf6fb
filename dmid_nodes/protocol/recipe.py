"""How an agent turns the samples of a finished roll call into a fit."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from math import inf
from typing import NamedTuple

from dmid_nodes.identification.coupling import Part
from dmid_nodes.identification.features import Features
from dmid_nodes.identification.method import Array, Method
from dmid_nodes.identification.review import Review
from dmid_nodes.identification.share import Share
from dmid_nodes.protocol.messages import Epoch


class Ingredients(NamedTuple):
    epoch: Epoch
    features: Features
    inputs: Array
    outputs: Array
    ticks: Array
    rows: Array
    """Where the fit's outputs stand among the team's."""
    input_counts: Sequence[int]
    solver_outputs: int
    idle: Collection[int]
    """The agents that have no samples."""


MethodFor = Callable[[Share, Sequence[int]], Method | None]
"""From the agent's share and each member's count of inputs. None if the samples are too few."""


class Recipe:
    probes = False
    lateness = 0.0
    """Seconds by which a neighbour may get the sample that opens a roll call after this agent."""

    @property
    def between_fits(self) -> float:
        """In samples."""
        return inf

    @property
    def usual_samples(self) -> int:
        """The fewest that a fit of the whole team has. Zero where there is no later fit."""
        return 0

    @property
    def last_use(self) -> float:
        """The share of a fit's samples that the next fit will not use again."""
        return 1.0

    def to_couple(self) -> tuple[Array, Part]:
        """The model that the agent controls with, and its part in the coupling."""
        raise TypeError("an agent with no device has nothing to couple")

    def review(self, given: Ingredients, method_for: MethodFor) -> Review | None:
        share = Share.of(given.features, given.inputs, given.outputs, given.ticks)
        method = method_for(share, given.input_counts)
        return Review(method, share) if method else None
