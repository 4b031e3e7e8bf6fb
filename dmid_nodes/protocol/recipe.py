"""How an agent turns the samples of a finished roll call into a fit."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from math import inf
from typing import NamedTuple, TypeVar

from dmid_nodes.identification.exposure import most_smoothing
from dmid_nodes.identification.features import Features
from dmid_nodes.identification.filters import Bank, filtered_share
from dmid_nodes.identification.method import Array, Method, Problem
from dmid_nodes.identification.response_review import Responding, ResponseReview
from dmid_nodes.identification.review import Review
from dmid_nodes.identification.share import Share
from dmid_nodes.protocol.messages import Epoch

R = TypeVar("R", bound=Responding)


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
    team_outputs: int
    settling: float
    """In samples of a log. Zero for a plant that is not slow."""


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

    def given(self, problem: Problem, share: Share) -> Review:
        """Finds the coupling of the model that the agent controls with. Both hold no data."""
        raise TypeError("an agent with no device has nothing to couple")

    def review(self, given: Ingredients, method_for: MethodFor) -> Review | None:
        if given.settling:
            bank, sizes = Bank.of(given.settling), given.inputs.std(axis=1)
            return responding(ResponseReview, given, method_for, bank, sizes, bank.drift_pole)
        share = Share.of(given.features, given.inputs, given.outputs, given.ticks)
        method = method_for(share, given.input_counts)
        return Review(method, share) if method else None


def responding(
    kind: type[R], given: Ingredients, method_for: MethodFor, bank: Bank, sizes: Array, pole: float
) -> R | None:
    """A review of a fit on the bank's filters."""
    pole = min(pole, most_smoothing(given.solver_outputs, len(given.ticks)))
    share = filtered_share(bank, given.inputs, given.outputs, given.ticks, pole)
    method = method_for(share, [it * bank.rows for it in given.input_counts])
    return kind(method, share, given.rows, given.team_outputs, sizes) if method else None
