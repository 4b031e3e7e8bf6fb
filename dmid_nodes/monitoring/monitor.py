"""Judges each sample of one device, and tells its loop what to leave out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import isfinite, nan
from operator import sub
from typing import NamedTuple

import numpy as np

from dmid_nodes.control.loop import Loop
from dmid_nodes.control.probes import Trial
from dmid_nodes.devices.device import ANY, Array, Range
from dmid_nodes.monitoring.faults import Finding, Kind
from dmid_nodes.monitoring.obedience import Obedience
from dmid_nodes.monitoring.outputs import Outputs
from dmid_nodes.monitoring.screen import Screen
from dmid_nodes.monitoring.witness import Witness

BEYOND = 2.0
"""An input that reads this many widths outside its range is in another unit."""
UNREAD = "The last command stands in for it, and the team learns without this device."
HELD, DONE_WITHOUT = "Its last good value stands in for it.", "The device does without it."
NOT_COUNTED_ON = "The team does not count on it."

Cause = Callable[[int | None], tuple[Kind, str] | None]
"""What a driver knows of a signal's fault: by its place among those measured, or None for all."""


class Screened(NamedTuple):
    inputs: Array
    outputs: Array
    """For control. A glitch is bridged, and a doubted output is NaN."""
    reference: Array | None
    """None if the device cannot do without one that is missing."""
    learnable: Array
    """The outputs, with NaN for all that is not sound."""


class Monitor:
    def __init__(self, loop: Loop, period: float, witness: Witness, *, is_thorough: bool) -> None:
        """Ideal simulations need not be `is_thorough`: their values are only screened."""
        self._loop, self._is_thorough, self._period = loop, is_thorough, period
        self._read = [loop.device.inputs[k] for k in loop.read_inputs]
        self._input_screens = [Screen(_widened(it.range)) for it in self._read]
        self._obedience = [Obedience(it, period) for it in self._read]
        self.outputs = Outputs(loop.device, witness)
        self._reference = Screen(ANY)
        self._last_reference: Array | None = None
        self.cause_of: Cause = lambda _: None
        self.is_troubled = False
        """False where `findings` has none."""
        self._inputs: list[float] = []
        self._has_tripped = False
        self._horizon, self._unshown = 0.0, np.zeros(len(loop.device.inputs))

    def interrupt(self) -> None:
        """The next sample does not follow from the last."""
        for it in self.outputs.sensors:
            it.has_a_gap = True
        for own in self._obedience:
            own.interrupt()

    def release(self) -> None:
        """An operator has the device, so it owes its agent no obedience."""
        self._obedience = [Obedience(it, self._period) for it in self._read]
        self._loop.ignore(())

    def screen(self, step: int, signals: Sequence[Array]) -> Screened:
        """`signals` are the measured inputs, the outputs and the reference."""
        (inputs, outputs, reference), loop = signals, self._loop
        measured, values = inputs.tolist(), outputs.tolist()
        screens = zip(self._input_screens, measured, strict=False)
        is_read = [it.passes(x) and not it.fault for it, x in screens]
        if not all(is_read):
            inputs, measured = np.where(is_read, inputs, nan), []
        if not all(is_plausible := self.outputs.screen(values)):
            values = np.where(is_plausible, outputs, nan).tolist()
        if self._is_thorough:
            is_ignored = 0 < len(loop.ignored) == len(self._read)
            moves = self._moves(measured)
            self.outputs.follow(
                step, values, moves, is_tried=bool(loop.trial), is_ignored=is_ignored
            )
        checked, learnable = self._checked(reference), outputs
        if not (are_sound := self.outputs.are_sound):
            trusted = self.outputs.trusted()
            outputs = np.where([it.must_wait for it in self.outputs.sensors], nan, trusted)
            learnable = np.where(is_plausible, trusted, nan)
        self.is_troubled = not (are_sound and all(is_read)) or bool(self._reference.fault)
        return Screened(inputs, outputs, checked, learnable)

    def supervise(self, inputs: Array) -> None:
        """Between the loop's `sense` and its `command`, with the inputs as they were screened."""
        if not self._is_thorough:
            return
        loop = self._loop
        model = loop.guidance.model
        self._horizon = model.coupling.tuning.horizon if model and model.coupling.tuning else 0.0
        self.outputs.guide(model, loop.guidance.probing)
        self.outputs.note_duals(loop.own_duals)
        ignored = self._follow_inputs(inputs)
        if ignored and not loop.ignored:
            is_off = all(it.is_at_zero for it in self._obedience)
            self._has_tripped = is_off and loop.device._feeds_the_grid
        if ignored != loop.ignored:
            loop.ignore(ignored)
        loop.is_unanswered = any(it.unanswered for it in self._obedience)
        self.is_troubled |= bool(ignored)
        if not loop.takes_commands:
            loop.trial = None
        elif ignored:
            size = max(it.asking for it in self._obedience if it.is_ignored)
            loop.trial = Trial(size, ignored, slow=True)
        else:
            size = 0.0 if self._horizon else self.outputs.trial_size()
            loop.trial = Trial(size, tuple(range(len(loop.device.inputs)))) if size else None

    def findings(self) -> list[Finding]:
        found, device = [], self._loop.device
        for place, (it, screen) in enumerate(zip(self._read, self._input_screens, strict=True)):
            if screen.fault:
                found.append(self._finding(place, screen.fault, it.name, screen.last_bad, UNREAD))
        for place, sensor in enumerate(self.outputs.sensors):
            if sensor.fault:
                about = sensor.output.name, sensor.detail, self.outputs.effect_of_losing(place)
                found.append(self._finding(len(self._read) + place, sensor.fault, *about))
        if self._reference.fault:
            effect = DONE_WITHOUT if self._last_reference is None else HELD
            found.append(Finding(Kind.NAN, "reference", effect=effect))
        kind = Kind.TRIP if self._has_tripped else Kind.IGNORING
        names = [device.inputs[k].name for k in self._loop.ignored]
        return found + [Finding(kind, name, effect=NOT_COUNTED_ON) for name in names]

    def _finding(self, place: int, kind: Kind, name: str, value: float, effect: str) -> Finding:
        cause = (self.cause_of(place) or (kind, "")) if kind == Kind.NAN else (kind, f"{value:.5g}")
        return Finding(cause[0], name, cause[1], effect)

    def _moves(self, measured: list[float]) -> list[float]:
        """Of all inputs since the last sample. Empty where that is not known."""
        if len(measured) < len(self._loop.device.inputs) and (sent := self._loop.sent) is not None:
            measured = sent.tolist()
        before, self._inputs = self._inputs, measured
        moves = list(map(sub, measured, before))
        return self._spread_out(moves) if self._horizon and moves else moves

    def _spread_out(self, moves: list[float]) -> list[float]:
        """A slow plant shows a move over its horizon."""
        shown = (self._unshown + moves) / self._horizon
        self._unshown += moves - shown
        return list(shown.tolist())

    def _checked(self, reference: Array) -> Array | None:
        device, last = self._loop.device, self._last_reference
        if not self._reference.passes(sum(reference.tolist())):
            if last is None or last.shape != reference.shape:
                return reference[:0] if 0 in device.reference_sizes else None
            reference = np.where(np.isfinite(reference), reference, last)
        self._last_reference = reference if device._holds_its_references else None
        return reference

    def _follow_inputs(self, inputs: Array) -> tuple[int, ...]:
        """Returns the places of those that ignore their commands."""
        loop = self._loop
        sent = loop.sent if loop.takes_commands else None
        if sent is None or len(inputs) < len(self._read) or not isfinite(sum(inputs.tolist())):
            for it in self._obedience:
                it.interrupt()
            return loop.ignored
        least, asked, lag = loop.device._least_given(sent), sent.tolist(), loop.response.lag
        for it, k, value in zip(self._obedience, loop.read_inputs, inputs.tolist(), strict=True):
            it.follow(value, least[k], asked[k], lag)
        pairs = zip(loop.read_inputs, self._obedience, strict=True)
        return tuple(k for k, it in pairs if it.is_ignored)


def _widened(ends: Range) -> Range:
    margin = BEYOND * (ends[1] - ends[0])
    return min(ends[0] - margin, 0.0), max(ends[1] + margin, 0.0)
