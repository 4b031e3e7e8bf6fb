"""The communication graph, which is public: every agent may use all of it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations, pairwise

import numpy as np

from dmid_nodes.errors import InputError, shortlist, suggest

Edge = tuple[int, int]
SHAPES = ("ring", "line", "star", "complete")


def link(one: int, other: int) -> Edge:
    return (one, other) if one < other else (other, one)


@dataclass(frozen=True)
class Graph:
    """An undirected graph on the agents 0 ... size - 1."""

    size: int
    edges: tuple[Edge, ...]

    @staticmethod
    def of(size: int, edges: Iterable[Sequence[int]]) -> Graph:
        return _shared(size, tuple(sorted({link(int(a), int(b)) for a, b in edges if a != b})))

    @staticmethod
    def shaped(shape: str, size: int) -> Graph:
        agents = range(size)
        if shape == "ring":
            return Graph.of(size, pairwise([*agents, 0]))
        if shape == "line":
            return Graph.of(size, pairwise(agents))
        if shape == "star":
            return Graph.of(size, ((0, agent) for agent in agents))
        if shape == "complete":
            return Graph.of(size, combinations(agents, 2))
        raise InputError(f"Unknown graph '{shape}'. {suggest(shape, SHAPES)}")

    @cached_property
    def neighbours(self) -> tuple[tuple[int, ...], ...]:
        found: list[list[int]] = [[] for _ in range(self.size)]
        for a, b in self.edges:
            found[a].append(b)
            found[b].append(a)
        return tuple(tuple(sorted(each)) for each in found)

    def parents(self, root: int) -> dict[int, int]:
        """A shortest-path tree over what `root` reaches, nearest first. The root maps to itself."""
        parents = {root: root}
        queue = [root]
        for agent in queue:
            for neighbour in self.neighbours[agent]:
                if neighbour not in parents:
                    parents[neighbour] = agent
                    queue.append(neighbour)
        return parents

    def hops(self, root: int) -> dict[int, int]:
        hops = {root: -1}
        for agent, parent in self.parents(root).items():
            hops[agent] = hops[parent] + 1
        return hops

    @cached_property
    def eccentricities(self) -> tuple[int, ...]:
        """Hops from each agent to the one farthest from it."""
        return tuple(max(self.hops(root).values()) for root in range(self.size))

    @property
    def diameter(self) -> int:
        return max(self.eccentricities)

    @cached_property
    def centre(self) -> int:
        return self.eccentricities.index(min(self.eccentricities))

    @cached_property
    def spanning_tree(self) -> dict[int, int]:
        """Each agent's parent on the way to the centre."""
        return self.tree_from(self.centre)

    def tree_from(self, root: int) -> dict[int, int]:
        if root not in self._trees:
            self._trees[root] = self.parents(root)
        return self._trees[root]

    @cached_property
    def _trees(self) -> dict[int, dict[int, int]]:
        return {}

    @cached_property
    def largest_degree(self) -> int:
        return max(map(len, self.neighbours))

    def children(self, agent: int) -> tuple[int, ...]:
        return tuple(j for j in self.neighbours[agent] if self.spanning_tree[j] == agent)

    @cached_property
    def largest_eigenvalue(self) -> float:
        """Of the Laplacian normalised by the degrees; between 1 and 2."""
        adjacency = np.zeros((self.size, self.size))
        for a, b in self.edges:
            adjacency[a, b] = adjacency[b, a] = 1
        weight = adjacency.sum(axis=1) ** -0.5
        return float(1 - np.linalg.eigvalsh(adjacency * np.outer(weight, weight))[0])

    def without(self, cuts: Iterable[Edge]) -> Graph:
        return Graph.of(self.size, set(self.edges) - set(cuts))

    def among(self, members: Sequence[int]) -> Graph:
        """The graph on `members` alone, numbered by their order there."""
        place = {agent: position for position, agent in enumerate(members)}
        kept = ((place[a], place[b]) for a, b in self.edges if a in place and b in place)
        return Graph.of(len(members), kept)

    def require_connected(self, names: Sequence[str]) -> None:
        parts, left = [], set(range(self.size))
        while left:
            part = sorted(self.parents(min(left)))
            parts.append("{" + shortlist(names[agent] for agent in part) + "}")
            left -= set(part)
        if len(parts) > 1:
            raise InputError(
                f"The graph is disconnected. Add a link between its parts: {shortlist(parts)}."
            )


@lru_cache(maxsize=16)
def _shared(size: int, edges: tuple[Edge, ...]) -> Graph:
    """Agents in one process, and successive fits, then share the cached properties."""
    return Graph(size, edges)
