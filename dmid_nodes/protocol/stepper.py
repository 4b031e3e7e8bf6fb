"""The simulator's side of a stepped run: measure, wait for every answer, move on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import isfinite

from dmid_nodes.protocol.health import Health, Progress
from dmid_nodes.protocol.messages import Array, Measurement, Order, Reading, Setpoint
from dmid_nodes.settings import PLANT_NAME, Settings
from dmid_nodes.team import Team

REPEAT_PERIOD = 0.2

Simulate = Callable[[int, Sequence[Array | None]], Sequence[Reading]]
"""From a step and each agent's command, or None for none, to what each agent measures."""
Deliver = Callable[[int, Measurement], Sequence[Measurement]]
"""From an agent and its measurement to what reaches it, where faults are simulated."""


class PlantError(RuntimeError):
    """The simulation cannot go on. The message says at which step."""


class Stepper:
    """A silent agent is waited for once. After that its device runs by itself until it is back."""

    def __init__(
        self, team: Team, settings: Settings, simulate: Simulate, deliver: Deliver | None = None
    ) -> None:
        self._deliver = deliver
        self.health = Health()
        self.outbox: list[tuple[int, Measurement]] = []
        self.step = settings.first_step - 1
        self.done = False
        self.failure = ""
        self._team, self._settings, self._simulate = team, settings, simulate
        self._run = team.stamp(settings)[0]
        self._commands: list[Array | None] = [None] * len(team.members)
        self._deadlines = dict.fromkeys(range(len(team.members)), settings.startup)
        """Of the agents that are present."""
        self._awaited: set[int] = set()
        self._held_safe: set[int] = set()
        self._measurements: list[tuple[int, Measurement]] = []
        self._counts: dict[int, int] = {}
        """The step that each agent was told, where its clock may be wrong."""
        self._sent_at = self._due = 0.0
        # Repeats would otherwise raise the rate that a paced topic shows.
        step_seconds = settings.period / settings.pace if settings.pace else 0
        self._repeat_period = min(max(REPEAT_PERIOD, step_seconds), settings.patience / 3)

    def receive(self, agent: int, message: Setpoint, now: float) -> None:
        name = self._team.names[agent]
        size = len(self._team.members[agent].inputs)
        command = message.inputs if len(message.inputs) else None
        if message.run != self._run:
            self.health.drop(name, "another run")
        elif len(message.inputs) not in (0, size) or not isfinite(sum(message.inputs.tolist())):
            self.health.drop(name, "wrong shape, NaN or infinity")
        elif message.kind == Order.SAFE:
            self._commands[agent] = command
            self._held_safe.add(agent)
        else:
            self._deadlines[agent] = now + self._settings.patience
            self._held_safe.discard(agent)
            self.health.clear(name)
            if message.step == self._counts.get(agent, self.step) and message.kind != Order.BUSY:
                self._commands[agent] = command
                self._awaited.discard(agent)
                self._advance(now)

    def tick(self, now: float) -> None:
        for agent in [agent for agent in self._awaited if now > self._deadlines[agent]]:
            name = self._team.names[agent]
            self.health.warn(name, f"{name} is silent: its device runs on without it.")
            self._awaited.remove(agent)
            del self._deadlines[agent]
            if agent not in self._held_safe:
                self._commands[agent] = None
        if not self._deadlines and not self.done:
            self.done, self.failure = True, f"Every agent is silent at step {self.step}."
        self._advance(now)
        if self._awaited and now - self._sent_at >= self._repeat_period and not self.done:
            self._send(now)

    def progress(self) -> Progress:
        doing = self.failure or ("Finished." if self.done else "Simulating.")
        failed = bool(self.failure)
        return self.health.progress(
            PLANT_NAME, doing, done=self.done, failed=failed, step=self.step
        )

    def _advance(self, now: float) -> None:
        settings = self._settings
        if self._awaited or self.done or now < self._due:
            return
        if self.step + 1 == settings.duration:
            self.done = True
            return
        try:
            readings = self._simulate(self.step + 1, self._commands)
        except PlantError as error:
            self.done, self.failure = True, str(error)
            return
        self.step += 1
        if settings.pace:
            # Time lost to a fit is not made up in a rush.
            self._due = max(self._due, now - 0.1) + settings.period / settings.pace
        own = [(k, Measurement(self._run, self.step, it)) for k, it in enumerate(readings)]
        if self._deliver:
            own = [(k, it) for k, message in own for it in self._deliver(k, message)]
            self._counts = {k: it.step for k, it in own}
        self._measurements = own
        self._awaited = set(self._deadlines)
        if settings.pace:
            soonest = now + settings.patience
            self._deadlines = {agent: max(it, soonest) for agent, it in self._deadlines.items()}
        self._send(now)

    def _send(self, now: float) -> None:
        self._sent_at = now
        self.outbox.extend(self._measurements)
