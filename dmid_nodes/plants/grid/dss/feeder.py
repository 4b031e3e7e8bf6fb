"""An OpenDSS circuit, and the places on it where agents sit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import networkx as nx

from dmid_nodes.errors import InputError, shortlist, suggest
from dmid_nodes.plants.grid.branches import Branch
from dmid_nodes.plants.grid.dss import elements
from dmid_nodes.plants.grid.dss.bases import buses_of, check_bases, require_voltage
from dmid_nodes.plants.grid.dss.earthing import grounded_buses, hold_to_earth
from dmid_nodes.plants.grid.dss.flow import LETTERS, DssFlow
from dmid_nodes.plants.grid.dss.script import Script, new_engine
from dmid_nodes.plants.grid.feeder import Feeder
from dmid_nodes.plants.grid.flow import Element, Event, Flow, Point
from dmid_nodes.plants.grid.setup import ASSUMED_RATING, Addition, Site, Wishes

# In km, by OpenDSS's number for the unit. Lengths with none are mostly in kft.
_LENGTHS = (0.3048, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)


class DssFeeder(Feeder):
    def __init__(self, path: Path) -> None:
        self._engine = engine = new_engine()
        (script := Script(engine)).run(path)
        if not engine.Basic.NumCircuits():
            raise InputError(f"{path} defines no circuit. Give the master file.")
        self.notes = script.notes
        engine("makebuslist")
        self.sources = [buses_of(engine)[0] for _ in engine.Vsources]
        self._nodes: dict[str, str] = {}
        """The phases of each bus that has a supply."""
        try:
            require_voltage(engine)
            self._find_supplied()
            self.notes += check_bases(engine, self._nodes)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self._grounded = self._find_grounded()
        """Elsewhere only the voltages between phases mean anything."""
        hold_to_earth(engine, self._nodes.keys() - self._grounded)

    def sites(self, wishes: Wishes) -> list[Site]:
        sites = self._pv_systems()
        if wishes.buses:
            sites = [it for key in wishes.buses for it in self._at(key, sites, wishes.rating_kva)]
        sites += map(self._added, wishes.pv)
        if not (sites or wishes.has_flexible):
            raise InputError("The circuit has no PVSystem. Add some under pv, by bus and phase.")
        for key in wishes.measure:
            bus, phases = self._place(key)
            name = f"meter_{key.lower().replace('.', '_')}"
            sites.append(Site(name, bus, phases=_seen(phases, bus not in self._grounded)))
        return sites

    def flow(self, sites: Sequence[Site], event: Event | None) -> Flow:
        points = [
            Point(bus, phase)
            for bus, phases in self._nodes.items()
            for phase in _seen(phases, bus not in self._grounded)
        ]
        return DssFlow(self._engine, sites, self.branches(), event, points)

    def site_at(self, kind: str, bus: str, phases: str) -> Site:
        site = self._added(Addition(bus, 0, 0, phases), f"A {kind}")
        return replace(site, name=kind + site.name.removeprefix("pv"))

    def batteries(self) -> list[Site]:
        sites = []
        for name, rating, storage in elements.batteries(self._engine):
            if buses_of(self._engine)[0] in self._nodes:
                bus, seen, is_delta = self._connection(f"Storage.{name}")
                site = Site(name, bus, [name], 0, rating, seen, is_delta=is_delta)
                sites.append(replace(site, storage=storage))
        return sites

    def branches(self) -> list[Branch]:
        return elements.branches(self._engine, self._nodes)

    def elements(self) -> list[Element]:
        return elements.movable(self._engine)

    def wires(self) -> nx.Graph:
        engine, wires = self._engine, nx.Graph()
        wires.add_nodes_from(engine.Circuit.AllBusNames())
        for _ in self._branches():
            wires.add_edges_from((a, b) for a, b in pairwise(buses_of(engine)) if a != b)
        for line in engine.Lines:
            if wires.has_edge(*(ends := buses_of(engine))):
                wires.edges[ends]["weight"] = line.Length() * _LENGTHS[line.Units()]
        return wires

    def places(self) -> dict[Any, Sequence[float]]:
        engine, places = self._engine, dict[Any, Sequence[float]]()
        for bus in engine.Circuit.AllBusNames():
            engine.Circuit.SetActiveBus(bus)
            if engine.Bus.Coorddefined():
                places[bus] = engine.Bus.X(), engine.Bus.Y()
        return places

    def _find_supplied(self) -> None:
        engine, joined, dead = self._engine, nx.Graph(), []
        for _ in engine.Vsources:
            nx.add_star(joined, ["supply", *(node for node, _ in self._conductors())])
        for name in self._branches():
            paths: dict[int, list[tuple[str, int]]] = {}
            is_coupled = not name.startswith(("line.", "reactor.", "capacitor."))
            for node, conductor in self._conductors():
                paths.setdefault(0 if is_coupled else conductor, []).append(node)
            for path in paths.values():
                nx.add_path(joined, path)
        live = nx.node_connected_component(joined, "supply")
        for bus in engine.Circuit.AllBusNames():
            engine.Circuit.SetActiveBus(bus)
            nodes = sorted(engine.Bus.Nodes())
            if fed := [it for it in nodes if (bus, it) in live]:
                self._nodes[bus] = _letters(fed)
                dead += [f"{bus}.{it}" for it in _letters(nodes) if it not in self._nodes[bus]]
            else:
                dead.append(bus)
        if dead:
            self.notes.append(f"These buses have no supply: {shortlist(sorted(dead))}.")

    def _conductors(self) -> Iterator[tuple[tuple[str, int], int]]:
        """The bus and node at each closed end of the active element, with its conductor."""
        element, buses = self._engine.CktElement, buses_of(self._engine)
        for place, node in enumerate(element.NodeOrder()):
            end, conductor = divmod(place, element.NumConductors())
            if node and not element.IsOpen(end + 1, conductor + 1):
                yield (buses[end], node), conductor

    def _branches(self) -> Any:
        """Makes each active in turn, but for those that are open."""
        engine = self._engine
        more = engine.PDElements.First()
        while more:
            element = engine.CktElement
            phases = range(1, element.NumPhases() + 1)
            ends = range(1, element.NumTerminals() + 1)
            if not any(all(element.IsOpen(end, k) for k in phases) for end in ends):
                yield element.Name().lower()
            more = engine.PDElements.Next()

    def _find_grounded(self) -> set[str]:
        joined = nx.Graph()
        joined.add_nodes_from(self._nodes)
        for name in self._branches():
            if not name.startswith("transformer."):
                joined.add_edges_from(pairwise(buses_of(self._engine)))
        return grounded_buses(self._engine, joined, self.sources)

    def _require_neutral(self, what: str, bus: str, remedy: str) -> None:
        if bus not in self._grounded:
            raise InputError(
                f"{what} is in wye, but bus {bus} lies behind a delta winding and has no neutral, "
                f"so its voltages to earth mean nothing. {remedy}, on two or three phases, or "
                "feed the bus from a delta-wye transformer."
            )

    def _connection(self, what: str) -> tuple[str, list[str], bool]:
        """Of the active element: its bus, the voltages across it, and whether it is in delta."""
        engine, (bus,) = self._engine, buses_of(self._engine)
        nodes, count = engine.CktElement.NodeOrder(), engine.CktElement.NumPhases()
        is_delta = engine.Properties.Value("conn").lower() == "delta"
        phases = _letters(nodes if is_delta or count == 1 else nodes[:count])
        is_delta = len(phases) > 1 and (is_delta or count == 1)
        if not phases or set(phases) - set(self._nodes[bus]):
            raise InputError(f"{what} is on no live phase of bus {bus}.")
        if not is_delta:
            self._require_neutral(what, bus, "Give it conn=delta")
        return bus, _seen(phases, is_delta), is_delta

    def _pv_systems(self) -> list[Site]:
        engine, sites, shaped = self._engine, [], []
        for system in engine.PVsystems:
            own, (bus,) = engine.Properties.Value, buses_of(engine)
            peak = system.Pmpp() * min(float(own("%pmpp")) / 100, 1)
            if bus not in self._nodes or peak <= 0:
                continue
            name, rating = system.Name(), system.kVARated()
            _, seen, is_delta = self._connection(f"PVSystem.{name}")
            site = Site(name, bus, [name], peak / 1e3, rating / 1e3, seen, is_delta=is_delta)
            taken, given = (min(abs(float(own(it))), rating) for it in ("kvarmaxabs", "kvarmax"))
            is_limited = min(taken, given) < rating * (1 - 1e-6)
            sites.append(
                replace(site, reactive=(-taken / 1e3, given / 1e3)) if is_limited else site
            )
            if own("effcurve") or own("p-tcurve") or float(own("pf")) != 1:
                shaped.append(name)
        if shaped:
            self.notes.append(
                "The efficiency and temperature curves and the power factor of "
                f"{shortlist(shaped)} are left out."
            )
        return sites

    def _at(self, key: str, systems: list[Site], kva: float | None) -> list[Site]:
        bus, phases = self._place(key)
        if own := [
            it for it in systems if it.bus == bus and set("".join(it.phases)) <= set(phases)
        ]:
            return own
        if not kva:
            raise InputError(f"Bus '{key}' has no PVSystem. Set rating_kva to add PV there.")
        return [self._added(Addition(key, kva, kva / ASSUMED_RATING))]

    def _added(self, pv: Addition, what: str = "PV") -> Site:
        bus, phases = self._place(pv.bus, pv.phases)
        is_floating = bus not in self._grounded
        is_delta = pv.connection == "delta" or (
            not pv.connection and (len(phases) == 2 or is_floating)
        )
        if len(phases) == 1 and is_delta:
            raise InputError(
                f"{what} at bus {bus} needs two phases, like AB: it is in delta, or has no neutral."
            )
        if not is_delta:
            self._require_neutral("The new PV", bus, "Give it connection: delta")
        name, seen = f"pv_{bus}_{phases}", _seen(phases, is_delta)
        return Site(name, bus, (), pv.kw / 1e3, pv.kva / 1e3, seen, is_delta=is_delta)

    def _place(self, key: str, phases: str = "") -> tuple[str, str]:
        """`key` is like 703, or 703.1.2."""
        bus, *nodes = key.lower().split(".")
        if bus not in self._nodes:
            raise InputError(f"The circuit has no live bus '{bus}'. {suggest(bus, self._nodes)}")
        numbered = _letters([int(it) for it in nodes if it.isdecimal()])
        phases = phases or (numbered if nodes else self._nodes[bus])
        if not phases or set(phases) - set(self._nodes[bus]) or len(set(phases)) < len(phases):
            own = self._nodes[bus].upper()
            raise InputError(f"Bus {bus} has the phases {own}, so not {phases.upper() or key}.")
        return bus, phases


def _letters(nodes: Sequence[int]) -> str:
    return "".join(LETTERS[it - 1] for it in nodes if 1 <= it <= len(LETTERS))


def _seen(phases: str, between: bool) -> list[str]:
    if not between or len(phases) < 2:
        return list(phases)
    return [phases] if len(phases) == 2 else [a + b for a, b in pairwise(phases + phases[0])]
