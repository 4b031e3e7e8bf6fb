"""How an agent hears and commands its own device, by the messages of this package."""

from __future__ import annotations

from collections.abc import Callable

from rclpy.node import Node
from rclpy.qos import QoSProfile

import dmid_nodes.msg as msg
from dmid_nodes.drivers.following import Follower
from dmid_nodes.errors import InputError
from dmid_nodes.monitoring.faults import Kind
from dmid_nodes.protocol import codec
from dmid_nodes.protocol.messages import Measurement, Setpoint

Hear = Callable[[Measurement], None]
# Reliable and bounded. The protocol asks again for whatever falls out of a queue.
QOS = QoSProfile(depth=10)


class DeviceLink:
    """Every device shows its commands on `setpoint`."""

    def __init__(self, node: Node) -> None:
        self._setpoint = node.create_publisher(msg.Setpoint, "setpoint", QOS)
        self._followers: list[Follower] = []

    def send(self, setpoint: Setpoint) -> None:
        self._setpoint.publish(codec.encode_setpoint(setpoint))

    def look(self) -> list[str]:
        """Follows changes in the graph. Returns what is wrong for sure."""
        faults = []
        for follower in self._followers:
            try:
                follower.look()
            except InputError as error:
                faults.append(str(error))
        return faults

    def awaited(self) -> list[str]:
        """What is wrong unless the drivers are still starting."""
        return []

    def cause_of(self, signal: int | None) -> tuple[Kind, str] | None:
        """Why that measured signal is NaN or, for None, why no samples come."""
        causes = (it.second_publisher(signal or 0) for it in self._followers)
        return next(filter(None, causes), None)

    def take_strays(self) -> list[str]:
        """Words on stamps that were far from all others, and were left out."""
        return []

    def close(self) -> None:
        """The agent is ending."""
        for rivals in filter(None, (it.rivals for it in self._followers)):
            rivals.close()


class MeasurementLink(DeviceLink):
    def __init__(self, node: Node, hear: Hear, *, is_simulated: bool) -> None:
        super().__init__(node)

        def on_message(data: bytes) -> None:
            if not self.cause_of(None) and (measurement := codec.decode_measurement(data)):
                hear(measurement)

        if is_simulated:
            node.create_subscription(msg.Measurement, "measurement", on_message, QOS, raw=True)
        else:
            kind = "dmid_nodes/msg/Measurement"
            self._followers = [
                Follower(node, "measurement", kind, on_message, raw=True, signals_in=lambda _: [0])
            ]
