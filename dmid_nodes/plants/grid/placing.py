"""Turns a scenario's wishes into the sites of its agents."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf

import networkx as nx

from dmid_nodes.devices.meter import LIMITS
from dmid_nodes.devices.schedule import Steps
from dmid_nodes.errors import InputError, suggest
from dmid_nodes.files.text import fold
from dmid_nodes.plants.grid.branches import Branch
from dmid_nodes.plants.grid.feeder import Feeder
from dmid_nodes.plants.grid.setup import Equipment, Guard, Protection, Site, Storage, Wishes


def all_sites(feeder: Feeder, wishes: Wishes) -> list[Site]:
    """PV, batteries, chargers, meters of voltages, and meters of flows."""
    sites = feeder.sites(wishes)
    batteries = feeder.batteries() if wishes.takes_storage else []
    if wishes.takes_storage and not batteries:
        raise InputError("batteries: all, but the network has no storage in service.")
    added = _added(feeder, [*wishes.batteries, *wishes.chargers])
    devices = [it for it in sites if it.rating]
    return [*devices, *batteries, *added, *sites[len(devices) :], *_meters(feeder, wishes.protect)]


def _added(feeder: Feeder, listed: Sequence[Equipment]) -> list[Site]:
    sites, counts = [], Counter[str]()
    for it in listed:
        kind = "battery" if isinstance(it.own, Storage) else "charger"
        site = replace(feeder.site_at(kind, it.bus, it.phases), rating=it.kva / 1e3)
        counts[site.name] += 1
        name = it.name or site.name + f"_{counts[site.name]}" * (counts[site.name] > 1)
        if isinstance(it.own, Storage):
            sites.append(replace(site, name=name, storage=it.own))
        else:
            sites.append(replace(site, name=name, visit=it.own, reactive=(0.0, 0.0)))
    return sites


def _meters(feeder: Feeder, protections: Sequence[Protection]) -> Iterator[Site]:
    if not protections:
        return
    branches, wires = feeder.branches(), feeder.wires()
    hops = nx.multi_source_dijkstra_path_length(wires, set(feeder.sources), weight=lambda *_: 1)
    chosen: dict[int, Protection] = {}
    # An entry for one element takes the place of that for all of its kind.
    for it in sorted(protections, key=lambda it: bool(it.key)):
        for place in _find(branches, it):
            if it.key and place in chosen and chosen[place].key:
                raise InputError(f"protect lists {branches[place]} twice. Put its limits together.")
            chosen[place] = it
    for place, protection in sorted(chosen.items()):
        branch = branches[place]
        limits = _limits(branch, dict(protection.limits))
        ends = sorted(range(len(branch.buses)), key=lambda k: hops.get(branch.buses[k], inf))
        # A transformer's amperes are those of the side that it feeds.
        is_below = bool(branch.kva) and "amps" in limits
        sign = 1 if is_below else -1
        guard = Guard(place, ends[is_below], sign, limits, [it for it in branch.phases if it])
        yield Site(f"meter_{branch.name}", branch.buses[ends[-1]], phases=(), guard=guard)


def _find(branches: Sequence[Branch], wish: Protection) -> list[int]:
    own = {k: it for k, it in enumerate(branches) if it.kind == wish.kind}
    if not wish.key:
        needs_none = bool(wish.limits.keys() - {"percent"})
        if not (rated := [k for k, it in own.items() if it.rated_kva < inf or needs_none]):
            raise InputError(f"protect: the network has no {wish.kind} with a rating.")
        return rated
    key = fold(wish.key)
    found = [k for k, it in own.items() if key == fold(str(it.key))][:1] or [
        k for k, it in own.items() if key in (fold(it.name), fold(f"{it.table}.{it.key}"))
    ]
    if not found:
        known = dict.fromkeys(str(it) for each in own.values() for it in (each.name, each.key))
        hint = suggest(wish.key, known) if known else ""
        raise InputError(f"protect: the network has no {wish.kind} '{wish.key}' in service. {hint}")
    return found


def _limits(branch: Branch, given: dict[str, Steps | float]) -> dict[str, Steps | float]:
    """Its own rating holds too, unless another is given."""
    key, rated = branch.rating
    is_plain = len(branch.kva) <= 2 and "".join(branch.phases) in ("", "abc")
    if "amps" in given and branch.kva and not is_plain:
        raise InputError(
            f"protect: amps needs two windings and three phases, so give {branch} kva."
        )
    if "percent" in given and key in given:
        raise InputError(f"protect: give {branch} percent or {key}, and not both.")
    if rated == inf and ("percent" in given or not given):
        raise InputError(
            f"protect: {branch} has no rating. Give it kva, amps, export_kw or import_kw."
        )
    if rated < inf and ("percent" in given or not given.keys() & {"kva", "amps"}):
        percent = given.get("percent", 100.0)
        given[key] = (
            [(second, it * rated / 100) for second, it in percent]
            if isinstance(percent, list)
            else percent * rated / 100
        )
    return {key: given[key] for key in LIMITS if key in given}
