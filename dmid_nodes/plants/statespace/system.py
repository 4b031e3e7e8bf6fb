"""A linear system with dead times, and its exact form for inputs that are held over a sample."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from dmid_nodes.errors import InputError
from dmid_nodes.protocol.messages import Array

WHOLE = 1e-6
LONGEST_DEAD_TIME = 10_000
"""In samples."""


@dataclass(frozen=True)
class System:
    """Times are in seconds."""

    a: Array
    b: Array
    c: Array
    d: Array
    dead_times: Array
    """Outputs by inputs."""
    dt: float
    """Zero for continuous time."""

    def as_json(self) -> dict[str, Any]:
        return {it.name: np.asarray(getattr(self, it.name)).tolist() for it in fields(self)}

    @staticmethod
    def restore(values: dict[str, Any]) -> System:
        a, b, c, d, dead_times = (np.array(values[it.name], float) for it in fields(System)[:-1])
        (outputs, inputs), states = d.shape, len(a)
        shaped = a.reshape(states, states), b.reshape(states, inputs), c.reshape(outputs, states)
        return System(*shaped, d, dead_times, values["dt"])

    def check(self, period: float) -> None:
        if self.dead_times.max() > LONGEST_DEAD_TIME * period:
            raise InputError(f"a dead time is more than {LONGEST_DEAD_TIME:,} samples.")
        times = {"period": np.array(period), "each dead time": self.dead_times} if self.dt else {}
        for name, it in times.items():
            if np.abs(it / self.dt - np.rint(it / self.dt)).max() > WHOLE or period < self.dt / 2:
                raise InputError(f"{name} must be a whole multiple of dt, which is {self.dt:g} s.")

    def held_for(self, seconds: float) -> tuple[Array, Array]:
        """What becomes of the state, and what a constant input adds to it."""
        from scipy.linalg import expm

        states, inputs = self.b.shape
        both = np.block([[self.a, self.b], [np.zeros((inputs, states + inputs))]])
        if self.dt:
            both[states:, states:] = np.eye(inputs)
            both = np.linalg.matrix_power(both, round(seconds / self.dt))
        else:
            both = expm(both * seconds)
        return both[:states, :states], both[:states, states:]


class Sampled:
    """Each output is measured at the end of the sample, before the next input."""

    def __init__(self, system: System, period: float, start: Array | float = 0.0) -> None:
        # Outputs that see the inputs with other dead times need a copy of the state.
        rows, self._copy = np.unique(system.dead_times, axis=0, return_inverse=True)
        self._whole = np.floor(rows / period + WHOLE).astype(int)
        parts = (rows - self._whole * period).clip(0)
        self._a, full = system.held_for(period)
        self._newer = np.zeros((len(rows), *full.shape))
        for part in np.unique(parts):
            self._newer += system.held_for(period - part)[1] * (parts == part)[:, None]
        self._older = full - self._newer
        self._system, self._states = system, np.zeros((len(rows), len(full))) + start
        self._past = np.zeros((self._whole.max() + 2, full.shape[1]))
        self._columns, self._now = np.arange(full.shape[1]), 0

    def step(self, inputs: Array) -> Array:
        self._now, past = self._now + 1, self._past
        past[self._now % len(past)] = inputs
        newer, older = (
            past[(self._now - self._whole - k) % len(past), self._columns] for k in (0, 1)
        )
        driven = self._newer @ newer[..., None] + self._older @ older[..., None]
        self._states = self._states @ self._a.T + driven[..., 0]
        system, copy = self._system, self._copy.ravel()
        return np.sum(system.c * self._states[copy], axis=1) + np.sum(
            system.d * newer[copy], axis=1
        )


def step_responses(system: System, period: float, samples: int) -> Array:
    """Outputs by inputs by samples."""
    responses = []
    for unit in np.eye(system.b.shape[1]):
        sampled = Sampled(system, period)
        responses.append([sampled.step(unit) for _ in range(samples)])
    return np.transpose(responses, (2, 0, 1))
