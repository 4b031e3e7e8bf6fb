"""Judges each sample of one device, and tells its loop what to leave out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import ceil, inf, isfinite, nan
from operator import mul, sub
from typing import NamedTuple

import numpy as np

from dmid_nodes.control.controller import TeamModel
from dmid_nodes.control.loop import Loop
from dmid_nodes.control.probes import Trial
from dmid_nodes.devices.device import ANY, Array
from dmid_nodes.devices.meter import ACTIVE, REACTIVE
from dmid_nodes.monitoring.faults import Finding, Kind
from dmid_nodes.monitoring.jumps import Witness, is_alone
from dmid_nodes.monitoring.obedience import Obedience
from dmid_nodes.monitoring.screen import Screen
from dmid_nodes.monitoring.sensor import Sensor, spread_doubt
from dmid_nodes.monitoring.stillness import SWING

# Shares of the rating: the least swing that counts, the most by which a still sensor is tried, and
# the steps by which an input that ignores its commands is asked again.
LEAST_SWING, MOST_TRIAL, ASKING = 0.01, 0.15, 0.05
OWN_PART = 0.05
"""An agent can try a sensor if it has this share of the team's effect on it."""
# Sensors may show one event this many seconds apart, which counts as at most that many samples.
SKEW, MOST_SKEW = 3.0, 10
BEYOND = 2.0
"""An input that reads this many widths outside its range is in another unit."""
UNUSED = "It steers nobody and enters no fit."
UNMETERED = "The devices behind this meter keep to cautious shares of its limit."
UNREAD = "The last command stands in for it, and the team learns without this device."
HELD = "Its last good value, if any, stands in for it."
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
    def __init__(self, loop: Loop, period: float, inquiry: int, *, is_thorough: bool) -> None:
        """`inquiry` is the samples that a question takes to go round the team.

        Ideal simulations need not be `is_thorough`: their values are only screened.
        """
        self._loop, self._is_thorough, device = loop, is_thorough, loop.device
        self._read = [device.inputs[k] for k in loop.read_inputs]
        self._input_screens = [Screen(_widened(it.range)) for it in self._read]
        self._sensors = [Sensor(it) for it in device.outputs]
        self._has_targets = any(it.target is not None for it in device.outputs)
        self._flows = [k for k, it in enumerate(device.outputs) if it.unit in (ACTIVE, REACTIVE)]
        """A meter's active and reactive powers make one limit, so they are doubted together."""
        self._obedience = [Obedience(it, period) for it in self._read]
        self._reference = Screen(ANY)
        self._last_reference: Array | None = None
        self.witness = Witness(min(ceil(SKEW / period), MOST_SKEW), inquiry)
        self.cause_of: Cause = lambda _: None
        self.is_troubled = False
        """Whether `findings` has any."""
        self._model: TeamModel | None = None
        self._effects: list[list[float]] = [[] for _ in device.outputs]
        self._levers = [0.0] * len(device.outputs)
        """For each output, how far a trial of the whole rating would move it."""
        self._inputs: list[float] = []
        self._probing, self._was_probed, self._has_tripped = 0.0, False, False

    def interrupt(self) -> None:
        """The next sample does not follow from the last."""
        for it in self._sensors:
            it.last = None
        for own in self._obedience:
            own.interrupt()

    def forgive(self) -> None:
        for it in self._sensors:
            it.jumps.forgive()

    def screen(self, step: int, signals: Sequence[Array]) -> Screened:
        """`signals` are the measured inputs, the outputs and the reference."""
        inputs, outputs, reference = signals
        measured, values = inputs.tolist(), outputs.tolist()
        passed = [it.passes(x) and not it.fault for it, x in zip(self._input_screens, measured)]  # noqa: B905
        if not all(passed):
            inputs = np.where(passed, inputs, nan)
        moves = self._moves(measured if all(passed) else [])
        was_garbled = self.is_troubled and self._is_in_another_unit
        sound = [self._judge(step, place, it, moves) for place, it in enumerate(values)]
        if was_garbled and not self._is_in_another_unit:
            self.forgive()  # Values near zero stay plausible in any unit, and pass for jumps.
        learnable = outputs
        if not all(sound):
            spread_doubt(self._sensors)
            learnable = np.where(sound, outputs, nan)
            outputs = np.array([self._bridged(it) for it in self._sensors])
            if np.isnan(outputs[self._flows]).any():
                outputs[self._flows] = learnable[self._flows] = nan
        if self._has_targets and self.questions:
            # Chasing the jump would move the witnesses. A limit cannot wait like that.
            pairs = zip(self._sensors, self._loop.device.outputs, strict=True)
            waits = [bool(it.jumps.open) and own.target is not None for it, own in pairs]
            outputs = np.where(waits, nan, outputs)
        self.witness.note(step, values if learnable is outputs else learnable.tolist())
        checked = self._checked(reference)
        self.is_troubled = not (all(passed) and all(sound)) or bool(self._reference.fault)
        return Screened(inputs, outputs, checked, learnable)

    def supervise(self, inputs: Array, sent: Array | None) -> None:
        """Between the loop's `sense` and its `command`. `sent` is the last command."""
        loop = self._loop
        if not self._is_thorough:
            return
        if loop.guidance.model is not self._model:
            self._use(loop.guidance.model)
        if loop.guidance.probing < self._probing:
            for it in (own for own in self._sensors if not own.may_have_hung):
                it.stillness.habits.forget_noise()
        self._probing = loop.guidance.probing
        ignored = self._follow_inputs(inputs, sent)
        if ignored and not loop.ignored:
            gives_power = loop.device._feeds_the_grid
            self._has_tripped = gives_power and all(it.is_at_zero for it in self._obedience)
        if ignored != loop.ignored:
            loop.ignore(ignored)
        self.is_troubled |= bool(ignored)
        loop.trial = Trial(ASKING, ignored, slow=True) if ignored else self._trial()
        self._was_probed = bool(loop.trial or self._probing)

    @property
    def questions(self) -> list[int]:
        """The steps of its jumps that are yet to be judged."""
        return [it.jumps.open[0] for it in self._sensors if it.jumps.open]

    def testimony(self, step: int) -> Array | None:
        resolutions = [
            inf if it.may_have_hung or not isfinite(output.jump) else it.stillness.resolution
            for it, output in zip(self._sensors, self._loop.device.outputs, strict=True)
        ]
        return self.witness.moves(step, np.array(resolutions))

    def hear_answers(self, step: int, moves: Array, *, is_final: bool) -> None:
        model, device = self._model, self._loop.device
        if not model or model.is_assumed:
            return
        verdicts = {
            place: is_alone(
                model, device.ratings, place, it.jumps.open[1], moves, is_final=is_final
            )
            for place, it in enumerate(self._sensors)
            if it.jumps.open and it.jumps.open[0] == step
        }
        for place, verdict in verdicts.items():
            # Targets that jumped together share the doubt. A limit is dropped on its own evidence.
            if device.outputs[place].target is not None:
                if any(verdicts.values()) or is_final or None not in verdicts.values():
                    self._sensors[place].jumps.judge(is_alone=any(verdicts.values()))
            elif verdict is not None or is_final:
                self._sensors[place].jumps.judge(is_alone=bool(verdict))

    def findings(self) -> list[Finding]:
        found, device = [], self._loop.device
        for place, (it, screen) in enumerate(zip(self._read, self._input_screens, strict=True)):
            if screen.fault:
                found.append(self._finding(place, screen.fault, it.name, screen.last_bad, UNREAD))
        own = zip(device.outputs, self._sensors, strict=True)
        for place, (output, sensor) in enumerate(own, len(self._read)):
            if sensor.fault:
                effect = UNMETERED if output.unit in (ACTIVE, REACTIVE) else UNUSED
                found.append(self._finding(place, sensor.fault, output.name, sensor.detail, effect))
        if self._reference.fault:
            found.append(Finding(Kind.NAN, "reference", effect=HELD))
        kind = Kind.TRIP if self._has_tripped else Kind.IGNORING
        return found + [
            Finding(kind, device.inputs[k].name, effect=NOT_COUNTED_ON) for k in self._loop.ignored
        ]

    @property
    def _is_in_another_unit(self) -> bool:
        return any(it.screen.fault == Kind.UNIT for it in self._sensors)

    def _finding(self, place: int, kind: Kind, name: str, value: float, effect: str) -> Finding:
        cause = (self.cause_of(place) or (kind, "")) if kind == Kind.NAN else (kind, f"{value:.5g}")
        return Finding(cause[0], name, cause[1], effect)

    def _moves(self, measured: list[float]) -> list[float]:
        """Of all inputs since the last sample. Empty where that is not known."""
        if len(measured) < len(self._loop.device.inputs) and (sent := self._loop.sent) is not None:
            measured = sent.tolist()
        before, self._inputs = self._inputs, measured
        return list(map(sub, measured, before))

    def _judge(self, step: int, place: int, value: float, moves: list[float]) -> bool:
        sensor = self._sensors[place]
        if not sensor.screen.passes(value):
            sensor.last = None if sensor.screen.fault else sensor.last
            return False
        if self._is_thorough:
            pushed, lever = sum(map(mul, self._effects[place], moves)), self._levers[place]
            sensor.follow(
                step, value, pushed, LEAST_SWING * lever or inf, is_probed=self._was_probed
            )
        return not sensor.fault

    def _bridged(self, sensor: Sensor) -> float:
        good = sensor.screen.last_good
        return nan if sensor.fault or good is None else good

    def _checked(self, reference: Array) -> Array | None:
        if self._reference.passes(sum(reference.tolist())):
            self._last_reference = reference
            return reference
        is_optional = self._loop.device.references and 0 in self._loop.reference_sizes
        return reference[:0] if is_optional else self._last_reference

    def _use(self, model: TeamModel | None) -> None:
        self._model, ratings = model, self._loop.device.ratings
        block = model.block[model.own] if model else np.zeros((len(self._sensors), len(ratings)))
        levers = np.abs(block @ ratings)
        if model:
            levers *= levers > OWN_PART * model.coupling.ripple[model.own]
        self._effects, self._levers = block.tolist(), levers.tolist()

    def _follow_inputs(self, inputs: Array, sent: Array | None) -> tuple[int, ...]:
        """Returns the places of those that ignore their commands."""
        loop = self._loop
        if sent is None or len(inputs) < len(self._read) or not isfinite(sum(inputs.tolist())):
            for it in self._obedience:
                it.interrupt()
            return loop.ignored
        least, asked, lag = loop.device._least_given(sent), sent.tolist(), loop.response.lag
        for it, k, value in zip(self._obedience, loop.read_inputs, inputs.tolist(), strict=True):
            it.follow(value, least[k], asked[k], lag)
        pairs = zip(loop.read_inputs, self._obedience, strict=True)
        return tuple(k for k, it in pairs if it.is_ignored)

    def _trial(self) -> Trial | None:
        """Steps of the agent's own inputs that a still sensor would have to show."""
        size = 0.0
        for sensor, lever in zip(self._sensors, self._levers, strict=True):
            still = sensor.stillness
            if still.rest and lever and still.wants_a_trial(LEAST_SWING * lever):
                needed = max(SWING * still.resolution / lever, 2 * LEAST_SWING)
                size = max(size, needed * (needed <= MOST_TRIAL))
        return Trial(size, tuple(range(len(self._loop.device.inputs)))) if size else None


def _widened(ends: tuple[float, float]) -> tuple[float, float]:
    margin = BEYOND * (ends[1] - ends[0])
    return min(ends[0] - margin, 0.0), max(ends[1] + margin, 0.0)
