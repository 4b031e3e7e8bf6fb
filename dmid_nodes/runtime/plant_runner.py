"""Runs a simulated plant: adds the noise, and records the truth as it goes."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dmid_nodes.files.folder import Folder, read_json, text_cell, write_json
from dmid_nodes.plants.plant import make_plant
from dmid_nodes.protocol.messages import Array, Reading
from dmid_nodes.protocol.stepper import Stepper
from dmid_nodes.settings import Settings
from dmid_nodes.team import Member, Team


class PlantRunner:
    def __init__(self, team: Team, settings: Settings) -> None:
        self._folder, self._settings = Folder(Path(settings.out)), settings
        spec = read_json(self._folder.plant)
        self.plant = make_plant(spec, settings)
        self.stepper = Stepper(team, settings, self._simulate)
        self._noise = np.random.default_rng([settings.seed, 4])
        self._closed = False
        self._files = []
        for name, parts in self.plant.tables.items():
            file = (self._folder.root / name).open("w", encoding="utf-8", newline="", buffering=1)
            columns = [
                text_cell(column)
                for part in parts
                for member in team.members
                for column in _columns(member, part, spec["kind"])
            ]
            csv.writer(file, lineterminator="\n").writerow(["time_s", *columns])
            self._files.append((file, parts))
        self._save_record()

    def save(self) -> None:
        if self.stepper.done:
            self.close()

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            for file, _ in self._files:
                file.close()
            self._save_record()

    def _save_record(self) -> None:
        stepper = self.stepper
        record = {
            "run": self._settings.run,
            "done": stepper.done,
            "closed": self._closed,
            "failure": stepper.failure,
            "warnings": list(stepper.health.warnings.values()),
        }
        write_json(self._folder.plant_record, record)

    def _simulate(self, step: int, commands: Sequence[Array | None]) -> list[Reading]:
        readings = self.plant.step(step, commands)
        if step >= 0:
            for file, parts in self._files:
                values = np.concatenate([getattr(it, part) for part in parts for it in readings])
                file.write(f"{step}{',%.10g' * len(values) % tuple(values.tolist())}\n")
        if noise := self._settings.noise:
            return [it._replace(outputs=self._noise.normal(it.outputs, noise)) for it in readings]
        return readings


def _columns(member: Member, part: str, kind: str) -> list[str]:
    if kind == "grid" and part != "inputs":
        return [member.name if part == "outputs" else f"{member.name}/p_available"]
    names = member.inputs if part == "inputs" else member.outputs
    suffix = "_target" if part == "reference" else ""
    return [f"{member.name}/{name}{suffix}" for name in names]
