"""The primal-dual controller: online feedback optimisation. docs/control.md has the equations."""

from __future__ import annotations

from collections.abc import Sequence
from math import hypot

import numpy as np

from dmid_nodes.control.controller import Controller, TeamModel
from dmid_nodes.control.flows import FlowLimit
from dmid_nodes.control.gains import GAINS
from dmid_nodes.control.limits import Limit
from dmid_nodes.control.slow_duals import SlowLimit, SlowSteps, SlowTargets
from dmid_nodes.control.targets import Targets
from dmid_nodes.devices.device import Array, Device, Sample
from dmid_nodes.devices.meter import ACTIVE
from dmid_nodes.identification.coupling import Coupling

# An output that the team moves by less than this share of its like, as at a slack bus, is let be.
IMMOVABLE = 1e-6
# Outputs whose correlation has an eigenvalue below this cannot all be moved at will.
DEPENDENT = 1e-9
# In multiples of the most that costs could call for. It is below `windup`, so that limits win.
TARGET_WINDUP = 3.0
# A device within this share of its rating of its own optimum needs no gentle handover.
AT_REST = 1e-3
# A faint pull is raised by at most this factor. After this many calm delays that has done its work.
MOST_EAGERNESS, LONG_CALM = 100.0, 60
# Under `fair`, an input contributes to a limit from these shares of the usual effect, and in full.
CONTRIBUTES = 0.15, 0.35


class PrimalDual(Controller):
    """u <- u - step / delay * W (f'(u) + X' prices), where the prices follow from the duals.

    The dual of an output with a range is its price. That of one with a target is its error.
    """

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        outputs = list(enumerate(device.outputs))
        self._limits = [_limit(device, k, is_slow=False) for k, it in outputs if it.is_limited]
        self._tracked = np.array([it.target is not None for _, it in outputs], bool)
        self._targets: Targets | SlowTargets | None = (
            Targets(len(outputs)) if self._tracked.any() else None
        )
        self._slow_steps: SlowSteps | None = None
        self._cost_share: float | None = None
        self._last_push = np.zeros(len(device.inputs))
        self._lost: Sequence[int] = ()
        self._calm = 0.0
        """Delays since a dual last pushed this device."""

    def use(self, model: TeamModel) -> None:
        coupling, own = model.coupling, model.own
        scales = _scales(model)
        can_be_moved = coupling.strengths > IMMOVABLE * scales
        if coupling.tuning:
            scales = coupling.strengths
        self._set_the_pace(coupling, own)
        for limit in self._limits:
            row = own.start + limit.place
            limit.tune(
                coupling, row, can_be_moved=bool(can_be_moved[row]), is_assumed=model.is_assumed
            )
        effects = model.block.T.copy()
        for k in self.device._shares_fairly:
            effects[k] = _levelled(effects[k], coupling)
        self._effects = self.device.weights[:, None] * effects * can_be_moved
        self._coupling, self._scales = coupling, scales
        self._can_be_tracked = coupling.has_target & can_be_moved
        self._leave_out(self._lost)
        if isinstance(self._targets, Targets) and coupling.has_costs:
            reach = coupling.strengths[own] * coupling.cost_scale**0.5
            self._targets.most_integral = TARGET_WINDUP * GAINS.step / GAINS.target * reach

    def _set_the_pace(self, coupling: Coupling, own: slice) -> None:
        """Outputs that the team has tuned get slow duals, and keep them while they stay so."""
        tuning = coupling.tuning
        is_slow = tuning.rate[own] > 0 if tuning else np.zeros(len(self._tracked), bool)
        for at, limit in enumerate(self._limits):
            if is_slow[limit.place] != isinstance(limit, SlowLimit):
                self._limits[at] = _limit(self.device, limit.place, is_slow=is_slow[limit.place])
        self._flows = [it for it in self._limits if isinstance(it, FlowLimit)]
        if not (tuning and tuning.rate.any()):
            self._slow_steps = None
            return
        self._slow_steps = self._slow_steps or SlowSteps(self.device)
        self._slow_steps.tune(coupling)
        if isinstance(self._targets, Targets):
            self._targets = SlowTargets(len(self._tracked))
        if self._targets:
            self._targets.tune(coupling, own)

    def duals(self, sample: Sample) -> Array:
        duals = np.zeros(len(sample.outputs))
        if self._targets:
            errors = np.where(self._tracked, sample.outputs - self.device.targets(sample), 0.0)
            duals = self._targets.duals(errors, sample.delay, sample.doubted)
        outputs, ranges, self.is_helpless = sample.outputs.tolist(), self.device.ranges, False
        for limit in self._limits:
            if limit.place in sample.doubted:
                limit.let_go()
                continue
            duals[limit.place] = limit.dual(outputs[limit.place], ranges[limit.place], sample)
            self.is_helpless |= limit.is_helpless
        for flow in self._flows:
            p, q = flow.place, flow.place + 1
            duals[q] += flow.reactive_dual(float(duals[p]), outputs[q], ranges[p], ranges[q])
        return duals

    def command(self, sample: Sample, duals: Array) -> Array:
        device, delay = self.device, sample.delay
        is_called, self._overrules = any(duals.tolist()), False
        for limit in self._limits:
            limit.share(duals if is_called else None, delay)
            self._overrules |= is_called and limit.is_overruling(duals)
        pull = device.weights * device.gradient(sample.held)
        if self._slow_steps:
            return self._slow_steps.next(sample, pull, self._push.dot(duals), duals)
        if self._cost_share is None:
            self._cost_share = self._first_cost_share(sample.held, pull)
        if self._cost_share < 1:
            self._cost_share = min(self._cost_share + 1 / (GAINS.handover_delays * delay), 1.0)
            pull *= self._cost_share
        self._last_push = push = self._push.dot(duals)
        self._calm = 0.0 if any(push.tolist()) or self._cost_share < 1 else self._calm + 1 / delay
        if GAINS.calm_delays < self._calm < LONG_CALM:
            pull = self._homeward(sample.held, pull)
        direction = pull + push
        size = hypot(*(direction / device.ratings).tolist())
        fastest = min(GAINS.fastest / (1 + sample.lag), device.fastest)
        return sample.held - direction * min(GAINS.step / delay, fastest / (size or 1))

    def take_over(self) -> None:
        self._cost_share = None
        if self._slow_steps:
            self._slow_steps.take_over()

    def _leave_out(self, rows: Sequence[int]) -> None:
        """A lost target's error is not zero but unknown, so the model is inverted without it."""
        self._lost, self._push, tracked = rows, self._effects.copy(), self._can_be_tracked.copy()
        tracked[list(rows)] = False
        if tracked.any():
            among = self._coupling.matrix[np.ix_(tracked, tracked)]
            inverse = _damped_inverse(among, self._scales[tracked])
            self._push[:, tracked] = GAINS.target / GAINS.step * self._push[:, tracked] @ inverse

    def _first_cost_share(self, held: Array, pull: Array) -> float:
        """The share that balances the standing duals, which would else drive it to a bound."""
        ratings = self.device.ratings
        way = (self.device.project(held - pull) - held) / ratings
        if np.abs(way).max(initial=0) < AT_REST:
            return 1.0
        pull, push = pull / ratings, self._last_push / ratings
        return min(max(float(-push.dot(pull) / (pull.dot(pull) or 1)), 0.0), 1.0)

    def _homeward(self, held: Array, pull: Array) -> Array:
        """Raises a faint pull towards Newton's step."""
        device = self.device
        nudge = np.copysign(AT_REST * device.ratings, pull)
        curvature = (pull - device.weights * device.gradient(held - nudge)) / nudge
        eagerness = min(2 ** (self._calm - GAINS.calm_delays), MOST_EAGERNESS)
        return pull / np.where(curvature > 0, curvature, 1).clip(1 / eagerness, 1)


def _limit(device: Device, place: int, *, is_slow: bool) -> Limit:
    if is_slow:
        return SlowLimit(place, is_private=device._is_private)
    return (FlowLimit if device.outputs[place].unit == ACTIVE else Limit)(place)


def _levelled(effects: Array, coupling: Coupling) -> Array:
    """The team's usual effect on each output, for an input that has a fair part of that."""
    usual = coupling.strengths / (coupling.cost_scale or 1) ** 0.5
    part = np.abs(effects) / np.where(usual > 0, usual, 1)
    return np.sign(effects) * usual * np.interp(part, CONTRIBUTES, (0, 1))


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
