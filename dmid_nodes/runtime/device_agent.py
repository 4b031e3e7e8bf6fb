"""An agent that runs a device: a pilot that commands it, and a learner on the side."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dmid_nodes.control.loop import Loop
from dmid_nodes.devices.meter import ACTIVE
from dmid_nodes.identification.coupling import filled
from dmid_nodes.identification.memory import LACK_OF_DATA
from dmid_nodes.identification.method import Array, Status
from dmid_nodes.identification.quality import Cause
from dmid_nodes.learning.catalogue import learner_for
from dmid_nodes.learning.field import FieldLearner
from dmid_nodes.learning.learner import TASK_GAP
from dmid_nodes.learning.outcome import Task
from dmid_nodes.learning.slow import SlowLearner
from dmid_nodes.learning.states import State
from dmid_nodes.learning.window import Signals
from dmid_nodes.protocol.agent import Agent
from dmid_nodes.protocol.fit import Result, Samples
from dmid_nodes.protocol.messages import (
    Duals,
    Epoch,
    Jump,
    Measurement,
    Message,
    Reading,
    Roll,
    Sent,
)
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.runtime.device_recipe import DeviceRecipe
from dmid_nodes.runtime.guidance import guidance_of
from dmid_nodes.runtime.pilot import Pilot
from dmid_nodes.runtime.slow_recipe import SlowRecipe

Job = Callable[[float], None]
"""Is given the time on the learning side's clock."""
TOO_UNCERTAIN = (
    "Too little excitation so far: the model is too uncertain to control with, and each device "
    "looks after itself. Give it longer, or raise max_probing. If the plant is slow, set settling."
)
# A model that is still too uncertain after this many fits is worth a warning.
USUAL_FITS = 12


class DeviceAgent(Agent):
    """With a `stepped` plant it holds each answer back until the fit of that step is over.

    With a real plant it answers at once. All that may take long goes through `aside`, which a node
    replaces to have it done on another thread.
    """

    def __init__(self, seat: Seat, loop: Loop, *, stepped: bool) -> None:
        self.learner = learner_for(seat.settings, seat.team, seat.agent, loop.device.ratings)
        self.learner.needs_coupling = not loop.controller._is_plain
        is_learning = seat.settings.control in ("offline", "online") and self.learner.needs_coupling
        # On a slow plant the duals travel from the start, since the tuning needs their delay.
        needs_duals = ACTIVE in seat.team.output_units or bool(seat.settings.settling)
        self.learner.assumes = is_learning and needs_duals
        self._recipe = (
            SlowRecipe(seat, self.learner, loop.device, stepped=stepped)
            if isinstance(self.learner, SlowLearner)
            else DeviceRecipe(seat, self.learner, loop.device, stepped=stepped)
        )
        super().__init__(seat, self._recipe)
        self.pilot = Pilot(seat, self.health, loop, self._on_sample, stepped=stepped)
        self.aside: Callable[[Job], None] = self._at_once
        self.driver_values: dict[str, object] = {}
        self._sensors = self.pilot.reporter.monitor.outputs.sensors
        self._stepped, self._now = stepped, 0.0
        self._step: int | None = None
        """The last that the learning side has seen."""
        self._has_learned_late, self._coupled_at = False, -np.inf
        self._coupled_without: tuple[int, ...] = ()
        """The inputs that ignored their commands when the coupling in use was summed."""
        self._has_a_model_from: int | None = None
        self._wants_to_forget, self._forgot_at, self._uncertain_fits = False, -np.inf, 0
        self._guide()

    @property
    def done(self) -> bool:
        return self.pilot.is_done and not self.identifier.busy

    def start_from(self, model: Array, learned: Mapping[str, Array]) -> None:
        super().start_from(model, learned)
        self.learner.start_from(model, learned)
        self._guide()

    def restore_samples(self, samples: Signals, learned: Mapping[str, Array]) -> None:
        self.learner.restore(samples, learned)
        self._guide()

    def state(self) -> dict[str, Any]:
        return {
            "first_step": self.pilot.first_step,
            "paused": self.pilot.is_paused,
            "learned_late": self._has_learned_late,
            "step_offset": self.pilot.intake.counter.offset,
            "sensor_offsets": [it.jumps.offset for it in self._sensors],
            "coupled_without": self._coupled_without,
            "has_a_model_from": self._has_a_model_from,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self.pilot.first_step = state.get("first_step", self.pilot.first_step)
        self.pilot.is_paused = state.get("paused", self.pilot.is_paused)
        self._has_learned_late = state.get("learned_late", False)
        self.pilot.intake.counter.restore(state.get("step_offset", 0))
        self._has_a_model_from = state.get("has_a_model_from")
        self._coupled_without = tuple(state.get("coupled_without", ()))
        for sensor, offset in zip(self._sensors, state.get("sensor_offsets", ()), strict=False):
            sensor.jumps.offset = offset

    def pause(self) -> str:
        """Like the next two, it returns why not, or nothing."""
        self.pilot.pause()
        return ""

    def resume(self) -> str:
        self.pilot.is_paused = False
        for sensor in self._sensors:
            sensor.jumps.forgive()
        return ""

    def relearn(self) -> str:
        """The whole team does, since no agent can learn alone."""
        if self.seat.settings.read_only:
            return "A team that may command no device learns nothing."
        if self.learner.state == State.OFF:
            return f"control:={self.seat.settings.control} learns nothing."
        self._wants_to_forget = True
        return "The run is over." if self.done else ""

    def tick(self, now: float) -> None:
        self.tick_learning(now)
        self.pilot.tick(now)

    def tick_learning(self, now: float) -> None:
        if self.pilot.has_no_samples:
            self.identifier.catch_up(now)
        super().tick(now)
        self._after_learning(now)

    def drain(self) -> list[Sent]:
        commands = self.pilot.drain()
        return super().drain() + commands if self._seals or self.identifier.outbox else commands

    def drain_learning(self) -> list[Sent]:
        return super().drain()

    def _receive(self, sender: int, message: Message, now: float) -> None:
        self._now = now
        if isinstance(message, Measurement):
            self.pilot.on_measurement(message, now)
        elif not isinstance(message, Duals | Jump):
            if isinstance(message, Roll) and message.stamp == self.seat.stamp:
                self.pilot.intake.counter.hear(message.epoch.step)
            self.aside(partial(self._on_z, sender, message))
        elif message.stamp != self.seat.stamp:
            self._drop_stranger(sender, message.stamp[0])
        elif isinstance(message, Duals):
            self.pilot.on_duals(sender, message.word, now)
        else:
            self.pilot.on_jump(sender, message)

    def _at_once(self, job: Job) -> None:
        job(self._now)

    def _on_sample(self, step: int, reading: Reading | None, probed: Array) -> None:
        self.aside(partial(self._learn_from, step, reading, probed))

    # All that follows is the learning side.

    def _on_z(self, sender: int, message: Message, now: float) -> None:
        super()._receive(sender, message, now)
        self._after_learning(now)

    def _learn_from(self, step: int, reading: Reading | None, probed: Array, now: float) -> None:
        learner, identifier, self._step = self.learner, self.identifier, step
        learner.lag = self.pilot.team_lag
        if reading and learner.record(step, reading.inputs, reading.outputs, probed):
            self._guide()
        self._recipe.follow(self.pilot.loop, learner.lag + self.pilot.age)
        learner.unusable = self._recipe.ignored
        identifier.catch_up(now)
        # A real plant goes on after the run is over, and a fit that began then would be cut short.
        if not (identifier.busy or self.pilot.is_done):
            task = Task.FORGET if self._wants_to_forget else learner.due(step)
            if task is None and self._coupling_is_out_of_date(step):
                task = Task.COUPLE
            if task is not None:
                identifier.open(step, now, task)
        self._after_learning(now)

    def _coupling_is_out_of_date(self, step: int) -> bool:
        """The team's gains count on the inputs that followed their commands when it was summed."""
        recipe = self._recipe
        is_current = recipe.ignored == self._coupled_without and not recipe.is_out_of_tune
        if is_current or step - self._coupled_at < TASK_GAP:
            return False
        self._coupled_at = step
        return self.learner.needs_coupling and self.pilot.guidance.model is not None

    def _after_learning(self, now: float) -> None:
        identifier = self.identifier
        epoch = identifier.attempt.call.epoch if identifier.attempt else None
        if epoch and epoch.task == Task.FORGET and epoch.step != self._forgot_at:
            self._forgot_at, self._uncertain_fits = epoch.step, 0
            self.learner.forget()
            self._guide()
            self.health.milestones.append("Learning afresh.")
        if identifier.results:
            self._take_results(now)
        if self._stepped and self.pilot.is_held != identifier.busy:
            self.pilot.is_held = identifier.busy
            self.pilot.proceed(now)

    def samples_at(self, epoch: Epoch) -> Samples | None:
        if (self._step is None or self._step < epoch.step) and not self.pilot.has_no_samples:
            return None
        if epoch.task in (Task.FIT, Task.ALIGN, Task.TIME):
            steps, inputs, outputs, withheld, is_idle = self.learner.offer(epoch.task, epoch.step)
            return Samples(steps, inputs, outputs, withheld=withheld, is_idle=is_idle)
        return Samples(*self.learner.window.last(1, until=-np.inf))

    def _take(self, result: Result) -> None:
        learner, health = self.learner, self.health
        self._wants_to_forget &= result.epoch.task != Task.FORGET
        before, lacked = learner.trusted, learner.lacking
        for news in learner.take(self._recipe.outcome(result)):
            (health.notices if news.is_trouble else health.milestones).append(news.text)
        summed = result.review.coupling if result.review else None
        if summed and any(summed is it for it in (learner.coupling, learner.assumed_coupling)):
            self._coupled_without = self._recipe.summed_without
            self._has_learned_late |= bool(self._coupled_without) and before is not None
        if before is not None and learner.trusted is not None:
            if result.model is not None and isinstance(learner, FieldLearner):
                result = replace(result, model=filled(result.model, before))
            for place in np.flatnonzero(lacked & ~learner.lacking):
                self._has_learned_late = True
                health.milestones.append(
                    f"Learned the effects of {self.seat.member.inputs[place]}."
                )
        self._guide()
        if learner.stopped and result.epoch.task == Task.TIME:
            health.warn_all("quality", [])
            self.last = self.last and replace(self.last, warnings=())
        if result.epoch.task == Task.FIT:
            self._report(result)
        elif result.epoch.task == Task.COUPLE:
            is_whole = result.status == Status.CONVERGED and not result.absent
            health.warn_all("coupling", [] if is_whole else [result.message])
        elif result.epoch.task == Task.PROBE:
            health.milestones.append("Probing again, to learn what the model lacks.")
        elif isinstance(learner, FieldLearner) and result.epoch.task == Task.ALIGN:
            text = (
                f"The samples of {self.seat.member.name} are out of step with the team's, and are "
                f"realigned by {learner.offset:+d}. Check its counter and its sensor's delay."
            )
            health.warn_all("step", [text] * bool(learner.offset))

    def _report(self, result: Result) -> None:
        """Lack of data mends itself, so at first it is progress and no trouble."""
        findings = set(result.quality.findings if result.quality else ())
        is_vague = bool(findings) and findings <= set(LACK_OF_DATA)
        may_mend = is_vague or bool(findings and result.responses)
        is_uncertain = self.learner.improves and (may_mend or result.status == Status.UNDETERMINED)
        self._uncertain_fits = self._uncertain_fits + 1 if is_uncertain else 0
        if is_uncertain:
            is_early = self._uncertain_fits < USUAL_FITS and not self.learner.stopped
            warnings = result.warnings if result.responses else (TOO_UNCERTAIN,) * is_vague
            result = replace(result, warnings=warnings, is_early=is_early)
        if (quality := result.quality) and (doubt := self.learner.doubt):
            quality = replace(quality, findings={Cause.DYNAMICS: (), **quality.findings})
            # Advice to probe harder would be wrong for an agent that has given up.
            others = () if self.learner.stopped else result.warnings
            result = replace(result, quality=quality, warnings=(*others, doubt))
        if not result.absent and result.status == Status.CONVERGED:
            self.health.warn_all("coupling", [])
        super()._take(result)

    def _guide(self) -> None:
        own = self._recipe.part, self.pilot.loop.device, self._coupled_without
        self.pilot.guidance = guidance_of(self.learner, self.seat.team, *own)
        if self._has_a_model_from is None and self.learner.trusted is not None:
            self._has_a_model_from = self._step or 0
        self.health.warn_all("stopped", [self.learner.stopped] * bool(self.learner.stopped))

    def _idle_text(self) -> str:
        return self._phase()

    def _phase(self) -> str:
        if self.pilot.is_paused:
            return "Paused."
        if self.pilot.step is None:
            return "Waiting for the plant."
        if not self.pilot.loop.takes_commands and self.seat.member.inputs:
            return "Reading its device, and not commanding it."
        if (model := self.pilot.guidance.model) and not model.is_assumed:
            return "Finished." if self.done else "Controlling."
        if self.seat.settings.control == "volt-var":
            return "Following its curves."
        return "Collecting samples." if self.learner.state.probes else "Not controlling."

    def _values(self) -> dict[str, object]:
        pilot = self.pilot
        values: dict[str, object] = {"paused": pilot.is_paused, "state": self.learner.state}
        values |= self.driver_values
        values["faults"] = ", ".join(list(pilot.reporter.log.standing))
        if pilot.step is None or pilot.first_step is None:
            return values
        return values | {
            "step": pilot.step - pilot.first_step,
            "probing": f"{pilot.guidance.probing * (not pilot.is_paused):.3g}",
            "lag": f"{pilot.loop.response.lag:.1f}",
            "age": f"{pilot.age:.1f}",
        }
