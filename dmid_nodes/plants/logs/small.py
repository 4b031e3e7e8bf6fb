"""`small`: seeded data, of which each agent gets its share in a file of its own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dmid_nodes.files.folder import Folder, replacing
from dmid_nodes.identification.catalogue import PAPER_METHODS
from dmid_nodes.identification.paper import PAPER_STEP
from dmid_nodes.plants.logs.log import LogFile
from dmid_nodes.plants.logs.small_system import small_example
from dmid_nodes.scenario.plant import AgentSetup, Inspection, Plant, Population
from dmid_nodes.scenario.samples import require_samples
from dmid_nodes.settings import Settings
from dmid_nodes.team import Member, Team


@dataclass(frozen=True)
class DrawnLog(LogFile):
    signals: np.ndarray | None = None

    def installed(self, member: Member, folder: Folder) -> AgentSetup:
        assert self.signals is not None
        path, header = folder.own(member.name, self.path), [*member.inputs, *member.outputs]
        with replacing(path, private=True) as file:
            np.savetxt(file, self.signals.T, delimiter=",", header=",".join(header), comments="")
        return LogFile(str(path))


@dataclass(frozen=True)
class LinearPlant(Plant[Settings]):
    kind = "linear"
    takes = ("lags", "outliers", "window", "noise", "pace")
    built_in: ClassVar = {"small": {}}
    keys = None
    device_types = (LogFile,)

    def populate(self, listed: dict[Member, AgentSetup], given: Mapping[str, Any]) -> Population:
        seed, noise = given.get("seed", Settings.seed), given.get("noise", Settings.noise)
        system = small_example(seed, noise, given.get("window"))
        devices: dict[Member, AgentSetup] = {}
        for number, (u, y) in enumerate(zip(system.inputs, system.outputs, strict=True), 1):
            inputs = tuple(f"u{k + 1}" for k in range(len(u)))
            outputs = tuple(f"y{k + 1}" for k in range(len(y)))
            member = Member(f"agent_{number}", inputs, outputs)
            devices[member] = DrawnLog("log.csv", signals=np.vstack([u, y]))
        step = PAPER_STEP if given.get("method") in PAPER_METHODS else 0.0
        return Population(
            self, devices, {"window": system.inputs[0].shape[1], "step": step}, is_a_study=True
        )

    def inspect(
        self, team: Team, local: Mapping[Member, AgentSetup], settings: Settings
    ) -> Inspection:
        return Inspection(require_samples(team, settings, np.arange(settings.window), "window"))
