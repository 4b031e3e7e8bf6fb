"""Who mixes and who solves under `masked`. It follows from what is public about the team."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from dmid_nodes.graph import Graph


class Roles(NamedTuple):
    """The root of the tree, and two of its children. In a team of two there are no mixers."""

    top: int
    mixer: int | None
    solver: int

    @staticmethod
    def of(graph: Graph, input_counts: Sequence[int], output_counts: Sequence[int]) -> Roles:
        """The solver is the child with the fewest signals, since it can use them on the others'."""
        top = graph.centre
        if graph.size == 2:
            return Roles(top, None, top)
        children = graph.children(top)
        solver = min(reversed(children), key=lambda j: input_counts[j] + output_counts[j])
        return Roles(top, next(j for j in children if j != solver), solver)
