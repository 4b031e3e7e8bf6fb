"""Which buses have a neutral, and a hold on the voltage to earth of those that have none."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise
from math import hypot
from typing import NamedTuple

import networkx as nx

from dmid_nodes.plants.grid.dss.bases import buses_of
from dmid_nodes.plants.grid.dss.script import Engine

PHASES = {1, 2, 3}
# As shares of a winding's rating: the hold on what its phases have in common, and on the rest.
COMMON, LEAK = 1e-3, 1e-9
# Cables may hold it this well already. A resistor would then only draw power that is not there.
HELD = 1e-4


class _Winding(NamedTuple):
    bus: str
    phases: list[int]
    has_neutral: bool
    ohms: float
    """Its base impedance."""


def grounded_buses(engine: Engine, joined: nx.Graph, sources: Iterable[str]) -> set[str]:
    """`joined` has the branches other than transformers."""
    joined, earths = joined.copy(), list(sources)
    for windings in _transformers(engine):
        wyes = [it.bus for it in windings if it.has_neutral]
        if len(wyes) < len(windings):
            earths += wyes
        else:
            # Without a delta winding it only passes on the neutral that it is given.
            joined.add_edges_from(pairwise(wyes))
    parts = nx.connected_components(joined)
    return {bus for part in parts if not part.isdisjoint(earths) for bus in part}


def hold_to_earth(engine: Engine, floating: Collection[str]) -> None:
    """Otherwise rounding moves all phases at once, and the power flow never settles.

    Each resistor passes only what the phases have in common, so voltages between them stay.
    """
    windings = {it.bus: it for own in _transformers(engine) for it in own if not it.has_neutral}
    loose = [it for it in windings.values() if it.bus in floating and _is_loose(engine, it)]
    for bus, phases, _, ohms in loose:
        if (count := len(phases)) > 1:
            mutual = (ohms / COMMON - ohms / LEAK) / count
            rows = [f"{mutual!r} " * k + repr(mutual + ohms / LEAK) for k in range(count)]
            zeros = ["0 " * (k + 1) for k in range(count)]
            engine(
                f"new reactor.dmid_earth_{bus} phases={count} "
                f"bus1={bus}.{'.'.join(map(str, phases))} "
                f"rmatrix=[{' | '.join(rows)}] xmatrix=[{' | '.join(zeros)}]"
            )


def _is_loose(engine: Engine, winding: _Winding) -> bool:
    engine.Circuit.SetActiveBus(winding.bus)
    engine.Bus.ZscRefresh()
    return not hypot(*engine.Bus.Zsc0()) < winding.ohms / HELD


def _transformers(engine: Engine) -> Iterator[list[_Winding]]:
    element = engine.CktElement
    for transformer in engine.Transformers:
        nodes, width, windings = element.NodeOrder(), element.NumConductors(), []
        for k, bus in enumerate(buses_of(engine)):
            transformer.Wdg(k + 1)
            own = set(nodes[k * width : (k + 1) * width])
            # One phase lies between its two nodes, whatever its connection is called.
            is_delta = transformer.IsDelta() and element.NumPhases() > 1
            has_neutral = not is_delta and bool(own - PHASES)
            ohms = 1e3 * transformer.kV() ** 2 / transformer.kVA()
            windings.append(_Winding(bus, sorted(own & PHASES), has_neutral, ohms))
        yield windings
