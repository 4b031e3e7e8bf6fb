"""`kind: external`: inverters or trackers behind the `Measurement` and `Setpoint` topics."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dmid_nodes.errors import InputError
from dmid_nodes.files.document import Entry
from dmid_nodes.plants.grid.inverter import Inverter, VoltageSettings, inverter_member
from dmid_nodes.plants.robots.tracker import Tracker
from dmid_nodes.scenario.description import read_member
from dmid_nodes.scenario.plant import Device, Plant, Population
from dmid_nodes.settings import CONTROL_ARGUMENTS
from dmid_nodes.team import Member


@dataclass(frozen=True)
class ExternalPlant(Plant[VoltageSettings]):
    kind = "external"
    settings_type = VoltageSettings
    takes = CONTROL_ARGUMENTS
    agent_keys = ("rating_kva", "inputs", "outputs", "limit")
    device_types = (Inverter, Tracker)

    def read_agent(self, entry: Entry, keys: dict[str, Entry]) -> tuple[Member, Device]:
        if "rating_kva" not in keys:
            return read_member(entry, keys), Tracker(entry.require(keys, "limit").positive())
        entry.mapping(["key", "public_key", "rating_kva"])
        return inverter_member(entry.key), Inverter([keys["rating_kva"].positive() / 1e3])

    def populate(self, listed: dict[Member, Device], given: Mapping[str, Any]) -> Population:
        if len(set(map(type, listed.values()))) > 1:
            raise InputError("either all agents are inverters, with rating_kva, or none is.")
        ratings = [it.ratings[0] for it in listed.values() if isinstance(it, Inverter)]
        if not ratings and (given.get("control") == "volt-var" or "objective" in given):
            raise InputError("control:=volt-var and objective are for inverters, with rating_kva.")
        devices = {member: Inverter(ratings) if ratings else it for member, it in listed.items()}
        return Population(self, devices, {"duration": 10**9, "in_the_field": True})

    def check(self, settings: VoltageSettings, given: Mapping[str, Any]) -> None:
        if settings.control == "known":
            raise InputError(
                "An external plant has no known model. Give yours with models:=FOLDER."
            )
        if settings.transport == "memory":
            raise InputError("An external plant talks ROS, so transport cannot be memory.")
