"""The agent node. It publishes z and duals, and hears its graph neighbours' alone."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

from std_srvs.srv import Trigger

from dmid_nodes import msg
from dmid_nodes.errors import InputError
from dmid_nodes.nodes.base import LASTING, QOS, Clock, ReportingNode, read_only
from dmid_nodes.nodes.device_link import DeviceLink, MeasurementLink, WiredLink
from dmid_nodes.nodes.setup import Setup
from dmid_nodes.protocol import codec
from dmid_nodes.protocol.device_agent import DeviceAgent
from dmid_nodes.protocol.faults import Faults
from dmid_nodes.protocol.messages import PLANT, Duals, Measurement, Message, Setpoint
from dmid_nodes.runtime.agent_runner import AgentRunner

MAX_DELAYED = 1000
LOOK_PERIOD = 0.25


class AgentNode(ReportingNode):
    def __init__(self, setup: Setup, own: str) -> None:
        """`own` is the last part of its namespace, which says which member of the team it is."""
        team, settings = setup.team, setup.settings
        if own not in team.namespaces:
            raise InputError(f"The namespace {own} belongs to no agent of this team.")
        super().__init__("agent", settings.in_ros(own), setup)
        name = team.names[team.namespaces.index(own)]
        self._runner = AgentRunner(name, team, self.plant, settings)
        self._agent, seat = self._runner.agent, self._runner.seat
        self._faults = Faults.of(settings, name)
        self._delayed: list[tuple[float, int, int, Message]] = []
        self._order = count()
        self._link: DeviceLink | None = None
        self._inboxes: list[tuple[int, Any]] = []
        """Subscriptions that the executor does not know."""
        self._looked_at = 0.0

        neighbours = {j: settings.in_ros(team.namespaces[j]) for j in seat.neighbours}
        inputs, outputs = seat.member.described()
        self._signals = {"inputs": ", ".join(inputs), "outputs": ", ".join(outputs)}
        self._describe("neighbours", [*neighbours.values()], "The agents that this one hears.")
        self._describe("inputs", inputs, "The entries of measurement.inputs and setpoint.inputs.")
        self._describe("outputs", outputs, "The entries of measurement.outputs and .reference.")
        self._describe("team_outputs", team.output_labels, "The entries of duals; the rows of z.")

        self._z = self.create_publisher(msg.Z, "z", LASTING if settings.hold else QOS)
        for j, neighbour in neighbours.items():
            on_z = partial(self._on_bytes, codec.decode_z, j)
            self.create_subscription(msg.Z, f"{neighbour}/z", on_z, QOS, raw=True)
        if isinstance(agent := self._agent, DeviceAgent):
            self._duals = self.create_publisher(msg.Duals, "duals", QOS)
            for j, neighbour in neighbours.items():
                self._subscribe_to_duals(j, f"{neighbour}/duals")
            wiring, hear = self.plant.wiring(name), self._on_measurement
            self._link = WiredLink(self, hear, wiring) if wiring else MeasurementLink(self, hear)
            for act in (agent.pause, agent.resume, agent.relearn):
                self.create_service(Trigger, act.__name__, partial(self._serve, act))

    def _subscribe_to_duals(self, sender: int, topic: str) -> None:
        on_duals = partial(self._on_bytes, codec.decode_duals, sender)
        subscription = self.create_subscription(msg.Duals, topic, on_duals, QOS, raw=True)
        # On one host a step's duals always come before the next measurement.
        if self.plant.simulated and not self.settings.spans_hosts:
            self._subscriptions.remove(subscription)
            self._inboxes.append((sender, subscription))

    def _describe(self, name: str, values: list[str], text: str) -> None:
        self.declare_parameter(name, values or [""], read_only(text), ignore_override=True)

    def _serve(self, act: Callable[[], str], _: object, answer: Any) -> Any:
        answer.message = act()
        answer.success = not answer.message
        self._publish()
        return answer

    def _on_measurement(self, measurement: Measurement) -> None:
        self._take_duals()
        self._agent.receive(PLANT, measurement, Clock.now)
        self._publish()

    def _on_bytes(
        self, decode: Callable[[bytes], Message | None], sender: int, data: bytes
    ) -> None:
        self._hear(sender, decode(data))
        self._publish()

    def _take_duals(self) -> None:
        """Only a step needs them, and waking up for each would cost more than the step."""
        for sender, subscription in self._inboxes:
            while taken := subscription.handle.take_message(msg.Duals, True):
                self._hear(sender, codec.decode_duals(taken[0]))

    def _hear(self, sender: int, message: Message | None) -> None:
        if message is None:
            self._agent.health.drop(self.team.names[sender], "wrong shape")
        elif self._faults:
            self._disturb(self._faults, sender, message)
        else:
            self._agent.receive(sender, message, Clock.now)

    def _disturb(self, faults: Faults, sender: int, message: Message) -> None:
        for delay in faults.delays():
            if not delay:
                self._agent.receive(sender, message, Clock.now)
            elif len(self._delayed) < MAX_DELAYED:
                heapq.heappush(
                    self._delayed, (Clock.now + delay, next(self._order), sender, message)
                )

    def _publish(self) -> None:
        for message in self._agent.drain():
            if isinstance(message, Setpoint):
                assert self._link is not None
                self._link.send(message)
            else:
                topic = self._duals if isinstance(message, Duals) else self._z
                topic.publish(codec.encode(self._agent.for_the_wire(message)))

    def tick(self) -> None:
        agent = self._agent
        while self._delayed and self._delayed[0][0] <= Clock.now:
            agent.receive(*heapq.heappop(self._delayed)[2:], Clock.now)
        self._take_duals()
        agent.tick(Clock.now)
        self._publish()
        self._runner.save()
        if self._link and self.plant.external and Clock.now - self._looked_at >= LOOK_PERIOD:
            self._looked_at = Clock.now
            is_late = Clock.now > self.settings.patience
            agent.health.warn_all("topics", self._link.look() + self._link.awaited() * is_late)
        self.log_notices(agent.health)
        if self.report_is_due(done=agent.done):
            progress = agent.progress()
            self.report(replace(progress, values=progress.values | self._signals))

    def close(self) -> None:
        self._subscriptions.extend(subscription for _, subscription in self._inboxes)
        if self._link:
            self._link.close()
        self._runner.close()
