"""A network file as any engine offers it, and what follows from its layout."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from dmid_nodes.graph import Graph
from dmid_nodes.plants.grid.branches import Branch
from dmid_nodes.plants.grid.dss.words import is_dss_script
from dmid_nodes.plants.grid.flow import Element, Event, Flow
from dmid_nodes.plants.grid.setup import Site, Wishes
from dmid_nodes.protocol.messages import Array

MOST_BUSES_FOR_SPRINGS = 300


class Drawing(NamedTuple):
    """Planar points, a row each."""

    wires: Array
    """Pairs of them."""
    sources: Array
    sites: Array


class Feeder(ABC):
    notes: list[str]
    """What was assumed, or left out."""
    sources: Sequence[Any]
    """Their buses."""
    typical_load: Sequence[float] = (1.0,)
    """What the synthetic load swings around: at even steps through the day, from midnight."""

    @abstractmethod
    def sites(self, wishes: Wishes) -> list[Site]:
        """The PV inverters, then the meters of voltages."""

    @abstractmethod
    def site_at(self, kind: str, bus: str, phases: str) -> Site:
        """A place for a new device, named after its kind and its bus."""

    @abstractmethod
    def batteries(self) -> list[Site]:
        """The network's own."""

    @abstractmethod
    def branches(self) -> list[Branch]:
        """The transformers, the lines and the connections to the grid above that are in service."""

    @abstractmethod
    def elements(self) -> list[Element]: ...

    def capacity(self) -> float:
        """In MVA: that of its largest branch, or else three times all its loads and generators."""
        ratings = [it.rated_kva / 1e3 for it in self.branches() if it.rated_kva < np.inf]
        return max(ratings, default=3 * sum(abs(it.power) for it in self.elements()))

    def expect(self, peaks: Mapping[Element, float]) -> None:  # noqa: B027
        """The most MW that profiles give. A generator that was saved at night gets an agent too."""

    @abstractmethod
    def flow(self, sites: Sequence[Site], event: Event | None) -> Flow:
        """It takes the network over, so there is one for each Feeder."""

    @abstractmethod
    def wires(self) -> nx.Graph:
        """Buses, and branches whose `weight` is their length in km."""

    @abstractmethod
    def places(self) -> dict[Any, Sequence[float]]:
        """Of the buses that have coordinates."""

    def physical_graph(self, sites: Sequence[Site]) -> Graph:
        """The shortest tree along the feeder, and a way round each agent, so any one may fail."""
        wires = self.wires()
        nx.add_star(wires, [top := object(), *self.sources], weight=0.0)

        def length(_from: object, _to: object, edge: dict[str, float]) -> float:
            return float(np.nan_to_num(abs(edge.get("weight", 0.0)))) + 1e-3

        reach = [nx.single_source_dijkstra_path_length(wires, s.bus, weight=length) for s in sites]
        apart = nx.Graph()
        for a, b in combinations(range(len(sites)), 2):
            apart.add_edge(a, b, weight=round(reach[a].get(sites[b].bus, 1e9), 9))
        tree = nx.minimum_spanning_tree(apart)
        bypasses: list[tuple[int, int]] = []
        for agent in tree:
            bypasses += pairwise(sorted(tree[agent], key=lambda other: reach[other].get(top, 0)))
        return Graph.of(len(sites), [*tree.edges, *bypasses])

    def drawing(self, sites: Sequence[Site]) -> Drawing:
        wires, places = self.wires(), self.places()
        if 2 * len(places.keys() & wires) > len(wires):
            # Buses inside a substation or a regulator often have no place of their own.
            for known, bus in nx.edge_bfs(wires, [it for it in wires if it in places]):
                places.setdefault(bus, places.get(known, (np.nan, np.nan)))
        elif len(wires) <= MOST_BUSES_FOR_SPRINGS:
            places = nx.kamada_kawai_layout(wires, weight=None)
        else:
            places = _as_a_tree(wires, self.sources)

        def at(buses: Sequence[Any]) -> Array:
            return np.array([places.get(it, (np.nan, np.nan)) for it in buses], float).reshape(
                -1, 2
            )

        ends = at([bus for edge in wires.edges for bus in edge]).reshape(-1, 2, 2)
        return Drawing(ends, at(self.sources), at([site.bus for site in sites]))


def _as_a_tree(wires: nx.Graph, sources: Sequence[Any]) -> dict[Any, Sequence[float]]:
    places: dict[Any, Sequence[float]] = {}
    row, last = 0, None
    for source in sources:
        places.setdefault(source, (0, row))
        for parent, bus in nx.dfs_edges(wires, source):
            row, last = row + (parent != last), bus
            places.setdefault(bus, (places[parent][0] + 1, row))
    return places


def open_feeder(source: str) -> Feeder:
    if is_dss_script(Path(source)):
        from dmid_nodes.plants.grid.dss.feeder import DssFeeder

        return DssFeeder(Path(source))
    from dmid_nodes.plants.grid.pp.feeder import PandapowerFeeder

    return PandapowerFeeder(source)
