"""How the one controller keeps to the pace of a slow plant. docs/slow-plants.md explains it."""

from __future__ import annotations

from math import hypot

import numpy as np

from dmid_nodes.control.gains import GAINS
from dmid_nodes.control.limits import Limit
from dmid_nodes.devices.device import Array, Device, Range, Sample
from dmid_nodes.identification.coupling import Coupling, Tuning

CLOSING, STUCK_HORIZONS = 0.9, 2
"""An excess still closes if it falls to this share within that many horizons."""


def _gains(tuning: Tuning) -> Array:
    """Of the duals, so that each input moves at the tuned rate."""
    return tuning.rate * (tuning.delay + GAINS.sampling_delay) / GAINS.step


class SlowTargets:
    """Each dual is the error that is expected after the lead, and its integral against costs."""

    def __init__(self, outputs: int) -> None:
        self._integral, self._last = np.zeros((2, outputs))

    def tune(self, coupling: Coupling, own: slice) -> None:
        assert coupling.tuning is not None and coupling.caps is not None
        tuning, scale = coupling.tuning, GAINS.step / GAINS.target
        self._lead, self._gain = tuning.lead[own], scale * _gains(tuning)[own]
        self._reset = coupling.has_costs / (1 + tuning.integral[own])
        self._caps = GAINS.slow_windup * scale * coupling.caps[:, own]

    def duals(self, errors: Array, delay: float, doubted: tuple[int, ...] = ()) -> Array:
        slopes, self._last = np.nan_to_num(errors - self._last), errors.copy()
        self._last[list(doubted)], slopes[list(doubted)] = np.nan, 0
        ahead = self._gain * (errors + self._lead * slopes)
        duals = ahead + self._integral
        risen = self._integral + self._reset * ahead
        self._integral = risen.clip(-self._caps[1], self._caps[0])
        return duals


class SlowLimit(Limit):
    """It answers where its output is heading, and stops growing once the inputs are at bounds.

    Pairs are for the upper end and the lower one.
    """

    _ends: Range | None
    _overflow: Array

    def __init__(self, place: int) -> None:
        super().__init__(place)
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
        self._note_progress(excess)
        return dual

    def let_go(self) -> None:
        super().let_go()
        self._last: float | None = None
        self._ends = None
        self._slope = self._capped_for = self._excess_then = 0.0
        self._overflow, self._is_stuck = np.zeros(2), False

    def _counted(self, output: float, ends: Range) -> float:
        change, self._last = 0.0 if self._last is None else output - self._last, output
        self._slope += (change - self._slope) / (1 + self._smoothing)
        return output + (self._lead - self._smoothing) * self._slope

    def _integrated(self, over: float, under: float, margin: float, delay: float) -> float:
        ahead = np.array([over, under])
        risen = np.array([self._upper, self._lower]) + ahead / self._time + self._overflow
        # What the cap cuts off is proportional action, which the closing excess will take back.
        self._overflow = (risen - self._caps).clip(0) * self._lead / (1 + self._lead)
        self._upper, self._lower = risen.clip(0, self._caps).tolist()
        upper, lower = (risen + ahead).clip(0, self._caps).tolist()
        return float(upper - lower)

    def _note_progress(self, excess: Array) -> None:
        """To be at the cap is no trouble while the excess closes."""
        end = int(excess.argmax())
        if excess[end] <= 0 or (self._upper, self._lower)[end] < self._caps[end]:
            self._capped_for, self._excess_then, self._is_stuck = 0, excess[end], False
        elif self._capped_for < STUCK_HORIZONS * self._horizon:
            self._capped_for += 1
        else:
            self._is_stuck = bool(excess[end] > CLOSING * self._excess_then)
            self._capped_for, self._excess_then = 0, excess[end]
        self.is_helpless = self._is_stuck


class SlowSteps:
    """The inputs' side: a gentle handover to their costs, and no loss of gain at their bounds."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self.take_over()

    def tune(self, coupling: Coupling) -> None:
        tuning = coupling.tuning
        assert tuning is not None
        self._handover = GAINS.handover_horizons * tuning.horizon
        leads = tuning.lead[coupling.has_target]
        self._kept = float(np.mean(leads / (1 + leads))) if len(leads) else 0.0
        self._is_limit = ~coupling.has_target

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
