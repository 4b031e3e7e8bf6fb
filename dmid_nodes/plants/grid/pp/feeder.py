"""A pandapower network, and the places on it where agents sit."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import networkx as nx
from pandapower.topology import create_nxgraph, unsupplied_buses

from dmid_nodes.errors import InputError, shortlist
from dmid_nodes.files.text import fold
from dmid_nodes.plants.grid.feeder import Feeder
from dmid_nodes.plants.grid.flow import Event, Flow
from dmid_nodes.plants.grid.pp import diagnosis, ieee37, three_phase
from dmid_nodes.plants.grid.pp.balanced import BalancedFlow
from dmid_nodes.plants.grid.pp.network import find, load_network, working
from dmid_nodes.plants.grid.setup import ASSUMED_RATING, Site, Wishes

_SOLAR = "pv|solar|photovolt"
_NOT_SOLAR = (
    r"wind|chp|bhkw|hydro|diesel|bio|fuel|batter|(?<![a-z])(wka|wea|wp|wt|wtg|gas)(?![a-z])"
)


class PandapowerFeeder(Feeder):
    def __init__(self, source: str) -> None:
        self.net = net = load_network(source)
        for fault in diagnosis.loose_ends(net):
            raise InputError(f"{source}: {fault}")
        self.notes = []
        self.sources = [*working(net, "ext_grid").bus, *working(net, "gen").query("slack").bus]
        self.typical_load = ieee37.MIDDAY_LOAD if source == "ieee37" else 1.0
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
        if not sites or len(sites) + len(wishes.measure) < 2:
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
        if three_phase.is_needed(self.net, self.notes):
            return [replace(site, phases=three_phase.PHASES) for site in sites]
        return sites

    def flow(self, sites: Sequence[Site], event: Event | None) -> Flow:
        kind = three_phase.ThreePhaseFlow if sites[0].phases[0] else BalancedFlow
        return kind(self.net, sites, event, sorted(self._live))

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
        names = [name.strip() if isinstance(name, str) else "" for name in sgens["name"]]
        counts = Counter(map(fold, names))
        if idle := self._idle():
            self.notes.append(f"{idle}They get no agent.")
        return [
            _site(name if name and counts[fold(name)] == 1 else f"sgen_{index}", sgens.loc[[index]])
            for index, name in zip(sgens.index, names, strict=True)
        ]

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
