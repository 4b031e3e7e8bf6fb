"""Judges the outputs of one device, each by itself and as a group."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf, isfinite, isnan, nan
from operator import mul

import numpy as np

from dmid_nodes.control.controller import TeamModel
from dmid_nodes.devices.device import Array, Device
from dmid_nodes.devices.meter import ACTIVE, REACTIVE
from dmid_nodes.monitoring.faults import Kind
from dmid_nodes.monitoring.jumps import is_alone
from dmid_nodes.monitoring.screen import STRIKES
from dmid_nodes.monitoring.sensor import Sensor
from dmid_nodes.monitoring.stillness import SWING, Push
from dmid_nodes.monitoring.witness import Witness

# Shares of the rating: the least swing that counts, and the most by which a still sensor is tried.
LEAST_SWING, MOST_TRIAL = 0.01, 0.15
OWN_PART = 0.05
"""An agent can try a sensor if it has this share of the team's effect on it."""
# A sensor that has never moved has steps of at most this share of its range. It is stuck once its
# dual has this multiple of what drives the devices to their bounds, or they have gone that share
# of their ratings for its target.
COARSEST, WOUND_UP, FAR_FOR_A_TARGET = 0.05, 2.0, 0.5
UNUSED = "It is left out of control and learning."
UNMETERED = "The devices behind this meter keep to cautious shares of its limit."


class Outputs:
    def __init__(self, device: Device, witness: Witness) -> None:
        self.sensors = [Sensor(it) for it in device.outputs]
        self._ratings, self._witness = device.ratings, witness
        self._flows = [k for k, it in enumerate(device.outputs) if it.unit in (ACTIVE, REACTIVE)]
        self._probing = 0.0
        self._use(None)

    def effect_of_losing(self, place: int) -> str:
        return UNMETERED if place in self._flows else UNUSED

    def guide(self, model: TeamModel | None, probing: float) -> None:
        if model is not self._model:
            self._use(model)
        if probing < self._probing:
            for it in (own for own in self.sensors if not own.may_have_hung):
                it.stillness.habits.forget_noise()
        self._probing = probing

    def screen(self, values: Sequence[float]) -> list[bool]:
        """Which are plausible."""
        return [it.screen.passes(x) for it, x in zip(self.sensors, values, strict=True)]

    def follow(
        self,
        step: int,
        values: Sequence[float],
        moves: Sequence[float],
        *,
        is_tried: bool,
        is_ignored: bool,
    ) -> None:
        """`values` are NaN where they were not plausible. `moves` are those of the inputs."""
        is_probing = is_tried or self._probing > 0
        for it, value, effects, lever in zip(
            self.sensors, values, self._effects, self._levers, strict=True
        ):
            if isnan(value):
                it.has_a_gap |= bool(it.screen.fault)
            else:
                move = sum(map(mul, effects, moves))
                it.follow(
                    step, value, Push(move, LEAST_SWING * lever or inf, is_probing, is_ignored)
                )
        self._witness.note(step, list(values))
        if len(values) > 1 and not any(values):
            self._doubt_a_frame_of_zeros()

    def note_duals(self, duals: Sequence[float]) -> None:
        """A sensor that has never moved has no habits to go by, but the team may be pushing it."""
        for place, (it, dual) in enumerate(zip(self.sensors, duals, strict=True)):
            still = it.stillness
            if still.resolution == inf and still.is_suspect and not still.is_stuck:
                still.is_stuck = self._must_have_moved(place, dual)

    @property
    def are_sound(self) -> bool:
        return not any(
            it.screen.strikes or it.stillness.is_stuck or it.jumps.offset or it.jumps.open
            for it in self.sensors
        )

    def trusted(self) -> Array:
        """For outputs that are not all sound: their last good values, or NaN."""
        self._spread_stillness()
        values = np.array([it.value for it in self.sensors])
        if any(it.screen.strikes and isfinite(it.screen.last_bad) for it in self.sensors):
            # Values near zero stay plausible in any unit, and would pass for jumps.
            for place, it in enumerate(self.sensors):
                if -inf < it.output.plausible[0] < 0:
                    it.jumps.dismiss()
                    values[place] = nan
        # A meter's active and reactive powers make one limit.
        if np.isnan(values[self._flows]).any():
            values[self._flows] = nan
        return values

    def trial_size(self) -> float:
        """Of steps of the agent's own inputs that a still sensor would have to show, if any."""
        size = 0.0
        for sensor, lever in zip(self.sensors, self._levers, strict=True):
            still = sensor.stillness
            if still.rest and lever and still.wants_a_trial(LEAST_SWING * lever):
                needed = max(SWING * still.resolution / lever, 2 * LEAST_SWING)
                size = max(size, needed * (needed <= MOST_TRIAL))
        return size

    @property
    def questions(self) -> list[int]:
        """The steps of its jumps that are yet to be judged."""
        return [it.jumps.open[0] for it in self.sensors if it.jumps.open]

    def seen_around(self, step: int) -> Array | None:
        resolutions = [
            it.stillness.resolution if isfinite(it.output.jump) and not it.fault else inf
            for it in self.sensors
        ]
        return self._witness.moves(step, np.array(resolutions))

    def hear_answers(self, step: int, moves: Array, *, is_final: bool) -> None:
        model = self._model
        if not model or model.is_assumed:
            return
        verdicts = {
            it: is_alone(model, self._ratings, place, it.jumps.open[1], moves, is_final=is_final)
            for place, it in enumerate(self.sensors)
            if it.jumps.open and it.jumps.open[0] == step
        }
        for it, own in verdicts.items():
            # Targets that jumped together share the doubt. A limit is dropped on its own evidence.
            group = [own] if it.output.target is None else list(verdicts.values())
            it.jumps.seems_alone = any(group)
            if is_final or set(group) == {False}:
                is_sure = None not in group and not self._probing
                it.jumps.judge(is_alone=any(group), is_sure=is_sure)

    def _must_have_moved(self, place: int, dual: float) -> bool:
        if not (model := self._model):
            return False
        output, drift = self.sensors[place].output, abs(self.sensors[place].stillness.drift)
        if output.target is not None:
            return bool(dual) and drift > (FAR_FOR_A_TARGET * self._levers[place] or inf)
        coupling, width = model.coupling, output.range[1] - output.range[0]
        push = abs(dual) * coupling.strengths[model.own][place]
        return bool(push > WOUND_UP * coupling.cost_scale**0.5 or drift > SWING * COARSEST * width)

    def _doubt_a_frame_of_zeros(self) -> None:
        """Where each is plausible, but all were noisy until they fell to exactly zero together."""
        if not (self._flows or all(isfinite(it.output.jump) for it in self.sensors)):
            return
        stills = [it.stillness for it in self.sensors]
        if all(it.rest == STRIKES - 1 and it.habits.is_noisy for it in stills):
            for it in stills:
                it.is_stuck = True

    def _spread_stillness(self) -> None:
        """Outputs that froze in the same sample as a broken one are stuck too."""
        plausible = [it for it in self.sensors if not it.screen.fault]
        rests = {it.stillness.rest for it in plausible if it.fault in (Kind.STUCK, Kind.ZERO)}
        for it in plausible:
            it.stillness.is_stuck |= it.stillness.rest in rests and it.stillness.rest > 2

    def _use(self, model: TeamModel | None) -> None:
        self._model, ratings = model, self._ratings
        block = model.block[model.own] if model else np.zeros((len(self.sensors), len(ratings)))
        levers = np.abs(block @ ratings)
        if model:
            levers *= levers > OWN_PART * model.coupling.ripple[model.own]
        self._effects: list[list[float]] = block.tolist()
        self._levers: list[float] = levers.tolist()
        """For each output, how far a trial of the whole rating would move it."""
