"""`kind: external`: any devices, behind the user's own topics."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from dmid_nodes.devices.catalogue import DEVICES
from dmid_nodes.drivers.wiring import Wiring, check_commands, check_types
from dmid_nodes.errors import InputError
from dmid_nodes.files.document import Entry
from dmid_nodes.plants.external.agents import KEYS, PLANT_KEYS, Listed, read_agent
from dmid_nodes.plants.voltage import VoltageSettings
from dmid_nodes.runtime.device_setup import DeviceSetup
from dmid_nodes.scenario.plant import AgentSetup, Inspection, Plant, Population
from dmid_nodes.settings import CONTROL_ARGUMENTS
from dmid_nodes.team import Member, Team


@dataclass(frozen=True)
class ExternalPlant(Plant[VoltageSettings]):
    kind = "external"
    settings_type = VoltageSettings
    takes = (*CONTROL_ARGUMENTS, "paused")
    keys = PLANT_KEYS
    agent_keys = KEYS
    device_types = (DeviceSetup,)

    wirings: Mapping[str, Wiring] = field(default_factory=dict)

    @classmethod
    def restore(cls, fields: dict[str, Any]) -> Self:
        return cls({name: Wiring.restore(it) for name, it in fields["wirings"].items()})

    def keys_of_agents(self) -> Sequence[str]:
        return [*KEYS, *DEVICES.names]

    def read_agent(self, entry: Entry, keys: dict[str, Entry]) -> tuple[Member, AgentSetup]:
        return read_agent(entry, keys)

    def populate(self, listed: dict[Member, AgentSetup], given: Mapping[str, Any]) -> Population:
        agents = {member: it for member, it in listed.items() if isinstance(it, Listed)}
        has_inverters = any(it.setup.kind == "inverter" for it in agents.values())
        if not has_inverters and given.get("control") == "volt-var":
            raise InputError("control:=volt-var is for inverters.")
        for name in given.keys() & {"objective"}:
            if not any(name in it.setup.of_the_run for it in agents.values()):
                raise InputError(f"{name} is for inverters, batteries and chargers.")
        wirings = {member.name: it.wiring for member, it in agents.items() if it.wiring}
        return Population(
            replace(self, wirings=wirings),
            {member: it.setup for member, it in agents.items()},
            {"duration": 10**9, "in_the_field": True},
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
                check_types(wiring)
                for it, command in zip(setup.device(settings).inputs, wiring.commands, strict=True):
                    if it.fallback == "release" and command.release is None:
                        raise InputError(
                            f"{member.name}/{it.name} has the fallback release, so its command "
                            "needs the key 'release'."
                        )
        return super().inspect(team, local, settings)

    def wiring(self, agent: str) -> Wiring | None:
        return self.wirings.get(agent)
