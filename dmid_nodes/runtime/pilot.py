"""The quick side of a device agent: it answers each measurement, and keeps the deadlines."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from itertools import chain
from math import ceil, inf, isfinite
from pathlib import Path

import numpy as np

from dmid_nodes.control.loop import Guidance, Loop
from dmid_nodes.protocol.exchange import Exchange
from dmid_nodes.protocol.health import Health
from dmid_nodes.protocol.messages import (
    Array,
    Duals,
    Measurement,
    Order,
    Reading,
    Sent,
    Setpoint,
    Word,
)
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.runtime.cadence import Cadence

FALLBACK_PERIOD = 1.0
# A dual outlives its longest way by this many seconds, and at least by that many samples.
SPARE_SECONDS, SPARE_SAMPLES = 10.0, 3
NOTHING = np.zeros(0)

OnSample = Callable[[int, Reading | None, Array], None]
"""Is given each step, its reading if that may be learned from, and which inputs were probed."""


class Pilot:
    """It never fits and never writes a file. Another thread may set `guidance` at any time."""

    def __init__(
        self, seat: Seat, health: Health, loop: Loop, on_sample: OnSample, *, stepped: bool
    ) -> None:
        self.loop, self.guidance = loop, Guidance()
        self._outbox: list[Sent] = []
        self.step: int | None = None
        self.first_step = 0 if stepped else None
        """The step from which `duration` counts."""
        self.is_paused = seat.settings.paused
        self.falls_back_at_the_end = False
        self.is_held = False
        """While this is set, a stepped simulator is kept waiting."""
        self._seat, self._health, self._on_sample = seat, health, on_sample
        self._stepped, team = stepped, seat.team
        self._exchange = Exchange(
            len(team.output_labels), team.rows[seat.agent], seat.agent, team.graph, _lifetime(seat)
        )
        self._cadence = Cadence(seat.settings, self._exchange.depth, stepped=stepped)
        self.silence = self._cadence.silence
        self._pending: Reading | None = None
        self._answer: Setpoint | None = None
        self._fallback: Setpoint | None = None
        self._measured_at: float | None = None
        self._fell_back_at = self._began_at = -inf
        self._wait, self._troubles = 0.0, list[str]()

    @property
    def is_done(self) -> bool:
        if self.step is None or self.first_step is None or (self._pending and self._stepped):
            return False
        return self.step - self.first_step >= self._seat.settings.duration - 1

    @property
    def sweeps(self) -> bool:
        """Whether a sample's duals cross the whole graph before its commands."""
        return self._cadence.allows_a_sweep and not self.loop.controller._is_plain

    @property
    def team_lag(self) -> float:
        return max(self.loop.response.lag, self._exchange.lag)

    @property
    def age(self) -> float:
        """Of the duals in use, in samples."""
        return self._exchange.age

    def drain(self) -> list[Sent]:
        messages, self._outbox = self._outbox, []
        return messages

    def pause(self) -> None:
        """Duals still pass through."""
        if not (self.is_paused or self._stepped):
            self._outbox.append(self._setpoint(Order.RELEASE, self.loop.pause()))
        self.is_paused, self._fallback = True, None
        self._health.clear("stale")

    def leave(self) -> None:
        """The agent is ending."""
        if self.falls_back_at_the_end and self.step is not None and not self.is_paused:
            self._outbox.append(self._fallback or self._setpoint(Order.SAFE, self.loop.fall_back()))

    def on_measurement(self, message: Measurement, now: float) -> None:
        reading, loop = message.reading, self.loop
        if message.run != (self._seat.stamp[0] if self._stepped else 0):
            self._health.drop("the plant", "another run")
        elif (
            len(reading.inputs) not in loop.input_sizes
            or len(reading.outputs) != len(loop.device.outputs)
            or len(reading.reference) not in loop.reference_sizes
        ):
            self._health.drop("the plant", "wrong shape")
        elif not all(map(isfinite, chain(*map(np.ndarray.tolist, reading)))):
            self._health.drop("the plant", "NaN or infinity")
        elif self.step is None or message.step > self.step:
            self._take(message.step, reading, now)
        elif message.step == self.step and self._stepped:
            self._measured_at = now
            self._outbox.append(self._answer or self._setpoint(Order.BUSY))
        elif not self._stepped:
            self._health.drop("the plant", "step does not rise")

    def on_duals(self, sender: int, word: Word, now: float) -> None:
        if self._exchange.is_needless(word):
            self._exchange.note(sender, word)
        elif not word.values.shape == word.steps.shape == self._exchange.values.shape:
            self._health.drop(self._seat.team.names[sender], "wrong shape")
        elif not isfinite(word.values.dot(word.values) + word.lag):
            self._health.drop(self._seat.team.names[sender], "NaN or infinity")
        else:
            self._exchange.hear(sender, word)
        if self._pending and self._exchange.may_await(sender):
            self.proceed(now)

    def tick(self, now: float) -> None:
        self.proceed(now)
        settings, measured_at = self._seat.settings, self._measured_at
        deadline = (measured_at or 0) + self.silence
        deadline = max(deadline, settings.startup) if measured_at is None else deadline
        is_due = now > deadline and now - self._fell_back_at >= FALLBACK_PERIOD
        if is_due and not (self.is_done or self.is_paused):
            self._fell_back_at = now
            self._health.warn("stale", "The plant is silent: commanding the fallback.")
            self._fallback = self._fallback or self._setpoint(Order.SAFE, self.loop.fall_back())
            self._outbox.append(self._fallback)

    def _tell_troubles(self) -> None:
        loop, name = self.loop, self._seat.member.name
        troubles = [loop.fault, "" if self._stepped else self._cadence.doubt]
        if loop.controller.is_helpless:
            troubles.append(f"The limits cannot all be met: {name} stays beyond one.")
        elif loop.controller._overrules:
            troubles.append(f"The limits cannot all be met: that of {name} pulls against another.")
        if not (self._troubles or loop.shortfall.places or any(troubles)):
            return
        for place in loop.shortfall.places if loop.guidance.model else ():
            output = loop.device.outputs[place].name
            troubles.append(f"The targets cannot all be met: {name}/{output} stays off its own.")
        if (troubles := list(filter(None, troubles))) != self._troubles:
            self._troubles = troubles
            self._health.warn_all("control", troubles)

    def _take(self, step: int, reading: Reading, now: float) -> None:
        if self._pending and not self._stepped:
            self.proceed(inf)
        if not self._stepped:
            self._cadence.note(step, now)
        inputs, is_known = self.loop.read(reading.inputs)
        if inputs is not reading.inputs:
            reading = reading._replace(inputs=inputs)
        self.step, self._pending, self._measured_at = step, reading, now
        self._answer = self._fallback = None
        self._began_at = -inf
        self._health.clear("stale")
        if not self.is_paused:
            start = step - self._seat.settings.first_step
            if self.first_step is None or (self.first_step > start and not self._stepped):
                self.first_step = start
        self._on_sample(
            step, reading if is_known and not self.is_paused else None, self.loop.probed
        )
        self.proceed(now)

    def proceed(self, now: float) -> None:
        """Takes the sample in hand as far as it can go."""
        if not self._pending or self.is_held:
            return
        try:
            self._answer_if_ready(self._pending, now)
        except Exception as error:
            # A simulation ends with the traceback. A real device must be looked after.
            if self._stepped:
                raise
            place = traceback.extract_tb(error.__traceback__)[-1]
            self.loop.fault = (
                f"{type(error).__name__} in {Path(place.filename).name}, line {place.lineno}, so "
                f"{self._seat.member.name} gets its fallback: {error}"
            )
            self._pending = None
            if not self.is_paused:
                self._outbox.append(self._setpoint(Order.SAFE, self.loop.fall_back()))
            self._tell_troubles()

    def _answer_if_ready(self, reading: Reading, now: float) -> None:
        loop, exchange = self.loop, self._exchange
        if self._began_at == -inf:
            self._begin(reading, now)
        while not exchange.is_ready:
            word = exchange.advance((now - self._began_at) / self._wait if self._wait else inf)
            if word:
                self._outbox.append(Duals(self._seat.stamp, word))
            elif not exchange.is_ready:
                return
        inputs = loop.release() if self.is_paused else loop.command(exchange.values)
        self._answer = self._setpoint(Order.RELEASE if inputs is None else Order.COMMAND, inputs)
        self._outbox.append(self._answer)
        self._pending = None
        self._tell_troubles()

    def _begin(self, reading: Reading, now: float) -> None:
        assert self.step is not None
        loop, exchange, self._began_at = self.loop, self._exchange, now
        loop.sense(reading, self.guidance, exchange.lag, exchange.age)
        if loop.guidance.model:
            sweeps = self.sweeps
            self._wait = self._cadence.wait(sweeps=sweeps)
            exchange.begin(self.step, loop.duals(), loop.response.lag, sweeps=sweeps)
        else:
            exchange.skip()

    def _setpoint(self, kind: Order, inputs: Array | None = None) -> Setpoint:
        values = NOTHING if inputs is None else inputs
        return Setpoint(self._seat.stamp[0], self.step or 0, kind, values)


def _lifetime(seat: Seat) -> int:
    """In samples. No path is longer than the team, so an older dual has lost its owner."""
    settings = seat.settings
    hop = 1 + (settings.delay + settings.jitter) / settings.period
    return ceil(seat.team.graph.size * hop + max(SPARE_SECONDS / settings.period, SPARE_SAMPLES))
