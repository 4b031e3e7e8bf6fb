"""How an agent hears and commands its own device, by the messages of this package."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from rclpy.node import Node
from rclpy.qos import QoSProfile

import dmid_nodes.msg as msg
from dmid_nodes.control.rounding import Counts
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

    gives_empty_samples = False
    """Whether it says so when a period has passed with no reading."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._setpoint = node.create_publisher(msg.Setpoint, "setpoint", QOS)
        self._followers: list[Follower] = []

    @property
    def takes_commands(self) -> bool:
        """As of the last reading."""
        return True

    @property
    def unheard(self) -> list[int]:
        """The places of the inputs whose commands now reach nobody."""
        return []

    @property
    def counts(self) -> Mapping[int, Counts]:
        """By place, for the inputs whose commands are whole numbers."""
        return {}

    @property
    def values(self) -> dict[str, object]:
        """For /diagnostics and the summary."""
        return {}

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

    def remarks(self) -> list[str]:
        """What the user should know of the device, though nothing is wrong with it."""
        return []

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

    def let_go(self) -> None:
        """The agent is about to end. What takes time can begin now, for all devices at once."""

    def close(self) -> list[str]:
        """Returns what went wrong in leaving the device. ROS may have shut down already."""
        for rivals in (it.rivals for it in self._followers if self._node.context.ok()):
            if rivals:
                rivals.close()
        return []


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
