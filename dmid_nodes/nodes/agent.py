"""The agent node. It publishes z and duals, and hears its graph neighbours' alone."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from itertools import count
from typing import Any

from dmid_nodes import msg
from dmid_nodes.errors import InputError
from dmid_nodes.nodes import convert
from dmid_nodes.nodes.base import QOS, Clock, ReportingNode, read_only
from dmid_nodes.protocol import codec
from dmid_nodes.protocol.device_agent import DeviceAgent
from dmid_nodes.protocol.faults import Faults
from dmid_nodes.protocol.messages import PLANT, Duals, Message, Setpoint
from dmid_nodes.runtime.agent_runner import AgentRunner
from dmid_nodes.settings import Settings

MAX_DELAYED = 1000


class AgentNode(ReportingNode):
    """Its namespace says which member of the team it is."""

    def __init__(self, namespace: str | None = None, settings: Settings | None = None) -> None:
        super().__init__("agent", namespace, settings)
        team, own = self.team, self.get_namespace().strip("/")
        if own not in team.namespaces:
            raise InputError(f"The namespace /{own} belongs to no agent of this team.")
        name = team.names[team.namespaces.index(own)]
        self._runner = AgentRunner(name, team, self.plant, self.settings)
        self._agent = self._runner.agent
        self._faults = Faults.of(self.settings, name)
        self._delayed: list[tuple[float, int, int, Message]] = []
        self._order = count()

        neighbours = {j: f"/{team.namespaces[j]}" for j in self._runner.seat.neighbours}
        about = read_only("The namespaces of the agents that this one hears.")
        self.declare_parameter("neighbours", [*neighbours.values()], about, ignore_override=True)
        self._z = self.create_publisher(msg.Z, "z", QOS)
        for j, neighbour in neighbours.items():
            self._listen(msg.Z, f"{neighbour}/z", j, codec.decode_z)
        if isinstance(self._agent, DeviceAgent):
            self._duals = self.create_publisher(msg.Duals, "duals", QOS)
            self._setpoint = self.create_publisher(msg.Setpoint, "setpoint", QOS)
            self._listen(msg.Measurement, "measurement", PLANT, convert.measurement_from_ros)
            for j, neighbour in neighbours.items():
                self._listen(msg.Duals, f"{neighbour}/duals", j, codec.decode_duals)

    def _listen(
        self, kind: type, topic: str, sender: int, decode: Callable[[Any], Message | None]
    ) -> None:
        agent, faults = self._agent, None if sender == PLANT else self._faults

        def on_message(received: Any) -> None:
            message = decode(received)
            if message is None:
                agent.health.drop(self.team.names[sender], "wrong shape")
            elif faults:
                self._disturb(faults, sender, message)
            else:
                agent.receive(sender, message, Clock.now)
            self._publish()

        self.create_subscription(kind, topic, on_message, QOS, raw=sender != PLANT)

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
                self._setpoint.publish(convert.setpoint_to_ros(message))
            else:
                topic = self._duals if isinstance(message, Duals) else self._z
                topic.publish(codec.encode(self._agent.for_the_wire(message)))

    def tick(self) -> None:
        agent = self._agent
        while self._delayed and self._delayed[0][0] <= Clock.now:
            agent.receive(*heapq.heappop(self._delayed)[2:], Clock.now)
        agent.tick(Clock.now)
        self._runner.save()
        self._publish()
        self.log_notices(agent.health)
        if self.report_is_due(done=agent.done):
            self.report(agent.progress())

    def close(self) -> None:
        self._runner.close()
