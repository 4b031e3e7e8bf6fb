"""The primal-dual voltage control of the paper's study. docs/methods.md has the equations."""

from __future__ import annotations

from math import inf

import numpy as np

from dmid_nodes.control.controller import Array, Controller, Sensed
from dmid_nodes.control.inverter import within_limits

# The cost is 3 (p_available - p)^2 + q^2; these are its second derivatives.
CURVATURE = np.array([6.0, 2.0])
PRIMAL_STEP = 0.15
# The loop gain with every limit active at once, times the delay across the graph.
LOOP_GAIN = 10.0
# The proportional part of a dual, in steps of its integral part.
LEAD = 3.0
# Aiming this far inside the limits keeps noise and probing from crossing them.
MARGIN = 5e-4
# A dual stops growing at this multiple of what would curtail its own inverter fully.
WINDUP = 10.0


class PaperController(Controller):
    """For devices that obey at once."""

    references = (1,)
    obedient = slice(1, 2)

    def __init__(self, rating: float, row: int, limits: tuple[float, float], hops: int) -> None:
        """`row` is the agent's own among the outputs, and `hops` the graph's diameter."""
        self._rating, self._row, self._hops = rating, row, hops
        self._low, self._high = limits[0] + MARGIN, limits[1] - MARGIN
        self._model = np.zeros((0, 2))
        self._gain, self._cap = 0.0, inf
        self._integrals = [0.0, 0.0]
        self._inputs: Array | None = None

    def use(self, model: Array) -> None:
        """A feeder's sensitivities are nearly symmetric, so X_i also tells how all move v_i."""
        self._model = model
        response = len(model) * float(np.sum(model**2 / CURVATURE))
        own = float(np.abs(model[self._row]).max())
        # A voltage that its own inverter cannot move, at a slack bus say, gets no dual.
        movable = own * self._rating > 1e-9
        self._gain = LOOP_GAIN / (self._hops + 4) / response if movable else 0.0
        self._cap = WINDUP * CURVATURE[0] * self._rating / own if movable else 0.0

    def duals(self, sensed: Sensed, probing: float) -> Array:
        voltage = float(sensed.outputs[0])
        upper, lower = self._dual(0, voltage - self._high), self._dual(1, self._low - voltage)
        return np.array([upper - lower])

    def _dual(self, limit: int, excess: float) -> float:
        rise = self._gain * excess
        self._integrals[limit] = min(max(self._integrals[limit] + rise, 0.0), self._cap)
        return max(self._integrals[limit] + LEAD * rise, 0.0)

    def command(self, sensed: Sensed, duals: Array) -> Array:
        available = float(sensed.reference[0])
        inputs = sensed.inputs if self._inputs is None else self._inputs
        gradient = CURVATURE * (inputs - (available, 0)) + duals @ self._model
        p, q = (inputs - PRIMAL_STEP * gradient).tolist()
        self._inputs = within_limits(p, q, available, self._rating)
        return self._inputs

    def probe(self, sensed: Sensed, command: Array | None, shares: Array, *, faint: bool) -> Array:
        """Active power can only be probed downwards from what the sun gives."""
        available = float(sensed.reference[0])
        p, q = (min(available, self._rating), 0.0) if command is None else command
        p_move, q_move = self._rating * shares
        return within_limits(p + p_move - abs(p_move), q + q_move, available, self._rating)

    def release(self) -> None:
        self._inputs = None

    def safe(self) -> Array:
        self._inputs = np.zeros(2)
        return self._inputs
