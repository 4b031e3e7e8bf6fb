"""A pandapower network, and the places on it where agents sit."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import networkx as nx
from pandapower.topology import create_nxgraph, unsupplied_buses

from dmid_nodes.errors import InputError, shortlist
from dmid_nodes.files.text import fold
from dmid_nodes.plants.grid.branches import PHASES, Branch
from dmid_nodes.plants.grid.feeder import Feeder
from dmid_nodes.plants.grid.flow import Element, Event, Flow
from dmid_nodes.plants.grid.pp import diagnosis, elements, ieee37, three_phase, village
from dmid_nodes.plants.grid.pp.balanced import BalancedFlow
from dmid_nodes.plants.grid.pp.network import find, load_network, own_names, working
from dmid_nodes.plants.grid.setup import ASSUMED_RATING, Site, Wishes

_SOLAR = "pv|solar|photovolt"
_NOT_SOLAR = (
    r"wind|chp|bhkw|hydro|diesel|bio|fuel|batter|(?<![a-z])(wka|wea|wp|wt|wtg|gas)(?![a-z])"
)
_TYPICAL_LOADS = {"ieee37": (ieee37.MIDDAY_LOAD,), "village": village.HOURLY_LOAD}


class PandapowerFeeder(Feeder):
    def __init__(self, source: str) -> None:
        self.net = net = load_network(source)
        for fault in diagnosis.loose_ends(net):
            raise InputError(f"{source}: {fault}")
        self.notes = []
        self.sources = [*working(net, "ext_grid").bus, *working(net, "gen").query("slack").bus]
        self.typical_load = _TYPICAL_LOADS.get(source, (1.0,))
        self._live = set(working(net, "bus").index) - set(unsupplied_buses(net))

    @cached_property
    def _sgens(self) -> Any:
        sgens = working(self.net, "sgen")
        sgens = sgens[sgens.bus.isin(self._live)]
        sgens = sgens.assign(peak=sgens.p_mw * sgens.scaling).query("peak > 0")
        rated = sgens.sn_mva.astype(float) > 0
        return sgens.assign(
            rated=rated,
            rating=sgens.sn_mva.where(rated, ASSUMED_RATING * sgens.peak),
            solar=list(map(_is_solar, sgens["type"], sgens["name"])),
        )

    def sites(self, wishes: Wishes) -> list[Site]:
        """A site for each working sgen, or for each of the listed buses."""
        sites = [self._at_bus(key, wishes.rating_kva) for key in wishes.buses] or self._each_sgen()
        for it in wishes.pv:
            if it.phases or it.connection:
                raise InputError("PV on single phases, or with a connection, needs a .dss network.")
            bus = self._bus(it.bus)
            sites.append(Site(f"pv_{bus}", bus, (), it.kw / 1e3, it.kva / 1e3))
        meters = len(wishes.measure) + len(wishes.protect)
        if not wishes.has_flexible and (not sites or len(sites) + meters < 2):
            raise InputError(
                f"A team needs 2 agents, and this network gives {len(sites)}. {self._idle()}"
                "Add PV with buses and rating_kva."
            )
        if unrated := sum(not self._sgens.rated[k] for it in sites for k in it.replaces):
            self.notes.append(
                f"{unrated} sgens have no sn_mva: taking {ASSUMED_RATING} times their power."
            )
        if others := [it.name for it in sites if not it.is_solar]:
            self.notes.append(
                f"Not PV by type or name, so the sun is ignored: {shortlist(others)}."
            )
        sites += [Site(f"meter_{bus}", bus) for bus in map(self._bus, wishes.measure)]
        return [replace(site, phases=self._phases) for site in sites]

    @cached_property
    def _phases(self) -> Sequence[str]:
        return PHASES if three_phase.is_needed(self.net, self.notes) else ("",)

    def site_at(self, kind: str, bus: str, phases: str) -> Site:
        if phases:
            raise InputError(f"A {kind} on single phases needs a .dss network.")
        return Site(f"{kind}_{(index := self._bus(bus))}", index, phases=self._phases)

    def batteries(self) -> list[Site]:
        return [replace(it, phases=self._phases) for it in elements.batteries(self.net, self._live)]

    def branches(self) -> list[Branch]:
        return elements.branches(self.net, self._live, self._phases)

    def elements(self) -> list[Element]:
        return elements.movable(self.net, self._live)

    def expect(self, peaks: Mapping[Element, float]) -> None:
        for it, peak in peaks.items():
            if it.table == "sgen":
                self.net.sgen.loc[it.key, "p_mw"] = max(peak, it.power.real)

    def flow(self, sites: Sequence[Site], event: Event | None) -> Flow:
        kind = three_phase.ThreePhaseFlow if sites[0].phases[0] else BalancedFlow
        branches = elements.branches(self.net, self._live, sites[0].phases)
        return kind(self.net, sites, branches, event, sorted(self._live))

    def wires(self) -> nx.Graph:
        return nx.Graph(create_nxgraph(self.net, multi=False))

    def places(self) -> dict[Any, Sequence[float]]:
        places = {}
        for bus, text in self.net.bus.get("geo", {}).items():
            with suppress(TypeError, ValueError, KeyError):
                places[bus] = json.loads(text)["coordinates"][:2]
        return places

    def _bus(self, key: str) -> int:
        if (bus := find(self.net, "bus", key)) not in self._live:
            raise InputError(f"Bus '{key}' is out of service, or has no supply.")
        return bus

    def _at_bus(self, key: str, rating_kva: float | None) -> Site:
        bus = self._bus(key)
        own = self._sgens[self._sgens.bus == bus]
        if len(own):
            return _site(f"bus_{bus}", own[own.solar] if own.solar.any() else own)
        if not rating_kva:
            raise InputError(f"Bus '{key}' has no producing sgen. Set rating_kva to add PV there.")
        return Site(f"bus_{bus}", bus, (), rating_kva / 1e3 / ASSUMED_RATING, rating_kva / 1e3)

    def _each_sgen(self) -> list[Site]:
        sgens = self._sgens
        if idle := self._idle():
            self.notes.append(f"{idle}They get no agent.")
        named = zip(sgens.index, own_names(sgens, "sgen"), strict=True)
        return [_site(name, sgens.loc[[index]]) for index, name in named]

    def _idle(self) -> str:
        causes: Counter[str] = Counter()
        for sgen in self.net.sgen.drop(self._sgens.index).itertuples():
            if not sgen.in_service or sgen.bus not in self._live:
                causes["are out of service or cut off"] += 1
            else:
                causes["have scaling 0" if sgen.scaling == 0 else "have no p_mw above 0"] += 1
        return "".join(f"{count} sgens {cause}. " for cause, count in causes.items())


def _site(name: str, own: Any) -> Site:
    return Site(
        name,
        int(own.bus.iloc[0]),
        own.index.tolist(),
        float(own.peak.sum()),
        float(own.rating.sum()),
        is_solar=bool(own.solar.all()),
        is_delta=bool((own["type"] == "delta").all()),
    )


def _is_solar(kind: object, name: object) -> bool:
    """`type` holds a technology, or else a connection, and then the name may tell."""
    kind, name = (fold(it) if isinstance(it, str) else "" for it in (kind, name))
    if kind not in ("", "wye", "delta"):
        return bool(re.search(_SOLAR, kind))
    return bool(re.search(_SOLAR, name) or not re.search(_NOT_SOLAR, name))
