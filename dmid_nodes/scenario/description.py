"""What a scenario says, before any of its data files is opened: built in, or from a file."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dmid_nodes.control.catalogue import CONTROLLERS
from dmid_nodes.devices.device import FALLBACKS
from dmid_nodes.errors import InputError, suggest
from dmid_nodes.files.document import Entry, read_document
from dmid_nodes.files.folder import file_stem
from dmid_nodes.files.schema import a_choice, a_table, a_text, by_name, either, explained
from dmid_nodes.files.text import fold
from dmid_nodes.identification.masks import is_usable
from dmid_nodes.scenario.catalogue import Catalogue
from dmid_nodes.scenario.options import read_options
from dmid_nodes.scenario.plant import AgentSetup, Plant
from dmid_nodes.settings import MAX_AGENTS, Argument
from dmid_nodes.team import Member

MAX_NAME_BYTES = 200
DEFAULTS_BY_VERSION: dict[float, dict[str, str]] = {
    1: {},
    2: {"objective": "energy", "fallback": "hold"},
}
_OF_CONTROL = ("controller", "fallback")
SHORTEST_PERIOD, LONGEST_PERIOD = 1e-3, 86_400
KEY_FILES = {
    "key": a_text("The file with the agent's private key, from `dmid keygen`."),
    "public_key": a_text("Its public key. Links are encrypted once all agents have one."),
}
AGENT_KEYS = a_table("An agent's keys", KEY_FILES)
TOP_KEYS = {
    "version": a_choice(
        DEFAULTS_BY_VERSION,
        "Both versions have the same keys. In 2, `objective` is `energy` and `fallback` is `hold` "
        "by default.",
    ),
    "plant": explained("The system. Its `kind` says which other keys it takes."),
    "agents": explained(
        "The agents, each under its name. Grids, robots and the building bring their own agents, "
        "so there it only pins keys."
    ),
    "keys": by_name(AGENT_KEYS, "Pinned keys, by agent."),
    "controller": either(
        "`primal-dual`, or one that a package adds. Its own keys may stand under its name.",
        a_text(),
        by_name({}),
    ),
    "fallback": a_choice(FALLBACKS, "What devices are told when they cannot be controlled."),
}


@dataclass
class Description:
    name: str
    plant: Plant[Any]
    arguments: dict[str, Any] = field(default_factory=dict)
    defaults: dict[str, Any] = field(default_factory=dict)
    """Settings that are no arguments, and defaults that follow from the file's version."""
    devices: dict[Member, AgentSetup] = field(default_factory=dict)
    """The agents that the file lists."""
    notes: list[str] = field(default_factory=list)
    entries: dict[str, Entry] = field(default_factory=dict)
    """The file's top-level entries, for errors that can name a line."""
    keys: dict[str, dict[str, Entry]] = field(default_factory=dict)


def describe(kinds: Catalogue, source: str) -> Description:
    if source in kinds.built_in:
        return Description(source, kinds.built_in[source])
    path = Path(source).expanduser()
    if not path.suffix and not path.exists():
        raise InputError(f"'{source}' is no scenario or file. {suggest(source, kinds.built_in)}")
    return _from_file(kinds, path)


def read_member(agent: Entry, keys: dict[str, Entry]) -> Member:
    """An agent that lists its `inputs` and `outputs`."""
    inputs, outputs = (
        tuple(item.text() for item in keys[key].items()) if key in keys else ()
        for key in ("inputs", "outputs")
    )
    signals = [*inputs, *outputs]
    if not signals:
        raise agent.error(f"{agent.key} needs inputs or outputs.")
    if len(set(signals)) < len(signals):
        twice = next(signal for signal in signals if signals.count(signal) > 1)
        raise agent.error(f"{agent.key} lists '{twice}' twice.")
    return Member(agent.key, inputs, outputs)


def check_names(names: list[str], *, may_be_alone: bool = False) -> None:
    if not 2 - may_be_alone <= len(names) <= MAX_AGENTS:
        raise InputError(f"A team needs 2 to {MAX_AGENTS:,} agents; this one has {len(names):,}.")
    seen: dict[str, str] = {}
    for name in names:
        if len(file_stem(name).encode()) > MAX_NAME_BYTES:
            raise InputError(f"The name '{name[:30]}...' is too long for a file.")
        if fold(name) in seen:
            raise InputError(f"The agents '{seen[fold(name)]}' and '{name}' have the same name.")
        seen[fold(name)] = name


def _from_file(kinds: Catalogue, path: Path) -> Description:
    notes: list[str] = []
    document, arguments = read_document(path, notes), kinds.arguments
    for key, entry in document.mapping().items():
        if (name := fold(key)) in ("period", "settling"):
            raise entry.error(f"{name} stands under plant, as in plant: {{kind: ..., {name}: 10}}.")
    top = document.mapping([*TOP_KEYS, *arguments])
    version = document.require(top, "version")
    if version.positive() not in DEFAULTS_BY_VERSION:
        raise version.error("this dmid_nodes reads scenarios of versions 1 and 2 only.")

    plant = document.require(top, "plant")
    keys = {name: kind.keys for name, kind in kinds.items() if kind.keys is not None}
    every_key = ["kind", *(key for each in keys.values() for key in each)]
    # With no kind to go by, a misspelt key is the likelier mistake.
    kind = {fold(key): it for key, it in plant.mapping().items()}.get("kind")
    name = (kind or plant.require(plant.mapping(every_key), "kind")).choice(keys)
    options = plant.mapping(["kind", *keys[name]])
    description = Description(path.stem, kinds[name].read(plant, options), notes=notes, entries=top)
    description.defaults = _defaults(description.plant, top, options)
    if description.plant.agent_keys or "agents" in top:
        _read_agents(description, document.require(top, "agents"), options)

    for name, agent in top["keys"].mapping().items() if "keys" in top else ():
        if description.keys.get(name):
            raise agent.error(f"the key of {name} also stands under agents.")
        description.keys[name] = _pins(agent.mapping(KEY_FILES))

    for name, entry in top.items():
        if entry.is_mapping and (spelt := description.plant.read_argument(name, entry)):
            description.plant, description.arguments[name] = spelt
        elif name in arguments and name != "agents" and not (name == "graph" and entry.is_list):
            description.arguments[name] = _argument(name, arguments[name], entry)
    return description


def _defaults(plant: Plant[Any], top: dict[str, Entry], own: dict[str, Entry]) -> dict[str, Any]:
    """`own` are the keys under `plant`."""
    slow = {"settling": own["settling"].positive()} if "settling" in own else {}
    if not plant.controlled:
        for name in top.keys() & _OF_CONTROL:
            raise top[name].error(f"{name} means nothing for a {plant.kind} plant.")
        return slow
    known, version = plant.settings_type.arguments(), top["version"].positive()
    values: dict[str, Any] = {k: it for k, it in DEFAULTS_BY_VERSION[version].items() if k in known}
    if period := own.get("period"):
        if not SHORTEST_PERIOD <= period.positive() <= LONGEST_PERIOD:
            raise period.error(
                f"period is in seconds, from {SHORTEST_PERIOD} to {LONGEST_PERIOD:,}."
            )
        values |= {"period": period.positive(), "period_is_given": True}
    if fallback := top.get("fallback"):
        values["fallback"] = fallback.choice(FALLBACKS)
    if controller := top.get("controller"):
        values |= _controller(controller)
    return values | slow


def _controller(entry: Entry) -> dict[str, str]:
    """A name, or a name with its options under it."""
    named = entry.mapping() if entry.is_mapping else {entry.text(): None}
    if len(named) != 1:
        raise entry.error("controller is one name, like primal-dual, with any options under it.")
    ((name, options),) = named.items()
    with entry.blamed():
        kind = CONTROLLERS[fold(name)]
    given = read_options(kind, options) if options else {}
    return {"controller": fold(name), "controller_options": json.dumps(given)}


def _argument(name: str, argument: Argument, entry: Entry) -> Any:
    if name == "peers":
        return ",".join(item.text() for item in entry.items())
    if argument.path_unless is not None:
        return fold(entry.text()) if fold(entry.text()) in argument.path_unless else entry.file()
    with entry.blamed():
        return argument.parse(name, entry.text())


def _read_agents(description: Description, agents: Entry, options: dict[str, Entry]) -> None:
    """Where the plant brings its own agents, this section only pins their keys."""
    plant, entries = description.plant, agents.mapping()
    if plant.agent_keys:
        with agents.blamed():
            check_names(list(entries), may_be_alone=True)  # The plan judges that.
    for name, agent in entries.items():
        keys = agent.mapping([*KEY_FILES, *plant.keys_of_agents()])
        description.keys[name] = _pins({it: keys.pop(it) for it in KEY_FILES if it in keys})
        if plant.agent_keys:
            member, device = plant.read_agent(agent, options | keys)
            description.devices[member] = device


def _pins(keys: dict[str, Entry]) -> dict[str, Entry]:
    if pinned := keys.get("public_key"):
        text = pinned.text()
        if not (re.fullmatch("[0-9a-fA-F]{64}", text) and is_usable(bytes.fromhex(text))):
            raise pinned.error("public_key must be the 64 digits that dmid keygen printed.")
    return keys
