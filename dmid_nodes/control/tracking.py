"""Brings the team's outputs to their targets. Robots use it to shape the sheet."""

from __future__ import annotations

import numpy as np

from dmid_nodes.control.controller import Array, Controller, Sensed

# The most that an input moves in one step, as a share of its limit.
SPEED = 0.05
# Directions in which an agent has less than this share of its best effect are left alone.
WEAKEST = 1e-3


class TrackingController(Controller):
    """u_i -= gain X_i^+ (y - target), within +-limit. The duals are the errors themselves."""

    def __init__(self, limit: float, inputs: int, outputs: int, agents: int, hops: int) -> None:
        self.references = (outputs,)
        self._limit = limit
        self._agents, self._hops = agents, hops
        self._inverse = np.zeros((inputs, 0))
        self._inputs: Array | None = None

    def use(self, model: Array) -> None:
        self._inverse = np.linalg.pinv(model, WEAKEST)

    def duals(self, sensed: Sensed, probing: float) -> Array:
        return sensed.outputs - sensed.reference

    def command(self, sensed: Sensed, duals: Array) -> Array:
        # Each agent's X_i X_i^+ is a projection, so the loop gain is at most `agents` times
        # this. An integrator behind d steps of delay is stable below about 1.5 / (d + 0.5).
        gain = 1.5 / (self._hops + 0.5 + 1.5 * self.pace.team) / self._agents
        move = -gain * self._inverse @ duals
        move /= max(1.0, np.abs(move).max(initial=0) / (SPEED * self._limit))
        self._inputs = self._clip(self._held(sensed) + move)
        return self._inputs

    def probe(self, sensed: Sensed, command: Array | None, shares: Array, *, faint: bool) -> Array:
        return self._clip(self._held(sensed) + self._limit * shares)

    def release(self) -> None:
        self._inputs = None

    def safe(self) -> Array:
        """Stay where it is, which before the first command takes no inputs at all."""
        return np.zeros(0) if self._inputs is None else self._inputs

    def _held(self, sensed: Sensed) -> Array:
        if self._inputs is None:
            self._inputs = sensed.inputs
        return self._inputs

    def _clip(self, inputs: Array) -> Array:
        return np.clip(inputs, -self._limit, self._limit)
