"""`kind: external`: inverters or trackers behind the user's own topics."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from dmid_nodes.errors import InputError
from dmid_nodes.files.document import Entry
from dmid_nodes.plants.external.agents import Listed, read_agent
from dmid_nodes.plants.grid.inverter import Inverter, VoltageSettings
from dmid_nodes.plants.robots.tracker import Tracker
from dmid_nodes.scenario.plant import Device, Inspection, Plant, Population
from dmid_nodes.scenario.wiring import Wiring, check_commands, check_types
from dmid_nodes.settings import CONTROL_ARGUMENTS
from dmid_nodes.team import Member, Team


@dataclass(frozen=True)
class ExternalPlant(Plant[VoltageSettings]):
    kind = "external"
    settings_type = VoltageSettings
    takes = (*CONTROL_ARGUMENTS, "paused")
    keys = ("period",)
    agent_keys = ("rating_kva", "inputs", "outputs", "limit", "available")
    device_types = (Inverter, Tracker)

    wirings: Mapping[str, Wiring] = field(default_factory=dict)

    @classmethod
    def restore(cls, fields: dict[str, Any]) -> Self:
        return cls({name: Wiring.restore(it) for name, it in fields["wirings"].items()})

    def read_agent(self, entry: Entry, keys: dict[str, Entry]) -> tuple[Member, Device]:
        return read_agent(entry, keys)

    def populate(self, listed: dict[Member, Device], given: Mapping[str, Any]) -> Population:
        agents = {member: it for member, it in listed.items() if isinstance(it, Listed)}
        own = [it.device for it in agents.values()]
        if len(set(map(type, own))) > 1:
            raise InputError("either all agents are inverters, with rating_kva, or none is.")
        ratings = [it.ratings[0] for it in own if isinstance(it, Inverter)]
        if not ratings and (given.get("control") == "volt-var" or "objective" in given):
            raise InputError("control:=volt-var and objective are for inverters, with rating_kva.")
        wirings = {member.name: it.wiring for member, it in agents.items() if it.wiring}
        return Population(
            replace(self, wirings=wirings),
            {member: Inverter(ratings) if ratings else it.device for member, it in agents.items()},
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
        self, team: Team, local: Mapping[Member, Device], settings: VoltageSettings
    ) -> Inspection:
        for wiring in filter(None, (self.wiring(member.name) for member in local)):
            check_types(wiring)
        return super().inspect(team, local, settings)

    def wiring(self, agent: str) -> Wiring | None:
        return self.wirings.get(agent)
