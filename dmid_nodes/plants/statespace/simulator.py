"""A linear system around its working point, with noise, drift and changes at given times."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import exp, isnan, sqrt
from typing import Any

import numpy as np

from dmid_nodes.devices.device import Device
from dmid_nodes.errors import InputError, shortlist
from dmid_nodes.plants.statespace.system import Sampled, System, step_responses
from dmid_nodes.protocol.messages import Array, Reading
from dmid_nodes.protocol.stepper import PlantError
from dmid_nodes.scenario.plant import Simulator
from dmid_nodes.settings import Settings

DRIFT_SAMPLES = 500
"""The time constant of the drift."""
RUNAWAY = 1e30
PROMPT, LOOK_AHEAD = 0.15, 200
"""A system is slow if more than this share of its response comes later, in that many samples."""


class LinearSimulator(Simulator):
    def __init__(
        self,
        system: System,
        vectors: Mapping[str, Sequence[float]],
        changes: Sequence[Mapping[str, Any]],
        devices: Mapping[str, Device],
        settings: Settings,
    ) -> None:
        self._system, self._settings = system, settings
        self._u0, self._y0, start, self._noise, self._drift = (
            np.array(vectors[it]) for it in ("u0", "y0", "x0", "noise", "drift")
        )
        self._sampled = Sampled(system, settings.period, start)
        self.inputs = {
            f"{name}/{it.name}": it for name, own in devices.items() for it in own.inputs
        }
        self.outputs = {
            f"{name}/{it.name}": it for name, own in devices.items() for it in own.outputs
        }
        self._bounds = np.array([it.range for it in self.inputs.values()], float).T
        ends = np.cumsum([(len(it.inputs), len(it.outputs)) for it in devices.values()], axis=0)
        self._input_ends, self._output_ends = ends[:-1].T
        self._held = self._u0.clip(*self._bounds)
        targets = [
            rest if it.target is None or isnan(it.target) else it.target
            for it, rest in zip(self.outputs.values(), self._y0, strict=True)
        ]
        self._levels = {
            "target": np.array(targets, float),
            "input": -self._u0,
            "output": self._y0.copy(),
        }
        self._changes = sorted(changes, key=lambda it: it["at"])
        self._draws, self._drifted = np.random.default_rng([settings.seed, 6]), 0 * self._y0

    def step(self, step: int, commands: Sequence[Array | None]) -> list[Reading]:
        """An input with no command stays where it is."""
        self._change(step * self._settings.period)
        held = zip(commands, np.split(self._held, self._input_ends), strict=True)
        self._held = np.concatenate([own if it is None else it for it, own in held])
        self._held = self._held.clip(*self._bounds)
        kept = exp(-1 / DRIFT_SAMPLES)
        self._drifted = self._draws.normal(kept * self._drifted, sqrt(1 - kept**2) * self._drift)
        levels = self._levels
        outputs = (
            self._sampled.step(self._held + levels["input"]) + levels["output"] + self._drifted
        )
        if not (are_bounded := np.abs(outputs) < RUNAWAY).all():
            doubt = "" if self._system.dt else " If its matrices are in discrete time, give dt."
            names = shortlist(np.array(list(self.outputs))[~are_bounded].tolist())
            raise PlantError(f"The system is unstable: {names} ran away by step {step}.{doubt}")
        parts = (np.split(it, self._output_ends) for it in (outputs, levels["target"].copy()))
        return list(map(Reading, np.split(self._held, self._input_ends), *parts))

    def sensed(self, readings: list[Reading]) -> list[Reading]:
        noise = np.split(self._draws.normal(0, self._noise), self._output_ends)
        return [
            it._replace(outputs=it.outputs + own) for it, own in zip(readings, noise, strict=True)
        ]

    def _change(self, second: float) -> None:
        while self._changes and self._changes[0]["at"] <= second:
            change = self._changes.pop(0)
            for kind in change.keys() & self._levels:
                names = list(self.inputs if kind == "input" else self.outputs)
                self._levels[kind][names.index(change[kind])] += change["by"]

    def check(self) -> tuple[Sequence[str], Sequence[str]]:
        end = self._settings.duration * self._settings.period
        late = [f"{it['at']:g} s" for it in self._changes if it["at"] >= end]
        outside = [name for name, it in zip(self.inputs, self._held != self._u0, strict=True) if it]
        notes = [f"The changes at {shortlist(late)} come after the run's end."] * bool(late)
        return notes + [f"u0 is outside the range of {shortlist(outside)}."] * bool(outside), ()

    def nominal_model(self) -> Array:
        steps = self.step_responses(LOOK_AHEAD)
        later = np.abs(steps - steps[..., :1]).max(axis=(1, 2))
        if not (later <= PROMPT * np.abs(steps).max(axis=(1, 2))).all():
            raise InputError("This system is slow, so control:=known needs settling, under plant.")
        return steps[..., -1]

    def step_responses(self, samples: int) -> Array:
        return step_responses(self._system, self._settings.period, samples)

    def output_noise(self) -> Array:
        return np.hypot(self._noise, self._settings.noise)
