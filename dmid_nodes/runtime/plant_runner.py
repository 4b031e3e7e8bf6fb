"""Runs a simulated plant: adds the noise, and records the truth as it goes."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dmid_nodes.files.folder import Folder, text_cell, write_json
from dmid_nodes.protocol.messages import Array, Reading
from dmid_nodes.protocol.stepper import Stepper
from dmid_nodes.runtime.injector import Injector
from dmid_nodes.scenario.injections import Injection
from dmid_nodes.scenario.plant import Plant
from dmid_nodes.settings import Settings
from dmid_nodes.team import Team


class PlantRunner:
    def __init__(self, team: Team, plant: Plant[Any], settings: Settings) -> None:
        self._folder, self._settings = Folder(Path(settings.out)), settings
        self.simulator = plant.simulator(settings)
        self._faults = plant.faults(settings)
        faults = [Injection(**it) for it in self._faults]
        self._injector = injector = Injector(faults, team, settings.period) if faults else None
        self.stepper = Stepper(
            team, settings, self._simulate, injector.delivered if injector else None
        )
        self._noise = np.random.default_rng([settings.seed, 4])
        self._closed = False
        self._files = []
        for name, parts in plant.tables.items():
            columns = [
                column
                for part in parts
                for member in team.members
                for column in self.simulator.columns(member, part)
            ]
            if columns := columns or self.simulator.own_columns(name):
                path = self._folder.root / name
                file = path.open("w", encoding="utf-8", newline="", buffering=1)
                csv.writer(file, lineterminator="\n").writerow(["time_s", *map(text_cell, columns)])
                self._files.append((file, name, parts))
        self._save_record()

    def save(self) -> None:
        if self.stepper.done:
            self.close()

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            for file, *_ in self._files:
                file.close()
            self._save_record()

    def _save_record(self) -> None:
        stepper = self.stepper
        record = {
            "run": self._settings.run,
            "done": stepper.done,
            "closed": self._closed,
            "failure": stepper.failure,
            "faults": self._faults,
            "totals": self.simulator.totals(),
            "warnings": list(stepper.health.warnings.values()),
        }
        write_json(self._folder.plant_record, record)

    def _simulate(self, step: int, commands: Sequence[Array | None]) -> list[Reading]:
        if self._injector:
            commands = self._injector.obeyed(step, commands)
        readings = self.simulator.step(step, commands)
        if step >= 0:
            second = step * self._settings.period
            for file, name, parts in self._files:
                own = [getattr(it, part) for part in parts for it in readings]
                values = np.concatenate(own) if parts else self.simulator.own_row(name)
                file.write(f"{second:.12g}{',%.10g' * len(values) % tuple(values.tolist())}\n")
        readings = self.simulator.sensed(readings)
        if noise := self._settings.noise:
            return [it._replace(outputs=self._noise.normal(it.outputs, noise)) for it in readings]
        return readings
