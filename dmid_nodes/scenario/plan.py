"""Settles every argument and checks every file, before any node starts."""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from dmid_nodes.errors import InputError, suggest
from dmid_nodes.files.folder import Folder, file_stem
from dmid_nodes.files.text import fold
from dmid_nodes.graph import Graph
from dmid_nodes.identification.catalogue import AS_PRINTED_WARNING, PAPER_METHODS, resolve_mask
from dmid_nodes.identification.paper import PAPER_STEP
from dmid_nodes.plants.linear import LinearSystem
from dmid_nodes.scenario.description import Description, describe
from dmid_nodes.scenario.document import Entry
from dmid_nodes.scenario.population import Population, populate
from dmid_nodes.settings import (
    ARGUMENTS,
    LOGGED,
    MAX_PROCESSES,
    PLANT_NAME,
    SIMULATED,
    Settings,
    parse_arguments,
    split_list,
)
from dmid_nodes.team import Team

PAPER_WINDOW = 140
LISTED = "listed"
"""The `graph` of a run whose scenario gives the edges."""


@dataclass(frozen=True)
class Plan:
    name: str
    settings: Settings
    team: Team
    plant: dict[str, Any]
    devices: dict[str, dict[str, Any]]
    """What each agent that starts here is told, and no other."""
    runs_plant: bool
    notes: list[str]
    system: LinearSystem | None = None

    @property
    def folder(self) -> Folder:
        return Folder(Path(self.settings.out))

    @property
    def local_nodes(self) -> list[str]:
        return [*self.devices, PLANT_NAME] if self.runs_plant else list(self.devices)


def make_plan(
    source: str, arguments: Mapping[str, str], defaults: Mapping[str, str] | None = None
) -> Plan:
    """`arguments` win over the scenario file, and that over the caller's `defaults`."""
    overrides = parse_arguments(arguments)
    description = describe(source)
    given = description.arguments | overrides
    kind = description.plant["kind"]
    for name in given:
        if kind not in ARGUMENTS[name].plants:
            entry = None if name in overrides else description.entries[name]
            with entry.blamed() if entry else nullcontext():
                raise InputError(f"{name} means nothing for {description.name}, a {kind} plant.")
    given = parse_arguments(defaults or {}) | given

    entry = description.entries.get("plant")
    with entry.blamed() if entry else nullcontext():
        population = populate(description, given)
    settings = _settle(description, population, given)
    edges = description.entries.get("graph")
    if edges and edges.is_list and "graph" not in overrides:
        settings = replace(settings, graph=LISTED)
    team = _team(description, population, settings)
    local, runs_plant = _local_nodes(settings, team, kind)
    if settings.method == "adam-as-printed":
        description.notes.append(AS_PRINTED_WARNING)
    devices = {name: description.devices[name] for name in local}
    for name, device in devices.items():
        if key := description.keys.get(name, {}).get("key"):
            device["key"] = key.file()
    return Plan(
        description.name,
        settings,
        team,
        description.plant,
        devices,
        runs_plant,
        description.notes,
        population.system,
    )


def _settle(description: Description, population: Population, given: dict[str, Any]) -> Settings:
    kind, members = description.plant["kind"], description.members
    is_ieee37 = description.plant.get("network") == "ieee37" and "buses" not in description.plant
    method = given.get("method", Settings.method)
    window = PAPER_WINDOW if is_ieee37 else max(60, 4 * sum(len(it.inputs) for it in members))
    if population.system:
        window = population.system.inputs[0].shape[1]
    stamp = f"{datetime.now():%Y%m%d-%H%M%S}"
    defaults = {
        "graph": "physical" if kind == "grid" else "ring",
        "features": "raw" if kind in LOGGED else "differences",
        "window": window,
        "refresh": max(1, 3 * given.get("window", window) // 4),
        "duration": {"robots": 300, "external": 10**9}.get(kind, Settings.duration),
        "event_line": "702-703" if is_ieee37 else "",
        "step": PAPER_STEP if kind == "linear" and method in PAPER_METHODS else 0.0,
        "mask": resolve_mask(method, given.get("mask"), given.get("step") or None),
        "processes": 8 if len(members) > 64 else 0,
    }
    settings = Settings(**defaults | given)
    out = Path(settings.out or f"out/{file_stem(description.name)}-{stamp}").expanduser()
    while not settings.out and not settings.agents and out.exists():
        out = out.with_name(f"{out.name}+")
    settings = replace(
        settings,
        run=settings.run or ("shared" if settings.agents else secrets.token_hex(4)),
        out=str(out.resolve()),
        irradiance=_absolute(settings.irradiance, ("clear", "cloudy")),
        load=_absolute(settings.load, ("synthetic",)),
        models=_absolute(settings.models, ("",)),
    )
    _check_combinations(settings, kind, given)
    return settings


def _absolute(source: str, names: tuple[str, ...]) -> str:
    return fold(source) if fold(source) in names else str(Path(source).expanduser().absolute())


def _check_combinations(settings: Settings, kind: str, given: Mapping[str, Any]) -> None:
    if settings.v_min >= settings.v_max:
        raise InputError("v_min must be below v_max.")
    if settings.models and settings.control not in ("offline", "online"):
        raise InputError(f"control:={settings.control} would not use the saved models.")
    if kind == "external" and settings.control == "known":
        raise InputError("An external plant has no known model. Give yours with models:=FOLDER.")
    if not settings.event_time and given.keys() & {"event_line", "event_factor"}:
        raise InputError("event_line and event_factor need an event_time.")
    if settings.peers and settings.discovery == "system":
        raise InputError("discovery:=system leaves peers to the environment: drop one of them.")
    if settings.processes and "processes" in given and settings.transport != "processes":
        raise InputError("processes needs transport:=processes.")
    if settings.transport == "memory":
        if kind == "external":
            raise InputError("An external plant talks ROS, so transport cannot be memory.")
        for name in ("agents", "pace", "hold", "peers"):
            if getattr(settings, name):
                raise InputError(f"{name} needs real nodes, so transport cannot be memory.")


def _team(description: Description, population: Population, settings: Settings) -> Team:
    names = [member.name for member in description.members]
    for name in description.keys.keys() - names:
        raise description.entries["agents"].error(f"no agent '{name}'. {suggest(name, names)}")
    members = []
    for member in description.members:
        pinned = description.keys.get(member.name, {}).get("public_key")
        members.append(replace(member, public_key=pinned.text().lower()) if pinned else member)
    if not any(it.inputs for it in members) or not any(it.outputs for it in members):
        raise description.entries["agents"].error("the team needs an input and an output.")

    if settings.graph == LISTED:
        graph = _listed_graph(description.entries["graph"], names)
    elif settings.graph != "physical":
        graph = Graph.shaped(settings.graph, len(names))
    elif population.physical_graph:
        graph = population.physical_graph
    else:
        raise InputError("graph:=physical needs a plant with a layout: a grid or robots.")
    return Team(tuple(members), graph)


def _listed_graph(listed: Entry, names: list[str]) -> Graph:
    places = {fold(name): place for place, name in enumerate(names)}
    edges = []
    for edge in listed.items():
        ends = [end.text() for end in edge.items()]
        for end in ends:
            if fold(end) not in places:
                raise edge.error(f"the graph has no agent '{end}'. {suggest(end, names)}")
        edges.append({places[fold(end)] for end in ends})
        if not len(ends) == len(edges[-1]) == 2:
            raise edge.error("an edge is a pair of different agents, like [north, south].")
    graph = Graph.of(len(names), map(sorted, edges))
    with listed.blamed():
        graph.require_connected(names)
    return graph


def _local_nodes(settings: Settings, team: Team, kind: str) -> tuple[list[str], bool]:
    """The agents that start on this host, and whether the simulator does."""
    known = {PLANT_NAME: PLANT_NAME} if kind in SIMULATED else {}
    if known and PLANT_NAME in map(fold, team.names):
        raise InputError(f"'{PLANT_NAME}' is the simulator's name, so no agent can have it.")
    for name, namespace in zip(team.names, team.namespaces, strict=True):
        known |= {fold(namespace): name, fold(name): name}
    chosen = set(known.values()) if not settings.agents else set()
    for name in split_list(settings.agents):
        if fold(name) not in known:
            raise InputError(f"agents: there is no '{name}'. {suggest(name, known.values())}")
        chosen.add(known[fold(name)])
    local = [name for name in team.names if name in chosen]
    if not chosen:
        raise InputError("agents names no node to start.")
    if settings.transport == "processes" and not settings.processes and len(local) > MAX_PROCESSES:
        raise InputError(f"At most {MAX_PROCESSES} processes find each other: set processes:=8.")
    return local, kind in SIMULATED and PLANT_NAME in chosen
