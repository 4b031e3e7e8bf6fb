"""The plain controllers of the two built-in studies, whose figures stay as they were published."""

from __future__ import annotations

from math import inf

import numpy as np

from dmid_nodes.control.controller import Controller, TeamModel
from dmid_nodes.devices.device import Array, Probe, Sample
from dmid_nodes.devices.inverter import Inverter

# The paper's cost is 3 (p_available - p)^2 + q^2; these are its second derivatives.
CURVATURE = np.array([6.0, 2.0])
PRIMAL_STEP = 0.15
# The loop gain with every limit active at once, times the delay across the graph.
LOOP_GAIN = 10.0
# The proportional part of a dual, in steps of its integral part.
LEAD = 3.0
# Aiming this far inside the limits, in pu, keeps noise and probing from crossing them.
MARGIN = 5e-4
# A dual stops growing at this multiple of what would curtail its own inverter fully.
WINDUP = 10.0
# Directions in which a robot has less than this share of its best effect are left alone.
WEAKEST = 1e-3


class PaperController(Controller):
    """The primal-dual voltage control of the paper's study, for inverters that obey at once."""

    device: Inverter
    _is_plain = True
    _gain, _cap, _integrals = 0.0, inf, (0.0, 0.0)
    _inputs: Array | None = None

    def use(self, model: TeamModel) -> None:
        """A feeder's sensitivities are nearly symmetric, so X_i also tells how all move v_i."""
        self._block = block = model.block
        response = len(block) * float(np.sum(block**2 / CURVATURE))
        own, rating = float(np.abs(block[model.own]).max()), self.device.rating
        if own * rating > 1e-9:
            self._gain = LOOP_GAIN / (model.graph.diameter + 4) / response
            self._cap = WINDUP * CURVATURE[0] * rating / own

    def duals(self, sample: Sample) -> Array:
        voltage, (low, high) = float(sample.outputs[0]), self.device.outputs[0].range
        over, under = self._gain * (voltage - high + MARGIN), self._gain * (low + MARGIN - voltage)
        upper = min(max(self._integrals[0] + over, 0.0), self._cap)
        lower = min(max(self._integrals[1] + under, 0.0), self._cap)
        self._integrals = upper, lower
        return np.array([max(upper + LEAD * over, 0.0) - max(lower + LEAD * under, 0.0)])

    def command(self, sample: Sample, duals: Array) -> Array:
        inputs = sample.inputs if self._inputs is None else self._inputs
        gradient = self.device.gradient(inputs) + duals @ self._block
        self._inputs = self.device.project(inputs - PRIMAL_STEP * gradient)
        return self._inputs

    def take_over(self) -> None:
        self._inputs = None

    def _to_send(self, inputs: Array, probe: Probe | None, which: Array) -> Array:
        """Active power can only be probed downwards from what the sun gives."""
        if not probe:
            return inputs
        p_move, q_move = self.device.rating * probe.shares
        return self.device.project(inputs + np.array([p_move - abs(p_move), q_move]))


class SheetController(Controller):
    """u_i -= gain X_i^+ (y - target), for the four robots. The duals are the errors themselves."""

    _is_plain = True

    def use(self, model: TeamModel) -> None:
        # Each agent's X_i X_i^+ is a projection, so the loop gain is at most the team's size times
        # this. An integrator behind d steps of delay is stable below about 1.5 / (d + 0.5).
        gain = 1.5 / (model.graph.diameter + 0.5) / model.graph.size
        self._push = gain * np.linalg.pinv(model.block, WEAKEST)

    def duals(self, sample: Sample) -> Array:
        return sample.outputs - sample.reference

    def command(self, sample: Sample, duals: Array) -> Array:
        move = self._push @ duals
        fastest = self.device.fastest * self.device.ratings
        return sample.held - move / max(1.0, np.abs(move / fastest).max())
