"""Gives a simulated plant its agents."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from dmid_nodes.graph import Graph
from dmid_nodes.plants.linear import LinearSystem, small_example
from dmid_nodes.scenario.description import (
    INVERTER_INPUTS,
    INVERTER_OUTPUTS,
    Description,
    check_names,
)
from dmid_nodes.settings import Settings
from dmid_nodes.team import Member


@dataclass(frozen=True)
class Population:
    """What a plant adds to a description, beyond its members and their devices."""

    physical_graph: Graph | None = None
    system: LinearSystem | None = None


def populate(description: Description, given: dict[str, Any]) -> Population:
    kind = description.plant["kind"]
    if kind == "linear":
        return _linear(description, given)
    if kind == "grid":
        return _grid(description)
    if kind == "robots":
        return _robots(description, given.get("robots", Settings.robots))
    return Population()


def _linear(description: Description, given: dict[str, Any]) -> Population:
    seed, noise = given.get("seed", Settings.seed), given.get("noise", Settings.noise)
    system = small_example(seed, noise, given.get("window"))
    for number, (u, y) in enumerate(zip(system.inputs, system.outputs, strict=True), 1):
        inputs = tuple(f"u{k + 1}" for k in range(len(u)))
        outputs = tuple(f"y{k + 1}" for k in range(len(y)))
        _add(description, Member(f"agent_{number}", inputs, outputs))
    return Population(system=system)


def _grid(description: Description) -> Population:
    from dmid_nodes.plants import feeder, ieee37

    spec = description.plant
    net = feeder.load_network(spec["network"])
    sites, notes = feeder.choose_sites(net, spec.get("buses", []), spec.get("rating_kva"))
    check_names([site.name for site in sites])
    description.notes += notes
    spec["sites"] = [asdict(site) for site in sites]
    spec["typical_load"] = ieee37.MIDDAY_LOAD if spec["network"] == "ieee37" else 1.0
    for site in sites:
        _add(description, Member(site.name, INVERTER_INPUTS, INVERTER_OUTPUTS), rating=site.rating)
    return Population(feeder.physical_graph(net, sites))


def _robots(description: Description, count: int) -> Population:
    from dmid_nodes.plants.sheet import MARKERS_EACH, REACH

    outputs = tuple(f"{axis}{k + 1}" for k in range(MARKERS_EACH) for axis in "xy")
    for number in range(1, count + 1):
        _add(description, Member(f"robot_{number}", ("dx", "dy"), outputs), limit=REACH)
    return Population(Graph.shaped("ring", count))


def _add(description: Description, member: Member, **device: float) -> None:
    description.members.append(member)
    description.devices[member.name] = dict(device)
