"""The agent node. It publishes z and duals, and hears its graph neighbours' alone."""

from __future__ import annotations

import heapq
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

from rclpy.context import Context
from std_srvs.srv import Trigger

import dmid_nodes.msg as msg
from dmid_nodes.devices.device import Device
from dmid_nodes.drivers.link import QOS, DeviceLink, MeasurementLink
from dmid_nodes.drivers.topics import WiredLink
from dmid_nodes.errors import InputError
from dmid_nodes.nodes.base import LASTING, ReportingNode, read_only
from dmid_nodes.nodes.setup import Setup
from dmid_nodes.process import say
from dmid_nodes.protocol import codec
from dmid_nodes.protocol.faults import Faults
from dmid_nodes.protocol.messages import PLANT, Duals, Measurement, Message, Sent, Setpoint
from dmid_nodes.runtime.agent_runner import AgentRunner
from dmid_nodes.runtime.background import Background
from dmid_nodes.runtime.device_agent import DeviceAgent

MAX_DELAYED = 1000
LOOK_PERIOD = 0.25


class MemberNode(ReportingNode):
    def __init__(self, setup: Setup, own: str, context: Context | None = None) -> None:
        """`own` is the last part of its namespace, which says which member of the team it is."""
        team, settings = setup.team, setup.settings
        if own not in team.namespaces:
            raise InputError(f"The namespace {own} belongs to no agent of this team.")
        super().__init__("agent", settings.in_ros(own), setup, context)
        name = team.names[team.namespaces.index(own)]
        self._runner = AgentRunner(name, team, self.plant, settings)
        self._agent, seat = self._runner.agent, self._runner.seat
        self._faults = Faults.of(settings, name)
        self._delayed: list[tuple[float, int, int, Message]] = []
        self._order = count()
        self._link: DeviceLink | None = None
        self._inboxes: list[tuple[int, Any]] = []
        """Subscriptions that the executor does not know."""
        self._looked_at, self._started, self._is_closed = 0.0, time.monotonic(), False
        self._background: Background | None = None
        """On a real plant."""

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
                self._subscribe_to_duals(j, f"{neighbour}/duals", sweeps=agent.pilot.sweeps)
            if self.plant.external:
                self._background = Background(self._runner, self._send)
            self._link = self._link_for(name, agent.pilot.loop.device)
            agent.pilot.intake.takes_empty_samples |= self._link.gives_empty_samples
            agent.pilot.reporter.monitor.cause_of = self._link.cause_of
            for act in (agent.pause, agent.resume, agent.relearn):
                self.create_service(Trigger, act.__name__, partial(self._serve, act))

    def _link_for(self, name: str, device: Device) -> DeviceLink:
        hear, settings = self._on_measurement, self.settings
        if wiring := self.plant.wiring(name):
            return WiredLink(self, hear, wiring, device.inputs, settings.namespace)
        if access := self.plant.access(name):
            from dmid_nodes.drivers.sunspec.link import SunSpecLink

            log = self._runner.files.folder.own(name, "log.csv")
            return SunSpecLink(self, hear, access, name, device, settings, log)
        return MeasurementLink(self, hear, is_simulated=self.plant.simulated)

    def _subscribe_to_duals(self, sender: int, topic: str, *, sweeps: bool) -> None:
        on_duals = partial(self._on_bytes, codec.decode_duals, sender)
        subscription = self.create_subscription(msg.Duals, topic, on_duals, QOS, raw=True)
        # On one host and at one hop a step, a step's duals always come before the next measurement.
        if self.plant.simulated and not (self.settings.spans_hosts or sweeps):
            self._subscriptions.remove(subscription)
            self._inboxes.append((sender, subscription))

    def _describe(self, name: str, values: list[str], text: str) -> None:
        self.declare_parameter(name, values or [""], read_only(text), ignore_override=True)

    @property
    def _now(self) -> float:
        """A real device's deadlines run on, whatever holds this process up."""
        return time.monotonic() - self._started if self._background else self.listening.now

    def _serve(self, act: Callable[[], str], _: object, answer: Any) -> Any:
        answer.message = act()
        answer.success = not answer.message
        self._publish()
        return answer

    def _on_measurement(self, measurement: Measurement) -> None:
        self._take_duals()
        if self._background and self._link:
            loop = self._background.pilot.loop
            loop.round_to(self._link.counts)
            loop.note_unheard(self._link.unheard)
            if len(measurement.reading.outputs):
                loop.takes_commands = self._link.takes_commands
        self._agent.receive(PLANT, measurement, self._now)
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
            self._agent.receive(sender, message, self._now)

    def _disturb(self, faults: Faults, sender: int, message: Message) -> None:
        for delay in faults.delays():
            if not delay:
                self._agent.receive(sender, message, self._now)
            elif len(self._delayed) < MAX_DELAYED:
                heapq.heappush(
                    self._delayed, (self._now + delay, next(self._order), sender, message)
                )

    def _publish(self) -> None:
        self._send(self._background.pilot.drain() if self._background else self._agent.drain())

    def _send(self, messages: Sequence[Sent]) -> None:
        for message in messages:
            if isinstance(message, Setpoint):
                assert self._link is not None
                self._link.send(message)
            else:
                topic = self._duals if isinstance(message, Duals) else self._z
                topic.publish(codec.encode(self._agent.for_the_wire(message)))

    def tick(self) -> None:
        agent, now = self._agent, self._now
        while self._delayed and self._delayed[0][0] <= now:
            agent.receive(*heapq.heappop(self._delayed)[2:], now)
        self._take_duals()
        if self._background:
            self._background.tick(now)
            self._publish()
        else:
            agent.tick(now)
            self._publish()
            self._runner.save()
        if now - self._looked_at >= LOOK_PERIOD:
            self._look_at_the_link(now)
        self.log_notices(agent.health)
        if self.report_is_due(done=agent.done):
            progress = agent.progress()
            self.report(replace(progress, values=progress.values | self._signals))

    def _look_at_the_link(self, now: float) -> None:
        self._looked_at, link, agent = now, self._link, self._agent
        if not (link and self._background and isinstance(agent, DeviceAgent)):
            return
        is_late = now > agent.pilot.silence
        agent.health.warn_all("topics", link.look() + link.awaited() * is_late)
        for text in link.remarks():
            agent.health.remark(text)
        for text in link.take_strays():
            agent.pilot.reporter.note_the_clock(text, now)
        agent.driver_values = link.values

    def let_go(self) -> None:
        if self._link:
            self._link.let_go()

    def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        self.let_go()
        self._subscriptions.extend(subscription for _, subscription in self._inboxes)
        if self._background and self.context.ok():
            self._background.pilot.leave()
            self._publish()
        if self._link and isinstance(agent := self._agent, DeviceAgent):
            for text in self._link.close():
                agent.health.remarks.append(text)
                say(f"Warning: {text}", error=True)
            agent.driver_values = self._link.values
        if self._background:
            self._background.close()
        self._runner.close()
