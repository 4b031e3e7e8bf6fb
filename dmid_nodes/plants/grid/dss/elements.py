"""The branches, batteries and loads of an OpenDSS circuit, and what flows in the branches."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import accumulate
from math import inf

import numpy as np

from dmid_nodes.errors import InputError
from dmid_nodes.plants.grid.branches import MOST_ENDS, PHASES, Branch, Branches, Terminals
from dmid_nodes.plants.grid.dss.bases import buses_of
from dmid_nodes.plants.grid.dss.script import Engine
from dmid_nodes.plants.grid.flow import Element
from dmid_nodes.plants.grid.setup import Storage
from dmid_nodes.protocol.messages import Array


def branches(engine: Engine, live: Mapping[str, str]) -> list[Branch]:
    found = []
    for kind, table, every in (
        ("transformer", "transformer", engine.Transformers),
        ("line", "line", engine.Lines),
        ("connection", "vsource", engine.Vsources),
    ):
        for it in every:
            name, element, kva = it.Name(), engine.CktElement, []
            buses = buses_of(engine)[: 1 if kind == "connection" else MOST_ENDS]
            nodes = element.NodeOrder()[: element.NumConductors()]
            phases = [PHASES[node - 1] for node in sorted(set(nodes)) if 1 <= node <= len(PHASES)]
            amps = element.NormalAmps() or inf if kind == "line" else inf
            for winding in range(len(buses)) if kind == "transformer" else ():
                it.Wdg(winding + 1)
                kva.append(it.kVA())
            if phases and all(bus in live for bus in buses):
                found.append(Branch(kind, table, name, name, buses, (), phases, tuple(kva), amps))
    counts = Counter(it.name for it in found)
    return [
        it._replace(
            name=it.name if counts[it.name] == 1 else f"{it.kind}_{it.name}",
            volts=[_base(engine, bus) for bus in it.buses],
        )
        for it in found
    ]


def _base(engine: Engine, bus: str) -> float:
    engine.Circuit.SetActiveBus(bus)
    return 1e3 * float(engine.Bus.kVBase())


def batteries(engine: Engine) -> Iterator[tuple[str, float, Storage]]:
    """Each is the active element while it is given: its name, its MVA and the rest."""
    for it in engine.Storages:
        name, keys = it.Name(), ("kwrated", "kva", "kwhrated", "%stored", "%reserve", "kw")
        kw, kva, kwh, stored, reserve, given = (float(engine.Properties.Value(k)) for k in keys)
        if not kwh > 0:
            raise InputError(f"Storage.{name} has no capacity: set its kWhRated.")
        both_ways = np.prod(
            [float(engine.Properties.Value(k)) for k in ("%effcharge", "%effdischarge")]
        )
        is_idle = engine.Properties.Value("state").lower().startswith("idl")
        wanted = None if is_idle else given / 1e3
        own = Storage(kwh, stored / 100, reserve / 100, None, float(both_ways**0.5 / 100), wanted)
        yield name, min(kw, kva) / 1e3, own


def movable(engine: Engine) -> list[Element]:
    found = [
        Element("load", it.Name(), it.Name(), complex(it.kW(), it.kvar()) / 1e3)
        for it in engine.Loads
    ]
    found += [
        Element("sgen", it.Name(), it.Name(), it.Pmpp() / 1e3, it.kVARated() / 1e3)
        for it in engine.PVsystems
    ]
    return found + [
        Element("storage", it.Name(), it.Name(), 0j, float(engine.Properties.Value("kva")) / 1e3)
        for it in engine.Storages
    ]


class Ends:
    """Where each branch's conductors stand in the engine's lists."""

    def __init__(self, engine: Engine, branches: Branches) -> None:
        self._engine, self._empty = engine, branches.empty()
        self._sources = [f"vsource.{it.key}" for it in branches if it.kind == "connection"]
        every = engine.PDElements
        names = [it.lower() for it in every.AllNames()] + self._sources
        sizes = np.multiply(every.AllNumConductors(), every.AllNumTerminals()).astype(int).tolist()
        sizes += [len(self._source(it)) // 2 for it in self._sources]
        firsts = dict(zip(names, accumulate([0, *sizes]), strict=False))
        nodes = {name: k for k, name in enumerate(engine.Circuit.AllNodeNames())}
        rows, slots, signs, self._phases = [], [], [], []
        for k, it in enumerate(branches):
            engine.Circuit.SetActiveElement(name := f"{it.table}.{it.key}")
            count = engine.CktElement.NumConductors()
            for place, node in enumerate(engine.CktElement.NodeOrder()[: count * len(it.buses)]):
                end, is_a_phase = place // count, 1 <= node <= len(PHASES)
                slot = (k * MOST_ENDS + end) * 4 + (node - 1 if is_a_phase else len(PHASES))
                rows.append(firsts[name] + place)
                slots.append(slot)
                signs.append(-1e-3 if it.kind == "connection" else 1e-3)
                if is_a_phase:
                    self._phases.append((slot, nodes[f"{it.buses[end]}.{node}"], it.volts[end]))
        self._rows, self._slots, self._signs = np.array(rows, int), np.array(slots, int), signs
        self._phase_slots, self._nodes, self._bases = map(np.array, zip(*self._phases, strict=True))

    def terminals(self, phasors: Array) -> Terminals:
        parts = [self._engine.PDElements.AllPowers(), *map(self._source, self._sources)]
        every = np.concatenate(parts).astype(float).view(complex)
        powers, voltages = self._empty.powers.copy(), self._empty.voltages.copy()
        np.add.at(powers.ravel(), self._slots, every[self._rows] * self._signs)
        voltages.put(self._phase_slots, np.abs(phasors[self._nodes]) / self._bases)
        return Terminals(powers, voltages)

    def _source(self, name: str) -> list[float]:
        self._engine.Circuit.SetActiveElement(name)
        return list(self._engine.CktElement.Powers())
