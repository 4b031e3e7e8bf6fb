"""What the nodes have in common: parameters, quality of service and /diagnostics."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.parameter_service import ParameterService
from rclpy.qos import QoSProfile

from dmid_nodes.errors import InputError
from dmid_nodes.files.folder import Folder, read_json
from dmid_nodes.nodes.convert import progress_to_ros
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.protocol.health import Health, Progress
from dmid_nodes.settings import Settings
from dmid_nodes.team import Team

# Reliable and bounded. The protocol asks again for whatever falls out of a queue.
QOS = QoSProfile(depth=10)
REPORT_PERIOD = 0.5
# Parameter services are most of an agent's endpoints, and every process must discover them all.
MOST_WITH_SERVICES = 32


class Clock:
    """Seconds since the process started, less any time in which it could not listen.

    A process that is starved or busy would otherwise take its neighbours for silent.
    """

    now = 0.0


class DmidNode(Node):
    """Declares every argument of the run as a read-only parameter."""

    def __init__(self, name: str, namespace: str | None, given: Settings | None) -> None:
        overrides = [Parameter(key, value=it) for key, it in asdict(given).items()] if given else []
        super().__init__(
            name, namespace=namespace, parameter_overrides=overrides, start_parameter_services=False
        )
        declared = self.declare_parameters(
            "",
            [
                (key, it.default, read_only(it.description))
                for key, it in (Settings.arguments() | KINDS.arguments).items()
            ],
        )
        values = {parameter.name: parameter.value for parameter in declared}
        self.folder = Folder(Path(values["out"]))
        if not values["out"] or not self.folder.team.exists():
            raise InputError("Nodes are started by dmid run or ros2 launch, which lay out `out`.")
        self.team = Team.from_json(read_json(self.folder.team))
        self.plant = KINDS.restore(self.folder)
        settings_type = self.plant.settings_type
        self.settings = settings_type(**{key: values[key] for key in settings_type.arguments()})
        if len(self.team.members) <= MOST_WITH_SERVICES or name != "agent":
            self._parameter_service = ParameterService(self)

    def tick(self) -> None:
        """Called many times a second."""

    def close(self) -> None:
        """Called once, before the node is destroyed."""


class ReportingNode(DmidNode):
    def __init__(self, name: str, namespace: str | None, given: Settings | None) -> None:
        super().__init__(name, namespace, given)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", QOS)
        self._reported_at = -REPORT_PERIOD
        self._reported_done = False

    def log_notices(self, health: Health) -> None:
        for notice in health.take_notices():
            self.get_logger().warning(notice)

    def report_is_due(self, *, done: bool) -> bool:
        return Clock.now - self._reported_at >= REPORT_PERIOD or done != self._reported_done

    def report(self, progress: Progress) -> None:
        self._reported_at, self._reported_done = Clock.now, progress.done
        message = DiagnosticArray(status=[progress_to_ros(progress, self.settings.run)])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)


def read_only(description: str) -> ParameterDescriptor:
    return ParameterDescriptor(description=description, read_only=True)
