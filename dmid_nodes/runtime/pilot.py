"""The quick side of a device agent: it answers each measurement, and keeps the deadlines."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from math import ceil, inf, isfinite, nan
from pathlib import Path

import numpy as np

from dmid_nodes.control.controller import Guidance
from dmid_nodes.control.loop import Loop
from dmid_nodes.monitoring.faults import Kind
from dmid_nodes.protocol.exchange import Exchange
from dmid_nodes.protocol.health import Health
from dmid_nodes.protocol.messages import (
    Array,
    Duals,
    Jump,
    Measurement,
    Order,
    Reading,
    Sent,
    Setpoint,
    Word,
)
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.runtime.cadence import Cadence
from dmid_nodes.runtime.fault_reporter import FaultReporter
from dmid_nodes.runtime.intake import Intake
from dmid_nodes.runtime.troubles import control_troubles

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
        self.intake = Intake(seat, loop, stepped=stepped)
        self.reporter = FaultReporter(seat, health, loop, stepped=stepped)
        self.has_no_samples = False
        """Whether its plant has been silent for too long to keep the team waiting."""
        self._missed = 0
        """Samples in a row for which it has had no usable reading."""
        self._lack: tuple[Kind, str] | None = None
        self._read_back = NOTHING
        self._pending: Reading | None = None
        self._answer: Setpoint | None = None
        self._fallback: Setpoint | None = None
        self._measured_at: float | None = None
        self._fell_back_at = self._began_at = -inf
        self._wait, self._troubles = 0.0, list[str]()

    @property
    def is_done(self) -> bool:
        if self._pending and self._stepped:
            return False
        return self._samples_so_far >= self._seat.settings.duration - 1

    @property
    def _samples_so_far(self) -> int:
        """Since `duration` began. While its plant is silent, it goes by its neighbours' duals."""
        own = -1 if self.step is None or self.first_step is None else self.step - self.first_step
        return own + self._missed * (not self._stepped and self.has_no_samples)

    @property
    def second(self) -> float:
        """By a simulator's clock, or since its own first sample of a real plant."""
        settings = self._seat.settings
        if self._stepped:
            return self._samples_so_far * settings.period
        has_begun = self.first_step is not None
        return (self._samples_so_far - settings.first_step) * settings.period * has_begun

    @property
    def sweeps(self) -> bool:
        """Whether a sample's duals cross the whole graph before its commands."""
        return self._cadence.allows_a_sweep and not self.loop.controller._is_plain

    @property
    def team_lag(self) -> float:
        return max(self.loop.lag, self._exchange.lag)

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
        self.reporter.monitor.release()

    def leave(self) -> None:
        """The agent is ending."""
        if self.falls_back_at_the_end and self.step is not None and not self.is_paused:
            self._outbox.append(self._fallback or self._setpoint(Order.SAFE, self.loop.fall_back()))

    def on_measurement(self, message: Measurement, now: float) -> None:
        if refusal := self.intake.refusal(message):
            self._health.drop("the plant", refusal)
            return
        counter, last = self.intake.counter, self.step
        offset, elapsed = counter.offset, self._cadence.samples_in(now - (self._measured_at or now))
        step = counter.step_of(message.step, last, elapsed)
        if counter.jump:
            self.reporter.note_a_jump(counter.jump, now)
        if last is None or step > last:
            if counter.offset != offset and last is not None and self.first_step is not None:
                self.first_step += (step - last - 1) * (not self._stepped)
            self._take(step, message, now)
        elif step == last and self._stepped:
            self._measured_at = now
            self.intake.note_a_repeat(message.reading, step)
            self._outbox.append(self._answer or self._setpoint(Order.BUSY))
        elif not self._stepped:
            self._health.drop("the plant", "step does not rise")

    def on_duals(self, sender: int, word: Word, now: float) -> None:
        exchange = self._exchange
        if exchange.is_needless(word):
            exchange.note(sender, word)
        elif not word.values.shape == word.steps.shape == exchange.values.shape:
            self._health.drop(self._seat.team.names[sender], "wrong shape")
        elif _is_garbled(word):
            self._health.drop(self._seat.team.names[sender], "NaN or infinity")
        else:
            exchange.hear(sender, word)
            self.intake.counter.hear(word.step)
            if self.has_no_samples and not self._pending and word.step > exchange.step:
                self._missed += 1
                self._outbox.append(Duals(self._seat.stamp, exchange.relay(word.step)))
        if self._pending and exchange.may_await(sender):
            self.proceed(now)

    def on_jump(self, sender: int, message: Jump) -> None:
        inquiries = self.reporter.inquiries
        if not inquiries.accepts(message):
            self._health.drop(self._seat.team.names[sender], "wrong shape")
        elif self.has_no_samples:
            self._outbox += inquiries.relay(message)
        elif self.step is not None:
            self._outbox += inquiries.hear(message, self.step)

    def tick(self, now: float) -> None:
        self.proceed(now)
        settings, measured_at = self._seat.settings, self._measured_at
        self.has_no_samples = now - (measured_at or 0) > self._cadence.absence
        deadline = (measured_at or 0) + self.silence
        deadline = max(deadline, settings.startup) if measured_at is None else deadline
        is_due = now > deadline and now - self._fell_back_at >= FALLBACK_PERIOD
        if is_due and not (self.is_done or self.is_paused):
            self._fell_back_at = now
            self.reporter.tell_of_silence(self.second)
            self._fallback = self._fallback or self._setpoint(Order.SAFE, self.loop.fall_back())
            self._outbox.append(self._fallback)

    def _tell_troubles(self) -> None:
        troubles = control_troubles(self.loop, self._seat)
        if not self._stepped and (doubt := self._cadence.doubt):
            troubles.append(doubt)
        if troubles != self._troubles:
            self._troubles = troubles
            self._health.warn_all("control", troubles)

    def _take(self, step: int, message: Measurement, now: float) -> None:
        if self._pending and not self._stepped:
            self.proceed(inf)
        if not self._stepped:
            self._cadence.note(step, now)
        self.intake.take(message)
        self.step, self._measured_at, self.has_no_samples = step, now, False
        self._answer, self._began_at = None, -inf
        if not self.is_paused:
            start = step - self._seat.settings.first_step
            if self.first_step is None or (self.first_step > start and not self._stepped):
                self.first_step = start
        self._pending = message.reading
        learnable = self._screen(step, message.reading)
        self._on_sample(step, None if self.is_paused else learnable, self.loop.probes.probed)
        self.proceed(now)

    def _screen(self, step: int, reading: Reading) -> Reading | None:
        """Makes the sample in hand fit for control, and returns what may be learned from it."""
        self._missed, self._lack = self._missed + 1, None
        if self.intake.has_a_rival(step):
            self._lack = Kind.SECOND_PUBLISHER, ""
        if self._lack or self.intake.is_empty(reading):
            return None
        self._read_back, outputs, reference, learnable = self.reporter.monitor.screen(step, reading)
        if reference is None:
            self._lack = Kind.NAN, " in its reference"
            return None
        inputs, is_known = self.loop.read(self._read_back)
        self._pending, self._missed, self._fallback = Reading(inputs, outputs, reference), 0, None
        return Reading(inputs, learnable, reference) if is_known else None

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
        if self.is_paused:
            inputs = loop.release()
        elif not self._missed:
            inputs = loop.command(*exchange.usable())
        else:
            inputs = loop.fall_back() if self._is_blind else loop.sent
        self._answer = self._setpoint(Order.RELEASE if inputs is None else Order.COMMAND, inputs)
        self._outbox.append(self._answer)
        self._pending = None
        self._tell_troubles()

    @property
    def _is_blind(self) -> bool:
        """Whether its samples have come with no reading for too long to go on as it was."""
        is_long = self._missed * self._seat.settings.period > self._cadence.blindness
        return is_long or bool(self._missed and self._lack)

    def _begin(self, reading: Reading, now: float) -> None:
        assert self.step is not None
        loop, exchange, reporter, self._began_at = self.loop, self._exchange, self.reporter, now
        if not self._missed:
            loop.sense(reading, self.guidance, exchange.lag, exchange.age)
            reporter.monitor.supervise(self._read_back)
        self._outbox += reporter.inquire(self.step)
        if self._is_blind:
            reporter.tell_of_silence(self.second, self._lack)
        elif not self._missed:
            reporter.tell(self.second, now)
        if (self.guidance if self._missed else loop.guidance).model:
            sweeps = self.sweeps
            self._wait = self._cadence.wait(sweeps=sweeps)
            exchange.begin(self.step, self._own_duals(), loop.lag, sweeps=sweeps)
        else:
            exchange.skip()

    def _own_duals(self) -> Array:
        if not self._missed:
            return self.loop.duals()
        return np.array(self.loop.own_duals) + (nan if self._is_blind else 0)

    def _setpoint(self, kind: Order, inputs: Array | None = None) -> Setpoint:
        values = NOTHING if inputs is None else inputs
        return Setpoint(self._seat.stamp[0], self.intake.count, kind, values)


def _is_garbled(word: Word) -> bool:
    """NaN alone is in order: it stands for a doubted output."""
    if isfinite(word.values.dot(word.values) + word.lag):
        return False
    known = word.values[~np.isnan(word.values)]
    return not isfinite(known.dot(known) + word.lag)


def _lifetime(seat: Seat) -> int:
    """In samples. No path is longer than the team, so an older dual has lost its owner."""
    settings = seat.settings
    hop = 1 + (settings.delay + settings.jitter) / settings.period
    return ceil(seat.team.graph.size * hop + max(SPARE_SECONDS / settings.period, SPARE_SAMPLES))
