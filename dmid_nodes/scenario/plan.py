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
from dmid_nodes.files.document import Entry
from dmid_nodes.files.folder import Folder, file_stem
from dmid_nodes.files.text import fold
from dmid_nodes.graph import Graph
from dmid_nodes.identification.catalogue import AS_PRINTED_WARNING, resolve_mask
from dmid_nodes.identification.filters import ROWS
from dmid_nodes.privacy import OPEN_LINKS
from dmid_nodes.process import has_ros
from dmid_nodes.scenario.catalogue import Catalogue
from dmid_nodes.scenario.description import Description, check_names, describe
from dmid_nodes.scenario.plant import AgentSetup, Plant, Population
from dmid_nodes.scenario.slow import check_slow
from dmid_nodes.settings import (
    MAX_PROCESSES,
    PLANT_NAME,
    Settings,
    absolute_namespace,
    parse_arguments,
    split_list,
)
from dmid_nodes.team import Member, Team

OF_NODES = ("agents", "pace", "hold", "peers", "namespace", "use_sim_time", "publish_clock")
LISTED = "listed"
"""The `graph` of a run whose scenario gives the edges."""


@dataclass(frozen=True)
class Plan:
    name: str
    settings: Settings
    team: Team
    plant: Plant[Any]
    devices: dict[str, AgentSetup]
    """What each agent that starts here is told, and no other."""
    key_files: dict[str, str]
    runs_plant: bool
    notes: list[str]
    kinds: Catalogue

    @property
    def local_members(self) -> list[Member]:
        return [member for member in self.team.members if member.name in self.devices]

    @property
    def folder(self) -> Folder:
        return Folder(Path(self.settings.out))

    @property
    def local_nodes(self) -> list[str]:
        return [*self.devices, PLANT_NAME] if self.runs_plant else list(self.devices)


def make_plan(
    kinds: Catalogue,
    source: str,
    arguments: Mapping[str, str],
    defaults: Mapping[str, str] | None = None,
    controller: str = "",
) -> Plan:
    """`arguments` and `controller` win over the scenario file, and that over `defaults`."""
    for name in arguments.keys() & {"period", "settling", "controller", "fallback"}:
        raise InputError(f"{name} is a key of the scenario file, and no argument.")
    overrides = parse_arguments(arguments, kinds.arguments)
    description = describe(kinds, source)
    given, plant = description.arguments | overrides, description.plant
    for name in given:
        if name not in plant.arguments():
            entry = None if name in overrides else description.entries[name]
            with entry.blamed() if entry else nullcontext():
                raise InputError(
                    f"{name} means nothing for {description.name}, a {plant.kind} plant."
                )
    given = parse_arguments(defaults or {}, kinds.arguments) | given

    entry = description.entries.get("agents" if plant.agent_keys else "plant")
    with entry.blamed() if entry else nullcontext():
        population = plant.populate(description.devices, given)
        only_reads = population.defaults.get("read_only", False)
        check_names([member.name for member in population.devices], may_be_alone=only_reads)
    if controller:
        if not plant.controlled:
            raise InputError(
                f"controller means nothing for {description.name}, a {plant.kind} plant."
            )
        description.defaults |= {"controller": controller, "controller_options": "{}"}
    settings = _settle(description, population, given)
    for member, device in population.devices.items():
        try:
            device.check(settings)
        except InputError as error:
            raise InputError(f"{member.name}: {error}") from None
    edges = description.entries.get("graph")
    if edges and edges.is_list and "graph" not in overrides:
        settings = replace(settings, graph=LISTED)
    team = _team(description, population, settings)
    local, runs_plant = _local_nodes(settings, team, simulated=plant.simulated)
    notes = [*description.notes, *population.notes]
    if settings.transport == "memory" and "transport" not in given:
        notes.append(
            "ROS 2 or the built messages are missing, so this runs with transport:=memory."
        )
    if settings.method == "adam-as-printed":
        notes.append(AS_PRINTED_WARNING)
    if not team.is_sealed and (settings.spans_hosts or any(it.public_key for it in team.members)):
        notes.append(OPEN_LINKS)
    devices = {it.name: device for it, device in population.devices.items() if it.name in local}
    keys = {name: it["key"].file() for name, it in description.keys.items() if "key" in it}
    return Plan(
        description.name, settings, team, population.plant, devices, keys, runs_plant, notes, kinds
    )


def needs_nodes(plant: Plant[Any], given: Mapping[str, Any]) -> bool:
    """Whether the plant or the arguments rule out memory as a default transport."""
    return plant.external or "transport" in given or any(map(given.get, OF_NODES))


def _settle(description: Description, population: Population, given: dict[str, Any]) -> Settings:
    name, plant, members = description.name, population.plant, population.devices
    values = {
        "features": "differences" if plant.controlled else "raw",
        "window": max(60, 4 * sum(len(it.inputs) for it in members)),
        "processes": 8 if len(members) > 64 else 0,
        **population.defaults,
        **description.defaults,
        **given,
    }
    if values.get("settling") and "window" not in given:
        values["window"] *= ROWS
    if values.get("in_the_field"):
        values |= _in_the_field(values, given, simulated=plant.simulated)
    if "method" not in given and (values.get("in_the_field") or not population.is_a_study):
        values["method"] = _private_method(given)
    method = values.get("method", Settings.method)
    values["mask"] = resolve_mask(method, given.get("mask"), given.get("step") or None)
    values.setdefault("refresh", max(1, 3 * values["window"] // 4))
    for key, argument in plant.arguments().items():
        if key in given and (words := argument.path_unless) is not None:
            is_word = fold(given[key]) in words
            values[key] = fold(given[key]) if is_word else _absolute(given[key])
    if not (needs_nodes(plant, given) or has_ros()):
        values["transport"] = "memory"
    values["namespace"] = absolute_namespace(values.get("namespace", ""))
    values |= {key: ",".join(split_list(values.get(key, ""))) for key in ("agents", "peers")}
    settings = plant.settings_type(**values)
    if "controller" not in values:
        settings = replace(settings, controller=plant.controller(settings))

    stem = file_stem(name + settings.namespace.replace("/", "-"))
    out = Path(settings.out or f"out/{stem}-{datetime.now():%Y%m%d-%H%M%S}")
    while not settings.out and not settings.agents and out.exists():
        out = out.with_name(f"{out.name}+")
    run = settings.run or ("shared" if settings.agents else secrets.token_hex(4))
    settings = replace(settings, run=run, out=str(out.resolve()))
    plant.check(settings, given)
    _check_combinations(settings, given)
    if settings.settling:
        check_slow(settings, given, list(members), controlled=plant.controlled)
    return settings


def _in_the_field(
    values: Mapping[str, Any], given: Mapping[str, Any], *, simulated: bool
) -> dict[str, Any]:
    """A simulation in which the agents choose their window counts all its learning."""
    chosen = [name for name in ("window", "refresh", "probing") if name not in given]
    first = min(Settings.probing, values.get("max_probing", Settings.max_probing))
    return {
        "chosen": ",".join(chosen),
        "lead_in": not simulated or "window" in given,
        "probing": given.get("probing", first),
    }


def _private_method(given: Mapping[str, Any]) -> str:
    """`masked`, unless an argument is given that only the iterative methods take."""
    is_iterative = given.get("mask") is False or given.get("step") or "max_rounds" in given
    return Settings.method if is_iterative else "masked"


def _absolute(path: str) -> str:
    return str(Path(path).expanduser().absolute())


def _check_combinations(settings: Settings, given: Mapping[str, Any]) -> None:
    if settings.models and settings.control not in ("offline", "online"):
        raise InputError(f"control:={settings.control} would not use the saved models.")
    if "max_probing" in given and not settings.chooses("probing"):
        raise InputError(
            "max_probing bounds what agents choose in the field, where probing is not set."
        )
    if settings.peers and settings.discovery == "system":
        raise InputError("discovery:=system leaves peers to the environment: drop one of them.")
    if settings.processes and "processes" in given and settings.transport != "processes":
        raise InputError("processes needs transport:=processes.")
    for name in OF_NODES if settings.transport == "memory" else ():
        if getattr(settings, name):
            raise InputError(f"{name} needs real nodes, so transport cannot be memory.")


def _team(description: Description, population: Population, settings: Settings) -> Team:
    names = [member.name for member in population.devices]
    for name in description.keys.keys() - names:
        section = description.entries.get("keys") or description.entries["agents"]
        raise section.error(f"no agent '{name}'. {suggest(name, names)}")
    members = []
    for member in population.devices:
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


def _local_nodes(settings: Settings, team: Team, *, simulated: bool) -> tuple[list[str], bool]:
    """The agents that start on this host, and whether the simulator does."""
    known = {PLANT_NAME: PLANT_NAME} if simulated else {}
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
    return local, simulated and PLANT_NAME in chosen
