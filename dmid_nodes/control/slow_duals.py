"""The controller's duals and steps on a slow plant. docs/slow-plants.md explains it."""

from __future__ import annotations

from math import hypot, inf

import numpy as np

from dmid_nodes.control.caps import IntegralCap
from dmid_nodes.control.gains import GAINS
from dmid_nodes.control.limits import Limit
from dmid_nodes.devices.device import Array, Device, Range, Sample
from dmid_nodes.identification.coupling import Coupling, Tuning

# By these factors a cap may stretch. Ranges come before targets, and both after a flow's `windup`.
TARGET_STRETCH, RANGE_STRETCH = 3.0, 4.0
STUCK_HORIZONS = 2
LAG_IN_A_RANGE = 0.015
"""The share of its width by which the handover to the costs may carry an output past its end."""


def _gains(tuning: Tuning) -> Array:
    """Of the duals, so that each input moves at the tuned rate."""
    return tuning.rate * (tuning.delay + GAINS.sampling_delay) / GAINS.step


class SlowTargets:
    """Each dual is the error that is expected after the lead, and its integral against costs."""

    def __init__(self, outputs: int) -> None:
        self._integral, self._last = np.zeros((2, outputs))
        self._stretches = [IntegralCap(TARGET_STRETCH) for _ in range(outputs)]

    def tune(self, coupling: Coupling, own: slice) -> None:
        assert coupling.tuning is not None and coupling.caps is not None
        tuning, scale = coupling.tuning, GAINS.step / GAINS.target
        self._lead, self._gain = tuning.lead[own], scale * _gains(tuning)[own]
        self._reset = coupling.has_costs / (1 + tuning.integral[own])
        self._caps = GAINS.slow_windup * scale * coupling.caps[:, own]
        self._ripple, self._horizon = coupling.ripple[own].clip(1e-300), tuning.horizon

    def duals(self, errors: Array, delay: float, doubted: tuple[int, ...] = ()) -> Array:
        slopes, self._last = np.nan_to_num(errors - self._last), errors.copy()
        self._last[list(doubted)], slopes[list(doubted)] = np.nan, 0
        ahead = self._gain * (errors + self._lead * slopes)
        duals = ahead + self._integral
        risen = self._integral + self._reset * ahead
        down, up = np.transpose(list(map(IntegralCap.stretched, self._stretches, self._caps.T)))
        self._integral = risen.clip(-up, down)
        shares = errors * np.sign(risen) / self._ripple
        for it, share, is_reached in zip(
            self._stretches, shares, risen != self._integral, strict=True
        ):
            it.note(share, self._horizon, is_reached=is_reached)
        return duals


class SlowLimit(Limit):
    """It answers where its output is heading, and stops growing once the inputs are at bounds.

    Pairs are for the upper end and the lower one.
    """

    _ends: Range | None
    _overflow: Array

    def __init__(self, place: int, *, is_private: bool) -> None:
        """No other slow dual can pull against one that `is_private`."""
        super().__init__(place)
        self._most_stretch = 1.0 if is_private else RANGE_STRETCH
        self.let_go()

    def tune(self, coupling: Coupling, row: int, *, can_be_moved: bool, is_assumed: bool) -> None:
        super().tune(coupling, row, can_be_moved=can_be_moved, is_assumed=is_assumed)
        tuning = coupling.tuning
        assert tuning is not None and coupling.caps is not None
        self._time, self._horizon = float(tuning.integral[row]), tuning.horizon
        self._lead, self._smoothing = float(tuning.lead[row]), float(tuning.smoothing[row])
        # The integral adds its own part in the same sample.
        gain = float(_gains(tuning)[row]) * self._time / (1 + self._time)
        self._gain *= gain * GAINS.step / GAINS.limit
        self._caps = GAINS.slow_windup * coupling.caps[:, row]

    def dual(self, output: float, ends: Range, sample: Sample) -> float:
        excess = np.array([output - ends[1], ends[0] - output])
        if self._ends and self._ends != ends:
            # An end that moves gets the proportional action that the output's own move would.
            before = np.array([output - self._ends[1], self._ends[0] - output])
            is_pushing = np.array([self._upper, self._lower]) > 0
            moved = np.where(is_pushing, excess - before, excess.clip(0) - before.clip(0))
            self._overflow += (
                self._gain / self._sharers * self._lead / self._time * np.nan_to_num(moved)
            )
        self._ends = ends
        dual, self._overflow = super().dual(output, ends, sample), self._overflow * (excess > 0)
        end = int(excess.argmax() if excess.max() > 0 else self._lower > self._upper)
        is_reached = (self._upper, self._lower)[end] >= self._stretch.stretched(self._caps)[end]
        share = excess[end] / (self._ripple or inf)
        self._stretch.note(share, STUCK_HORIZONS * self._horizon, is_reached=is_reached)
        self.is_helpless = self._stretch.is_stuck
        return dual

    def let_go(self) -> None:
        super().let_go()
        self._last: float | None = None
        self._ends = None
        self._slope, self._overflow = 0.0, np.zeros(2)
        self._stretch = IntegralCap(self._most_stretch)

    def _counted(self, output: float, ends: Range) -> float:
        change, self._last = 0.0 if self._last is None else output - self._last, output
        self._slope += (change - self._slope) / (1 + self._smoothing)
        return output + (self._lead - self._smoothing) * self._slope

    def _integrated(self, over: float, under: float, margin: float, delay: float) -> float:
        ahead, caps = np.array([over, under]), self._stretch.stretched(self._caps)
        risen = np.array([self._upper, self._lower]) + ahead / self._time + self._overflow
        # What the cap cuts off is proportional action, which the closing excess will take back.
        self._overflow = (risen - caps).clip(0) * self._lead / (1 + self._lead)
        self._upper, self._lower = risen.clip(0, caps).tolist()
        upper, lower = (risen + ahead).clip(0, caps).tolist()
        return float(upper - lower)


class SlowSteps:
    """The inputs' side: a gentle handover to their costs, and no loss of gain at their bounds."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self.take_over()

    def tune(self, coupling: Coupling) -> None:
        tuning = coupling.tuning
        assert tuning is not None
        # A dual lags a ramp by its speed over the rate. The inputs may have two ratings to go.
        is_range = ~coupling.has_target & (tuning.rate > 0)
        widths = np.where(coupling.widths < inf, coupling.widths, coupling.ripple)[is_range]
        ramps = 2 * coupling.ripple[is_range] / (LAG_IN_A_RANGE * widths * tuning.rate[is_range])
        self._handover = ramps.max(initial=GAINS.handover_horizons * tuning.horizon)
        leads = tuning.lead[coupling.has_target]
        self._kept = float(np.mean(leads / (1 + leads))) if len(leads) else 0.0
        self._is_limit = ~coupling.has_target
        self._overflow[:] = 0

    def take_over(self) -> None:
        self._excused: Array | None = None
        """Of the cost's pull. A pull that was scaled down instead would change the tuned loop."""
        self._since, self._overflow = 0, np.zeros(len(self._device.inputs))

    def next(self, sample: Sample, pull: Array, push: Array, duals: Array) -> Array:
        device, self._since = self._device, self._since + 1
        self._excused = pull if self._excused is None else self._excused
        pull = pull - self._excused * max(1 - self._since / self._handover, 0)
        move = self._overflow - GAINS.step / sample.delay * (pull + push)
        wanted = device.project(sample.held + move)
        # What a bound cuts off is proportional action, which the closing error will take back.
        self._overflow = (sample.held + move - wanted) * self._kept
        if duals[self._is_limit].any():
            self._overflow[:] = 0
        if (size := hypot(*((wanted - sample.held) / device.ratings).tolist())) > device.fastest:
            return sample.held + (wanted - sample.held) * device.fastest / size
        return wanted
