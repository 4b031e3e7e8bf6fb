"""The one controller: online feedback optimisation. docs/control.md has the equations."""

from __future__ import annotations

from math import hypot

import numpy as np

from dmid_nodes.control.controller import Controller, TeamModel
from dmid_nodes.control.gains import GAINS
from dmid_nodes.control.limits import Limit
from dmid_nodes.control.targets import Targets
from dmid_nodes.devices.device import Array, Device, Sample

# An output that the team moves by less than this share of its like, as at a slack bus, is let be.
IMMOVABLE = 1e-6
# Outputs whose correlation has an eigenvalue below this cannot all be moved at will.
DEPENDENT = 1e-9
# In multiples of the most that costs could call for. It is below `windup`, so that limits win.
TARGET_WINDUP = 3.0
# A device within this share of its rating of its own optimum needs no gentle handover.
AT_REST = 1e-3


class PrimalDual(Controller):
    """u <- u - step / delay * W (f'(u) + X' prices), where the prices follow from the duals.

    The dual of an output with a range is its price. That of one with a target is its error.
    """

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        outputs = list(enumerate(device.outputs))
        self._limits = [Limit(k, it.range) for k, it in outputs if it.is_limited]
        self._tracked = np.array([it.target is not None for _, it in outputs], bool)
        self._targets = Targets(len(outputs)) if self._tracked.any() else None
        self._cost_share: float | None = None

    def use(self, model: TeamModel) -> None:
        coupling, own = model.coupling, model.own
        scales = _scales(model)
        can_be_moved = coupling.strengths > IMMOVABLE * scales
        for limit in self._limits:
            row = own.start + limit.place
            limit.tune(coupling, row, can_be_moved=bool(can_be_moved[row]))
        self._push = self.device.weights[:, None] * model.block.T
        if (tracked := coupling.has_target & can_be_moved).any():
            inverse = _damped_inverse(coupling.matrix[np.ix_(tracked, tracked)], scales[tracked])
            self._push[:, tracked] = GAINS.target / GAINS.step * self._push[:, tracked] @ inverse
        self._push[:, ~can_be_moved] = 0
        if self._targets and coupling.has_costs:
            reach = coupling.strengths[own] * coupling.cost_scale**0.5
            self._targets.most_integral = TARGET_WINDUP * GAINS.step / GAINS.target * reach

    def duals(self, sample: Sample) -> Array:
        duals = np.zeros(len(sample.outputs))
        if self._targets:
            errors = np.where(self._tracked, sample.outputs - self.device.targets(sample), 0.0)
            duals = self._targets.duals(errors, sample.delay)
        outputs, self.is_helpless = sample.outputs.tolist(), False
        for limit in self._limits:
            duals[limit.place] = limit.dual(outputs[limit.place], sample)
            self.is_helpless |= limit.is_helpless
        return duals

    def command(self, sample: Sample, duals: Array) -> Array:
        device, delay = self.device, sample.delay
        if self._limits:
            sizes = np.abs(duals)
            are_active = np.sign(sizes)
            for limit in self._limits:
                limit.share(sizes, are_active, delay)
        pull = device.weights * device.gradient(sample.held)
        if self._cost_share is None:
            way = (device.project(sample.held - pull) - sample.held) / device.ratings
            self._cost_share = float(np.abs(way).max(initial=0) < AT_REST)
        if self._cost_share < 1:
            self._cost_share = min(self._cost_share + 1 / (GAINS.handover_delays * delay), 1.0)
            pull *= self._cost_share
        direction = pull + self._push.dot(duals)
        size = hypot(*(direction / device.ratings).tolist())
        fastest = min(GAINS.fastest / (1 + sample.lag), device.fastest)
        return sample.held - direction * min(GAINS.step / delay, fastest / (size or 1))

    def take_over(self) -> None:
        self._cost_share = None


def _scales(model: TeamModel) -> Array:
    """For each output, the team's greatest strength on one of that unit. With no unit, its own.

    Where targets are too many to be met, the scales decide the compromise. Those with no unit
    then count alike, or one that can hardly be moved would drive the inputs to their bounds.
    """
    coupling, units = model.coupling, np.array(model.units)
    strengths, tracked = coupling.strengths, coupling.has_target
    scales = strengths.copy()
    for unit in set(model.units) - {""}:
        scales[units == unit] = strengths[units == unit].max()
    if (plain := tracked & (units == "")).any():
        among = coupling.correlation[np.ix_(tracked, tracked)]
        if np.linalg.eigvalsh(among)[0] < DEPENDENT:
            scales[plain] = strengths[plain].max()
    return scales


def _damped_inverse(matrix: Array, scales: Array) -> Array:
    both = np.outer(scales, scales)
    values, vectors = np.linalg.eigh(matrix / both)
    return vectors / (values.clip(0) + GAINS.damping**2 * values[-1]) @ vectors.T / both
