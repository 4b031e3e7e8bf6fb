"""The in-memory transport: one queue and a simulated clock, so a timeout costs no real time."""

from __future__ import annotations

import heapq
import time
from collections import deque
from collections.abc import Callable
from itertools import count

from dmid_nodes.protocol.agent import Agent
from dmid_nodes.protocol.faults import Faults
from dmid_nodes.protocol.messages import PLANT, Duals, Message, Setpoint
from dmid_nodes.protocol.stepper import Stepper

TICK = 0.02
# How many messages one call of `advance` may carry, and for how long, so its caller gets a turn.
BATCH, BATCH_SECONDS = 200, 0.2


class MemoryNetwork:
    def __init__(
        self, stepper: Stepper | None = None, faults: Faults | None = None, tick: float = TICK
    ) -> None:
        self.agents: dict[int, Agent] = {}
        self.stepper, self.faults = stepper, faults
        self.now = 0.0
        self.blocked: set[tuple[int, int]] = set()
        """(sender, receiver) pairs that carry nothing."""
        self.tap: Callable[[int, Message], None] | None = None
        """Is shown every message between neighbours, with its sender, before any seal."""
        self.on_setpoint: Callable[[int, Setpoint], None] | None = None
        """For a plant that is not stepped, and that posts its own measurements."""
        self._period = tick
        self._started: dict[int, float] = {}
        self._ready: deque[tuple[int, int, Message]] = deque()
        self._delayed: list[tuple[float, int, tuple[int, int, Message]]] = []
        self._order = count()
        self._next_tick = 0.0

    @property
    def done(self) -> bool:
        if self._ready or self._delayed:
            return False
        if self.stepper:
            return self.stepper.done
        return all(agent.done for agent in self.agents.values())

    @property
    def is_idle(self) -> bool:
        return not self._ready

    def post(self, sender: int, receiver: int, message: Message) -> None:
        self._ready.append((sender, receiver, message))

    def add(self, agent: Agent) -> None:
        """Starts an agent, or starts it again."""
        self.agents[agent.seat.agent] = agent
        self._started[agent.seat.agent] = self.now
        self._send_from(agent)

    def advance(self) -> None:
        """Delivers some messages or, when none is due, moves the clock on."""
        if not self._ready:
            if self._delayed and self._delayed[0][0] <= self._next_tick:
                self.now, _, delivery = heapq.heappop(self._delayed)
                self._ready.append(delivery)
            else:
                self._tick()
        until = time.monotonic() + BATCH_SECONDS
        for _ in range(min(len(self._ready), BATCH)):
            sender, receiver, message = self._ready.popleft()
            self._deliver(sender, receiver, message)
            if not isinstance(message, Duals) and time.monotonic() > until:
                break

    def _tick(self) -> None:
        self.now = self._next_tick
        self._next_tick += self._period
        for position, agent in self.agents.items():
            agent.tick(self.now - self._started[position])
            self._send_from(agent)
        if self.stepper:
            self.stepper.tick(self.now)
            self._send_from_plant(self.stepper)

    def _deliver(self, sender: int, receiver: int, message: Message) -> None:
        if agent := self.agents.get(receiver):
            agent.receive(sender, message, self.now - self._started[receiver])
            self._send_from(agent)
        elif receiver == PLANT and self.stepper and isinstance(message, Setpoint):
            self.stepper.receive(sender, message, self.now)
            self._send_from_plant(self.stepper)
        elif receiver == PLANT and self.on_setpoint and isinstance(message, Setpoint):
            self.on_setpoint(sender, message)

    def _send_from_plant(self, stepper: Stepper) -> None:
        for agent, message in stepper.outbox:
            if (PLANT, agent) not in self.blocked:
                self._ready.append((PLANT, agent, message))
        stepper.outbox.clear()

    def _send_from(self, agent: Agent) -> None:
        sender = agent.seat.agent
        for message in agent.drain():
            if isinstance(message, Setpoint):
                self._ready.append((sender, PLANT, message))
                continue
            if self.tap:
                self.tap(sender, message)
            sent = agent.for_the_wire(message)
            if not (self.faults or self.blocked):
                self._ready += [(sender, it, sent) for it in agent.seat.neighbours]
                continue
            for receiver in agent.seat.neighbours:
                delivery = (sender, receiver, sent)
                if (sender, receiver) in self.blocked:
                    continue
                for delay in self.faults.delays() if self.faults else (0.0,):
                    if delay:
                        due = (self.now + delay, next(self._order), delivery)
                        heapq.heappush(self._delayed, due)
                    else:
                        self._ready.append(delivery)
