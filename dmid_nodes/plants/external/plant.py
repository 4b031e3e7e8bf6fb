"""`kind: external`: any devices, behind the user's own topics or SunSpec Modbus."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from dmid_nodes.devices.catalogue import DEVICES
from dmid_nodes.drivers.sunspec.access import Access
from dmid_nodes.drivers.wiring import Wiring, check_commands, check_types
from dmid_nodes.errors import InputError
from dmid_nodes.files.document import Entry
from dmid_nodes.files.text import fold
from dmid_nodes.plants.external.agents import KEYS, PLANT_KEYS, Listed, read_agent
from dmid_nodes.plants.external.sunspec import Unasked, ask, read_unasked, shared_servers
from dmid_nodes.plants.voltage import VoltageSettings
from dmid_nodes.runtime.device_setup import DeviceSetup
from dmid_nodes.scenario.plant import AgentSetup, Inspection, Plant, Population
from dmid_nodes.settings import CONTROL_ARGUMENTS, split_list
from dmid_nodes.team import Member, Team, ros_name

READ_ONLY = (
    "No device has write: true, so nothing is commanded or learned. Each agent logs its readings, "
    "and what it would command, in agents/<agent>/log.csv."
)
ALONE = (
    "One device alone can only be read. To control it, add a second agent, such as its meter. An "
    "agent with the same sunspec address, without write, and with meter: {} will do."
)
SHORTEST_PERIOD = 5
"""In seconds. Probing at a shorter one spends the default budget of writes within two hours."""
HASTY = (
    "At a period of {:g} s, probing may soon spend a device's budget of writes, and it is then "
    "released. Most devices also need seconds to react. Try period: 10."
)


@dataclass(frozen=True)
class ExternalPlant(Plant[VoltageSettings]):
    kind = "external"
    settings_type = VoltageSettings
    takes = (*CONTROL_ARGUMENTS, "paused")
    keys = PLANT_KEYS
    agent_keys = KEYS
    device_types = (DeviceSetup,)

    wirings: Mapping[str, Wiring] = field(default_factory=dict)
    accesses: Mapping[str, Access] = field(default_factory=dict)

    @classmethod
    def restore(cls, fields: dict[str, Any]) -> Self:
        wirings = {name: Wiring.restore(it) for name, it in fields["wirings"].items()}
        return cls(wirings, {name: Access(**it) for name, it in fields.get("accesses", {}).items()})

    def keys_of_agents(self) -> Sequence[str]:
        return [*KEYS, *DEVICES.names]

    def read_agent(self, entry: Entry, keys: dict[str, Entry]) -> tuple[Member, AgentSetup]:
        if "sunspec" in keys:
            return Member(entry.key, (), ()), read_unasked(entry, keys)
        return read_agent(entry, keys)

    def populate(self, listed: dict[Member, AgentSetup], given: Mapping[str, Any]) -> Population:
        agents, notes = _completed(listed, given)
        has_inverters = any(it.setup.kind == "inverter" for it in agents.values())
        if not has_inverters and given.get("control") == "volt-var":
            raise InputError("control:=volt-var is for inverters.")
        for name in given.keys() & {"objective"}:
            if not any(name in it.setup.of_the_run for it in agents.values()):
                raise InputError(f"{name} is for inverters, batteries and chargers.")
        wirings = {member.name: it.wiring for member, it in agents.items() if it.wiring}
        accesses = {k.name: it.access for k, it in listed.items() if isinstance(it, Unasked)}
        movers = (accesses.get(it.name) for it in agents if it.inputs)
        read_only = bool(accesses) and all(it and not it.write for it in movers)
        if accesses and len(agents) == 1 and not read_only:
            raise InputError(ALONE)
        return Population(
            replace(self, wirings=wirings, accesses=accesses),
            {member: it.setup for member, it in agents.items()},
            {"duration": 10**9, "in_the_field": True, "read_only": read_only},
            notes=notes + [READ_ONLY] * read_only,
        )

    def check(self, settings: VoltageSettings, given: Mapping[str, Any]) -> None:
        if settings.control == "known":
            raise InputError(
                "An external plant has no known model. Give yours with models:=FOLDER."
            )
        if settings.transport == "memory":
            raise InputError("An external plant talks ROS, so transport cannot be memory.")
        check_commands(self.wirings, settings.namespace)

    def inspect(
        self, team: Team, local: Mapping[Member, AgentSetup], settings: VoltageSettings
    ) -> Inspection:
        for member, setup in local.items():
            assert isinstance(setup, DeviceSetup)
            if wiring := self.wiring(member.name):
                check_types(wiring, inputs := setup.device(settings).inputs)
                for it, command in zip(inputs, wiring.commands, strict=True):
                    if it.fallback == "release" and command.release is None:
                        raise InputError(
                            f"{member.name}/{it.name} has the fallback release, so its command "
                            "needs the key 'release'."
                        )
        is_writing = any(it.write for it in self.accesses.values())
        notes = [HASTY.format(settings.period)] * (is_writing and settings.period < SHORTEST_PERIOD)
        return replace(super().inspect(team, local, settings), notes=notes)

    def wiring(self, agent: str) -> Wiring | None:
        return self.wirings.get(agent)

    def access(self, agent: str) -> Access | None:
        return self.accesses.get(agent)


def _completed(
    listed: Mapping[Member, AgentSetup], given: Mapping[str, Any]
) -> tuple[dict[Member, Listed], list[str]]:
    """With what the SunSpec devices say of themselves, and notes on that."""
    agents = {k.name: (k, it) for k, it in listed.items() if isinstance(it, Listed)}
    if not (unasked := [it for it in listed.values() if isinstance(it, Unasked)]):
        return dict(agents.values()), []
    here = set(map(fold, split_list(given.get("agents", ""))))
    spellings = ({fold(it.entry.key), fold(ros_name(it.entry.key))} for it in unasked)
    elsewhere = [it for it, own in zip(unasked, spellings, strict=True) if here and not own & here]
    answers = ask(unasked, elsewhere)
    for it, answer in zip(unasked, answers, strict=True):
        agents[it.entry.key] = read_agent(it.entry, {} if answer.failure else it.keys, answer.setup)
    failures = [it.failure for it in answers if it.failure]
    if failures and not any(member.inputs for member, _ in agents.values()):
        raise InputError(" ".join(failures))
    notes = [text for it in answers for text in it.notes] + list(shared_servers(unasked))
    return dict(agents[it.name] for it in listed), notes
