"""Agents with the key `sunspec`: the device says what the scenario leaves out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

from dmid_nodes.drivers.sunspec.access import NEEDED, Access, DeviceError, NotSunSpecError
from dmid_nodes.drivers.sunspec.state import recall, remember
from dmid_nodes.errors import shortlist
from dmid_nodes.files.document import Entry
from dmid_nodes.plants.external.agents import device_key, named_options
from dmid_nodes.plants.signals import signals_of
from dmid_nodes.runtime.device_setup import DeviceSetup
from dmid_nodes.scenario.options import read_options
from dmid_nodes.scenario.plant import AgentSetup

# By kind of device: the keys that fix its signals.
OF_SIGNALS = {"inverter": ("kvar", "phases"), "battery": ("kvar", "phases"), "meter": ("phases",)}
MOST_AT_ONCE = 32
ASLEEP = (
    "is asleep, and may hide some of its controls. This run uses those that it shows now. To be "
    "sure of all, start by day or describe it in full."
)


@dataclass(frozen=True)
class Unasked(AgentSetup):
    """What the scenario says. `kind` is empty where it leaves that to the device."""

    entry: Entry
    keys: dict[str, Entry]
    access: Access
    kind: str
    options: Mapping[str, Any]

    @property
    def label(self) -> str:
        return f"{self.entry.key} at {self.access}"

    def has(self, keys: Mapping[str, Sequence[str]]) -> bool:
        return bool(self.kind) and all(it in self.options for it in keys[self.kind])


class Answer(NamedTuple):
    setup: DeviceSetup
    notes: Sequence[str] = ()
    failure: str = ""
    """Why nothing is known of the device, so that a voltage meter stands in for it."""


def read_unasked(entry: Entry, keys: dict[str, Entry]) -> Unasked:
    given = keys["sunspec"]
    if not given.is_mapping:
        raise given.error("sunspec takes keys, like {host: 192.0.2.7, port: 502, unit: 1}.")
    with given.blamed():
        access = Access(**read_options(Access, given))
    named = device_key(entry, keys)
    inputs, outputs = signals_of(keys, is_named=True)
    if any(it.is_wired for it in (*inputs.values(), *outputs.values())):
        raise given.error(f"{entry.key} is reached over SunSpec, so its signals take no topics.")
    for key in keys.keys() & {"limit", "available", "references"}:
        raise keys[key].error(f"{key} means nothing for a SunSpec device.")
    kind, options = named_options(keys[named], outputs, in_part=True) if named else ("", {})
    if kind and kind not in NEEDED:
        raise keys[named].error("a SunSpec device is an inverter, a battery or a meter.")
    if access.reversed and kind != "meter":
        raise given.error("reversed is for an agent that is described as a meter.")
    return Unasked(entry, keys, access, kind, options)


def ask(agents: Sequence[Unasked], elsewhere: Sequence[Unasked]) -> list[Answer]:
    """Asks all devices at once. Those `elsewhere` belong to agents on other hosts."""
    import dmid_nodes.drivers.sunspec.survey  # noqa: F401  Fails early without the extra.

    _refuse_rival_writers(agents)
    with ThreadPoolExecutor(MOST_AT_ONCE) as pool:
        return list(pool.map(lambda it: _answer(it, elsewhere), agents))


def shared_servers(agents: Sequence[Unasked]) -> Iterator[str]:
    for server in dict.fromkeys(it.access.server for it in agents):
        if len(names := [it.entry.key for it in agents if it.access.server == server]) > 1:
            yield (
                f"{shortlist(names)} are all at {server}. If that takes one connection at a time, "
                "they must share one process, as they do under transport:=ros."
            )


def _refuse_rival_writers(agents: Sequence[Unasked]) -> None:
    writers: dict[str, Unasked] = {}
    for it in agents:
        if it.access.write and it.kind != "meter":
            first = writers.setdefault(str(it.access).casefold(), it)
            if first is not it:
                names = f"{first.entry.key} and {it.entry.key}"
                raise it.entry.error(f"{names} would both write to {it.access}.")


def _answer(agent: Unasked, elsewhere: Sequence[Unasked]) -> Answer:
    from dmid_nodes.drivers.sunspec.survey import survey

    if agent.has(NEEDED) and agent.has(OF_SIGNALS):
        return Answer(DeviceSetup(agent.kind, agent.options))
    known = recall(agent.access, agent.kind)
    # Another client could cost that device's own agent its connection.
    if known and agent in elsewhere:
        return Answer(_merged(agent, known))
    try:
        plate = survey(agent.access, agent.kind).plate
    except NotSunSpecError as error:
        raise agent.entry.error(f"{agent.label} {error}") from None
    except DeviceError as error:
        return _without_an_answer(agent, known, f"{agent.label} {error}", is_split=bool(elsewhere))
    found = {"kind": plate.kind, "options": plate.options()}
    # Some devices hide their ratings and controls at night.
    if known and plate.was_asleep and known["identity"] == list(plate.identity):
        found = known
    elif not plate.was_asleep:
        remember(agent.access, agent.kind, found | {"identity": plate.identity})
    remarks = plate.remarks + [ASLEEP] * (plate.was_asleep and found is not known)
    return Answer(_merged(agent, found), [f"{agent.label} {it}" for it in remarks])


def _without_an_answer(
    agent: Unasked, known: Mapping[str, Any] | None, failure: str, *, is_split: bool
) -> Answer:
    if known:
        return Answer(_merged(agent, known), [f"{failure} Its last description stands."])
    if is_split:
        raise agent.entry.error(
            f"{failure} All hosts must agree on its signals, so describe it in full, as dmid "
            "sunspec prints it."
        )
    if agent.has(NEEDED):
        note = f"{failure} The scenario's description stands."
        return Answer(DeviceSetup(agent.kind, agent.options), [note])
    note = f"{failure} If it answers later, this run only reads its voltage, and never controls it."
    return Answer(DeviceSetup("meter", {}), [note], failure)


def _merged(agent: Unasked, found: Mapping[str, Any]) -> DeviceSetup:
    kind, options = found["kind"], {**found["options"], **agent.options}
    if lacking := [it for it in NEEDED[kind] if it not in options]:
        keys = ", ".join(f"{it}: 10" for it in lacking)
        raise agent.entry.error(
            f"{agent.label} does not state its {' and '.join(lacking)}. Add that, as in "
            f"{kind}: {{{keys}}}."
        )
    return DeviceSetup(kind, options)
