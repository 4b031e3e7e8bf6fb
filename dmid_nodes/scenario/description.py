"""What a scenario says, before any of its data files is opened: built in, or from a file."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dmid_nodes.errors import InputError, suggest
from dmid_nodes.files.folder import FORMAT_VERSION, file_stem
from dmid_nodes.files.text import fold
from dmid_nodes.scenario.document import Entry, read_document
from dmid_nodes.settings import ARGUMENTS, MAX_AGENTS
from dmid_nodes.team import Member

BUILT_IN = {"small": "linear", "ieee37": "grid", "robots": "robots"}
MAX_NAME_BYTES = 200
INVERTER_INPUTS, INVERTER_OUTPUTS = ("p", "q"), ("v",)

_LOG_OPTIONS = ("time", "date_order", "decimal")
_PLANT_KEYS = {
    "logs": _LOG_OPTIONS,
    "grid": ("network", "buses", "rating_kva"),
    "robots": (),
    "external": (),
}
_AGENT_KEYS = {
    "logs": ("log", "inputs", "outputs", *_LOG_OPTIONS),
    "external": ("rating_kva", "inputs", "outputs", "limit"),
}
_PROFILE_NAMES = ("clear", "cloudy", "synthetic")


@dataclass
class Description:
    name: str
    plant: dict[str, Any]
    """Its `kind`, and whatever else the simulator needs."""
    arguments: dict[str, Any] = field(default_factory=dict)
    members: list[Member] = field(default_factory=list)
    devices: dict[str, dict[str, Any]] = field(default_factory=dict)
    """What each agent alone is told."""
    notes: list[str] = field(default_factory=list)
    entries: dict[str, Entry] = field(default_factory=dict)
    """The file's top-level entries, for errors that can name a line."""
    keys: dict[str, dict[str, Entry]] = field(default_factory=dict)


def describe(source: str) -> Description:
    if source in BUILT_IN:
        network = {"network": source} if source == "ieee37" else {}
        return Description(source, {"kind": BUILT_IN[source], **network})
    path = Path(source).expanduser()
    if not path.suffix and not path.exists():
        raise InputError(f"'{source}' is no scenario or file. {suggest(source, BUILT_IN)}")
    return _from_file(path)


def check_names(names: list[str]) -> None:
    if not 2 <= len(names) <= MAX_AGENTS:
        raise InputError(f"A team needs 2 to {MAX_AGENTS:,} agents; this one has {len(names):,}.")
    seen: dict[str, str] = {}
    for name in names:
        if len(file_stem(name).encode()) > MAX_NAME_BYTES:
            raise InputError(f"The name '{name[:30]}...' is too long for a file.")
        if fold(name) in seen:
            raise InputError(f"The agents '{seen[fold(name)]}' and '{name}' have the same name.")
        seen[fold(name)] = name


def _from_file(path: Path) -> Description:
    notes: list[str] = []
    document = read_document(path, notes)
    top = document.mapping(["version", "plant", *ARGUMENTS])
    version = document.require(top, "version")
    if version.positive() != FORMAT_VERSION:
        raise version.error(f"this dmid_nodes reads scenarios of version {FORMAT_VERSION} only.")

    plant = document.require(top, "plant")
    every_key = ["kind", *(key for keys in _PLANT_KEYS.values() for key in keys)]
    kind = plant.require(plant.mapping(every_key), "kind").choice(_PLANT_KEYS)
    options = plant.mapping(["kind", *_PLANT_KEYS[kind]])
    description = Description(path.stem, {"kind": kind}, notes=notes, entries=top)
    if kind == "grid":
        description.plant |= _grid(plant, options)
    if kind in _AGENT_KEYS or "agents" in top:
        _read_agents(description, document.require(top, "agents"), options)

    for name, entry in top.items():
        if name in ARGUMENTS and name != "agents" and not (name == "graph" and entry.is_list):
            description.arguments[name] = _argument(name, entry)
    return description


def _argument(name: str, entry: Entry) -> Any:
    if name == "peers":
        return ",".join(item.text() for item in entry.items())
    if name in ("irradiance", "load") and fold(entry.text()) in _PROFILE_NAMES:
        return fold(entry.text())
    if name in ("irradiance", "load", "models", "out"):
        return entry.file()
    with entry.blamed():
        return ARGUMENTS[name].parse(name, entry.text())


def _grid(plant: Entry, options: dict[str, Entry]) -> dict[str, Any]:
    network = plant.require(options, "network")
    spec: dict[str, Any] = {"network": network.file() if "." in network.text() else network.text()}
    if "buses" in options:
        spec["buses"] = [bus.text() for bus in options["buses"].items()]
    if "rating_kva" in options:
        if not spec.get("buses"):
            raise options["rating_kva"].error("rating_kva needs the buses at which to add PV.")
        spec["rating_kva"] = options["rating_kva"].positive()
    return spec


def _read_agents(description: Description, agents: Entry, plant: dict[str, Entry]) -> None:
    """A simulated plant brings its own agents, so there this section only pins their keys."""
    kind = description.plant["kind"]
    entries = agents.mapping()
    if kind in _AGENT_KEYS:
        with agents.blamed():
            check_names(list(entries))
    for name, agent in entries.items():
        keys = agent.mapping(["key", "public_key", *_AGENT_KEYS.get(kind, ())])
        description.keys[name] = {it: keys[it] for it in ("key", "public_key") if it in keys}
        pinned = keys.get("public_key")
        if pinned and not re.fullmatch("[0-9a-fA-F]{64}", pinned.text()):
            raise pinned.error("public_key must be the 64 digits that dmid keygen printed.")
        if kind not in _AGENT_KEYS:
            continue
        if "rating_kva" in keys:
            agent.mapping(["key", "public_key", "rating_kva"])
            member = Member(name, INVERTER_INPUTS, INVERTER_OUTPUTS)
            device: dict[str, Any] = {"rating": keys["rating_kva"].positive() / 1e3}
        else:
            member = _member(name, agent, keys)
            if kind == "logs":
                device = {"log": _log(agent, plant | keys)}
            else:
                device = {"limit": agent.require(keys, "limit").positive()}
        description.members.append(member)
        description.devices[name] = device
    if len({tuple(device) for device in description.devices.values()}) > 1:
        raise agents.error("either all agents are inverters, with rating_kva, or none is.")


def _member(name: str, agent: Entry, keys: dict[str, Entry]) -> Member:
    inputs, outputs = (
        tuple(item.text() for item in keys[key].items()) if key in keys else ()
        for key in ("inputs", "outputs")
    )
    signals = [*inputs, *outputs]
    if not signals:
        raise agent.error(f"{name} needs inputs or outputs.")
    if len(set(signals)) < len(signals):
        twice = next(signal for signal in signals if signals.count(signal) > 1)
        raise agent.error(f"{name} lists '{twice}' twice.")
    return Member(name, inputs, outputs)


def _log(agent: Entry, keys: dict[str, Entry]) -> dict[str, str]:
    log = {"log": agent.require(keys, "log").file()}
    if "time" in keys:
        log["time"] = keys["time"].text()
    if "date_order" in keys:
        log["date_order"] = keys["date_order"].choice(["dmy", "mdy"])
    if "decimal" in keys:
        log["decimal"] = "." if keys["decimal"].choice(["point", "comma"]) == "point" else ","
    return log
