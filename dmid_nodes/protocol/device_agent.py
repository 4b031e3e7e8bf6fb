"""An agent that runs a device: it measures, probes, fits its window and controls."""

from __future__ import annotations

from collections import deque
from math import inf

import numpy as np

from dmid_nodes.control.controller import Controller
from dmid_nodes.control.relay import Relay
from dmid_nodes.identification.method import Array, Status
from dmid_nodes.protocol.agent import Agent
from dmid_nodes.protocol.fit import Samples
from dmid_nodes.protocol.messages import Duals, Measurement, Message, Order, Reading, Setpoint
from dmid_nodes.protocol.seat import Seat

SAFE_PERIOD = 1.0
NOTHING = np.zeros(0)


class DeviceAgent(Agent):
    """With a `stepped` plant it holds each answer back until the fit of that step is over.

    With a real plant it answers at once, and fits on the side.
    """

    probes = True

    def __init__(self, seat: Seat, controller: Controller, *, stepped: bool) -> None:
        super().__init__(seat)
        settings, team = seat.settings, seat.team
        self.controller = controller
        self.window: deque[tuple[int, Array, Array]] = deque(maxlen=settings.window + 1)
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
        # Seeded in a simulation. On a real plant nobody else may be able to predict it.
        self._probing = np.random.default_rng([settings.seed, 5, seat.agent] if stepped else None)
        # Waiting for duals that are surely on their way makes stepped runs repeat exactly.
        lossless = stepped and not (settings.loss or settings.delay or settings.jitter)
        self._duals_grace = settings.patience / 4 if lossless else 0.0

    @property
    def done(self) -> bool:
        if self._step is None or self._first_step is None or self._pending or self.identifier.busy:
            return False
        return self._step - self._first_step >= self.seat.settings.duration - 1

    def samples_at(self, step: int) -> Samples | None:
        if self._step is None or self._step < step:
            return None
        return self.samples(step)

    def samples(self, until: float = inf) -> Samples:
        member, settings = self.seat.member, self.seat.settings
        rows = [row for row in self.window if row[0] <= until]
        rows = rows[-settings.window - (settings.features == "differences") :]
        return Samples(
            np.array([row[0] for row in rows], np.int64),
            np.array([row[1] for row in rows]).reshape(len(rows), len(member.inputs)).T,
            np.array([row[2] for row in rows]).reshape(len(rows), len(member.outputs)).T,
        )

    def receive(self, sender: int, message: Message, now: float) -> None:
        if isinstance(message, Measurement):
            self._on_measurement(message, now)
        elif isinstance(message, Duals):
            self._on_duals(sender, message)
        else:
            super().receive(sender, message, now)
        if self._pending:
            self._answer_when_ready(self._pending, now)

    def tick(self, now: float) -> None:
        super().tick(now)
        if self._pending:
            self._answer_when_ready(self._pending, now)
        settings, measured_at = self.seat.settings, self._measured_at
        deadline = settings.startup if measured_at is None else measured_at + settings.patience
        if now > deadline and now - self._safe_at >= SAFE_PERIOD and not self.done:
            self._safe_at = now
            self.health.warn("stale", "The plant is silent: commanding the safe setpoint.")
            self._outbox.append(self._setpoint(Order.SAFE, self.controller.safe()))

    @property
    def _collecting(self) -> bool:
        control = self.seat.settings.control
        return control == "online" or (control == "offline" and self._in_use is None)

    def _on_measurement(self, message: Measurement, now: float) -> None:
        member, reading = self.seat.member, message.reading
        sizes = len(member.inputs), len(member.outputs), self.controller.references
        if message.run != (self.seat.stamp[0] if self._stepped else 0):
            self.health.drop("the plant", "another run")
        elif tuple(map(len, reading)) != sizes:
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
        if self._first_step is None:
            self._first_step = step - self.seat.settings.first_step
        self._choose_model()
        if self.window and step < self.window[-1][0]:
            self.window.clear()  # It came from a checkpoint, and the plant has since started anew.
        if self._collecting and not (self.window and step == self.window[-1][0]):
            self.window.append((step, reading.inputs, reading.outputs))
        self.identifier.catch_up(now)
        if self._fit_is_due(step):
            self.identifier.open(step, now)
        self._take_results(now)

    def _fit_is_due(self, step: int) -> bool:
        settings, attempt = self.seat.settings, self.identifier.attempt
        if not self._collecting or len(self.window) <= settings.window or self.identifier.busy:
            return False
        period = settings.refresh if settings.control == "online" else settings.window
        return attempt is None or step - attempt.call.epoch.step >= period

    def _on_duals(self, sender: int, message: Duals) -> None:
        name = self.seat.team.names[sender]
        if message.stamp != self.seat.stamp:
            self._drop_stranger(sender, message.stamp[0])
        elif not message.values.shape == message.steps.shape == self._relay.values.shape:
            self.health.drop(name, "wrong shape")
        elif not np.isfinite(message.values).all():
            self.health.drop(name, "NaN or infinity")
        else:
            self._relay.hear(sender, message.step, message.values, message.steps)

    def _choose_model(self) -> None:
        model, last = self.model, self.last
        # A simulation may show what a doubtful model does. A real plant never runs on one.
        if model is None and last and self._stepped and last.status != Status.DIVERGED:
            model = last.model
        if model is not self._in_use and model is not None:
            self._in_use = model
            self.controller.use(np.nan_to_num(model))

    def _answer_when_ready(self, reading: Reading, now: float) -> None:
        step, settings = self._step, self.seat.settings
        assert step is not None
        if self._stepped and self.identifier.busy:
            return
        if now - self._arrived_at < self._duals_grace and self._relay.expects(step):
            return
        self._choose_model()
        inputs = None
        if self._in_use is not None:
            values, steps = self._relay.advance(step, self.controller.duals(reading))
            self._outbox.append(Duals(self.seat.stamp, step, values, steps))
            inputs = self.controller.command(reading, values)
        if self._collecting and settings.probing:
            signs = np.sign(self._probing.random(len(reading.inputs)) - 0.5)
            inputs = self.controller.probe(reading, inputs, settings.probing * signs)
        self._answer = self._setpoint(Order.RELEASE if inputs is None else Order.COMMAND, inputs)
        self._outbox.append(self._answer)
        self._pending = None

    def _setpoint(self, kind: Order, inputs: Array | None = None) -> Setpoint:
        values = NOTHING if inputs is None else inputs
        return Setpoint(self.seat.stamp[0], self._step or 0, kind, values)

    def _idle_text(self) -> str:
        if self._step is None:
            return "Waiting for the plant."
        if self._in_use is not None:
            return "Finished." if self.done else "Controlling."
        return "Collecting samples." if self._collecting else "Not controlling."

    def _values(self) -> dict[str, object]:
        if self._step is None or self._first_step is None:
            return {}
        return {"step": self._step - self._first_step}
