"""An agent that runs a device: it measures, probes, fits its window and controls."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from dmid_nodes.control.controller import Controller, Pace
from dmid_nodes.control.relay import Relay
from dmid_nodes.control.response import Response
from dmid_nodes.identification.method import Array
from dmid_nodes.protocol.agent import Agent
from dmid_nodes.protocol.field_learner import learner_for
from dmid_nodes.protocol.fit import Result, Samples
from dmid_nodes.protocol.messages import (
    AFRESH,
    Duals,
    Epoch,
    Measurement,
    Message,
    Order,
    Reading,
    Setpoint,
)
from dmid_nodes.protocol.seat import Seat

SAFE_PERIOD = 1.0
# Until a device has been measured, in samples.
ASSUMED_LAG = 3.0
NOTHING = np.zeros(0)


class DeviceAgent(Agent):
    """With a `stepped` plant it holds each answer back until the fit of that step is over.

    With a real plant it answers at once, and fits on the side.
    """

    def __init__(self, seat: Seat, controller: Controller, *, stepped: bool) -> None:
        settings, team = seat.settings, seat.team
        self.learner = learner_for(seat, stepped=stepped)
        super().__init__(seat, self.learner)
        self.controller = controller
        self._response = Response(ASSUMED_LAG if settings.in_the_field else 0.0)
        self._stepped = stepped
        self._relay = Relay(
            len(team.output_labels), team.rows[seat.agent], seat.neighbours, team.graph.size
        )
        self._step: int | None = None
        self._first_step = 0 if stepped else None
        self._pending: Reading | None = None
        self._answer: Setpoint | None = None
        self._measured_at: float | None = None
        self._arrived_at = self._safe_at = -inf
        self._in_use: Array | None = None
        self._paused, self._wants_afresh = settings.paused, False
        self._forgot_at: int | None = None
        # Waiting for duals that are surely on their way makes stepped runs repeat exactly.
        lossless = stepped and not (settings.loss or settings.delay or settings.jitter)
        self._duals_grace = settings.patience / 4 if lossless else 0.0

    @property
    def done(self) -> bool:
        if self._step is None or self._first_step is None or self._pending or self.identifier.busy:
            return False
        return self._step - self._first_step >= self.seat.settings.duration - 1

    def samples_at(self, epoch: Epoch) -> Samples | None:
        if self._step is None or self._step < epoch.step:
            return None
        return self.learner.samples_to_fit(epoch)

    def start_from(self, model: Array, learned: Mapping[str, Array]) -> None:
        super().start_from(model, learned)
        self.learner.start_from(model, learned)

    def state(self) -> dict[str, Any]:
        return {"first_step": self._first_step, "paused": self._paused}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._first_step = state.get("first_step", self._first_step)
        self._paused = state.get("paused", self._paused)

    def pause(self) -> str:
        """Like the next two, it returns why not, or nothing. Duals still pass through."""
        if not (self._paused or self._stepped):
            self._outbox.append(self._setpoint(Order.RELEASE))
        self._paused = True
        self.health.clear("stale")
        return ""

    def resume(self) -> str:
        self._paused = False
        return ""

    def relearn(self) -> str:
        """The whole team does, since no agent can learn alone."""
        if (control := self.seat.settings.control) not in ("offline", "online"):
            return f"control:={control} learns nothing."
        self._wants_afresh = True
        return "The run is over." if self.done else ""

    def _receive(self, sender: int, message: Message, now: float) -> None:
        if isinstance(message, Measurement):
            self._on_measurement(message, now)
        elif isinstance(message, Duals):
            self._on_duals(sender, message)
        else:
            super()._receive(sender, message, now)
        self._forget_if_called()
        if self._pending:
            self._answer_when_ready(self._pending, now)

    def tick(self, now: float) -> None:
        super().tick(now)
        if self._pending:
            self._answer_when_ready(self._pending, now)
        settings, measured_at = self.seat.settings, self._measured_at
        patience = settings.patience + (1 / settings.pace if settings.pace else 0)
        deadline = settings.startup if measured_at is None else measured_at + patience
        if now > deadline and now - self._safe_at >= SAFE_PERIOD and not self.done:
            if self._paused:
                return
            self._safe_at = now
            self.health.warn("stale", "The plant is silent: commanding the safe setpoint.")
            self._outbox.append(self._setpoint(Order.SAFE, self.controller.safe()))

    def _on_measurement(self, message: Measurement, now: float) -> None:
        member, reading = self.seat.member, message.reading
        sizes = len(member.inputs), len(member.outputs)
        if message.run != (self.seat.stamp[0] if self._stepped else 0):
            self.health.drop("the plant", "another run")
        elif (
            tuple(map(len, reading[:2])) != sizes
            or len(reading.reference) not in self.controller.references
        ):
            self.health.drop("the plant", "wrong shape")
        elif not np.isfinite(np.concatenate(reading)).all():
            self.health.drop("the plant", "NaN or infinity")
        elif self._step is None or message.step > self._step:
            self._on_sample(message.step, reading, now)
        elif message.step == self._step and self._stepped:
            self._measured_at = now
            self._outbox.append(self._answer or self._setpoint(Order.BUSY))
        elif not self._stepped:
            self.health.drop("the plant", "step does not rise")

    def _on_sample(self, step: int, reading: Reading, now: float) -> None:
        self._step, self._pending, self._answer = step, reading, None
        self._measured_at = self._arrived_at = now
        self.health.clear("stale")
        if not self._paused:
            start = step - self.seat.settings.first_step
            if self._first_step is None or (self._first_step > start and not self._stepped):
                self._first_step = start
            self.learner.record(step, reading)
        if self.seat.settings.in_the_field:
            self._response.measure(reading.inputs[self.controller.obedient])
        self.identifier.catch_up(now)
        attempt = self.identifier.attempt
        due = self.learner.due(step - attempt.call.epoch.step if attempt else inf)
        if (self._wants_afresh or due is not None) and not self.identifier.busy:
            self.identifier.open(step, now, AFRESH if self._wants_afresh else due or 0)
        self._take_results(now)

    def _forget_if_called(self) -> None:
        epoch = self.identifier.attempt.call.epoch if self.identifier.attempt else None
        if epoch and epoch.is_afresh and epoch.step != self._forgot_at:
            self._forgot_at = epoch.step
            self.learner.forget()
            self.health.milestones.append("Learning afresh.")

    def _take(self, result: Result) -> None:
        if result.epoch.is_afresh:
            self._wants_afresh = False
            return
        self.learner.take(result, self.health)
        if not result.epoch.is_alignment:
            super()._take(replace(result, warnings=tuple(self.learner.warnings(result))))

    def _on_duals(self, sender: int, message: Duals) -> None:
        name = self.seat.team.names[sender]
        if message.stamp != self.seat.stamp:
            self._drop_stranger(sender, message.stamp[0])
        elif not message.values.shape == message.steps.shape == self._relay.values.shape:
            self.health.drop(name, "wrong shape")
        elif not (np.isfinite(message.values).all() and np.isfinite(message.peaks).all()):
            self.health.drop(name, "NaN or infinity")
        else:
            self._relay.hear(sender, message.step, message.values, message.steps, message.peaks)

    def _answer_when_ready(self, reading: Reading, now: float) -> None:
        step = self._step
        assert step is not None
        if self._stepped and self.identifier.busy:
            return
        if now - self._arrived_at < self._duals_grace and self._relay.expects(step):
            return
        inputs = self._control(step, reading)
        self._answer = self._setpoint(Order.RELEASE if inputs is None else Order.COMMAND, inputs)
        self._outbox.append(self._answer)
        self._pending = None

    def _control(self, step: int, reading: Reading) -> Array | None:
        settings, learner, controller = self.seat.settings, self.learner, self.controller
        lag, (team_lag, team_reach) = self._response.lag, self._relay.peaks.tolist()
        controller.pace = learner.pace = Pace(lag, max(lag, team_lag), team_reach)
        controller.observe(reading)
        if learner.trusted is not self._in_use and learner.trusted is not None:
            controller.use(np.nan_to_num(learner.trusted))
            learner.bearable = controller.bearable_probing
        self._in_use, inputs = learner.trusted, None
        probing = learner.amplitude if learner.collecting else 0.0
        if self._in_use is not None:
            own = controller.duals(reading, probing)
            if controller.is_helpless:
                name = self.seat.member.name
                self.health.warn(
                    "limits", f"The limits cannot all be met: {name} stays beyond one."
                )
            else:
                self.health.clear("limits")
            values, *more = self._relay.advance(step, own, np.array([lag, controller.reach]))
            self._outbox.append(Duals(self.seat.stamp, step, values, *more))
        if self._paused:
            controller.release()
            self._response.command(None)
            return None
        if self._in_use is not None:
            inputs = controller.command(reading, self._relay.values)
        elif settings.control == "volt-var" or (settings.in_the_field and learner.collecting):
            inputs = controller.alone(reading)
        if probing:
            shares = learner.probing(self._response.settling)
            inputs = controller.probe(reading, inputs, shares, faint=learner.faint)
        if settings.in_the_field:
            self._response.command(None if inputs is None else inputs[controller.obedient])
        return inputs

    def _setpoint(self, kind: Order, inputs: Array | None = None) -> Setpoint:
        values = NOTHING if inputs is None else inputs
        return Setpoint(self.seat.stamp[0], self._step or 0, kind, values)

    def _idle_text(self) -> str:
        return self._phase()

    def _phase(self) -> str:
        if self._paused:
            return "Paused."
        if self._step is None:
            return "Waiting for the plant."
        if self._in_use is not None:
            return "Finished." if self.done else "Controlling."
        if self.seat.settings.control == "volt-var":
            return "Following its curves."
        return "Collecting samples." if self.learner.collecting else "Not controlling."

    def _values(self) -> dict[str, object]:
        if self._step is None or self._first_step is None:
            return {"paused": self._paused}
        learner = self.learner
        return {
            "paused": self._paused,
            "step": self._step - self._first_step,
            "probing": f"{learner.amplitude * learner.collecting * (not self._paused):.3g}",
            "lag": f"{self._response.lag:.1f}",
        }
