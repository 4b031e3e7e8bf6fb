"""What the nodes have in common: parameters, quality of service and /diagnostics."""

from __future__ import annotations

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.context import Context
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.parameter_service import ParameterService
from rclpy.qos import DurabilityPolicy, QoSProfile

from dmid_nodes.drivers.link import QOS
from dmid_nodes.files.folder import Folder
from dmid_nodes.nodes.diagnostics import progress_to_ros
from dmid_nodes.nodes.setup import PARAMETERS, Setup
from dmid_nodes.process import say
from dmid_nodes.protocol.health import Health, Progress
from dmid_nodes.runtime.clock import Clock

# For z under `hold`, so that a tool that comes late still gets the last rounds.
LASTING = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SIM_TIME = "use_sim_time"
REPORT_PERIOD = 0.5
# Parameter services are most of an agent's endpoints, and every process must discover them all.
MOST_WITH_SERVICES = 32


class Console:
    shows_warnings_only = False
    """ROS has one level for /rosout and the screen, where milestones would bury the bar."""


class DmidNode(Node):
    """Declares every argument of the run as a read-only parameter."""

    def __init__(
        self, name: str, namespace: str, setup: Setup, context: Context | None = None
    ) -> None:
        self.listening = Clock()
        self.settings, self.team, self.plant = setup.settings, setup.team, setup.plant
        with _in_turn(Folder(Path(self.settings.out)).team, self.settings.startup / 2):
            super().__init__(
                name,
                context=context,
                # A process may hold many nodes, so each one's place overrules that of the process.
                cli_args=["--ros-args", "-r", f"__ns:={namespace}", "-r", f"__node:={name}"],
                parameter_overrides=[Parameter(SIM_TIME, value=setup.settings.use_sim_time)],
                start_parameter_services=False,
            )
        if len(self.team.members) <= MOST_WITH_SERVICES or name != "agent":
            self._parameter_service = ParameterService(self)
        declared = [
            (key, getattr(self.settings, key, it.default), _descriptor(key))
            for key, it in PARAMETERS.items()
            if key != SIM_TIME
        ]
        self.declare_parameters("", declared, ignore_override=True)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", QOS)

    def log_notices(self, health: Health) -> None:
        while health.milestones:
            self.get_logger().info(health.milestones.popleft())
        for notice in health.take_notices():
            self.get_logger().warning(notice)
            if Console.shows_warnings_only:
                say(f"[WARN] [{self.get_logger().name}]: {notice}", error=True)

    def report(self, progress: Progress) -> None:
        message = DiagnosticArray(status=[progress_to_ros(progress, self.settings)])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)

    def tick(self) -> None:
        """Called many times a second."""

    def let_go(self) -> None:
        """Called for all nodes of a process before any is closed."""

    def close(self) -> None:
        """Called once, before the node is destroyed."""

    def repeat_final_report(self) -> None:
        """For listeners that were matched after the last one."""

    def wait_until_heard(self, seconds: float) -> None:
        """What a listener has yet to acknowledge would be lost with the publisher."""


class ReportingNode(DmidNode):
    _reported_at = -REPORT_PERIOD
    _final: Progress | None = None

    def report_is_due(self, *, done: bool) -> bool:
        period = min(REPORT_PERIOD, self.settings.patience / 5)
        return self.listening.now - self._reported_at >= period or done != bool(self._final)

    def report(self, progress: Progress) -> None:
        self._reported_at, self._final = self.listening.now, progress if progress.done else None
        super().report(progress)

    def repeat_final_report(self) -> None:
        if self._final:
            self.report(self._final)

    def wait_until_heard(self, seconds: float) -> None:
        if self._final:
            self._diagnostics.wait_for_all_acked(Duration(seconds=seconds))


@contextmanager
def _in_turn(lock: Path, patience: float) -> Iterator[None]:
    """Fast DDS participants that start together race for shared-memory ports, and one can hang."""
    deadline = time.monotonic() + patience
    with lock.open("rb") as file:
        while time.monotonic() < deadline:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.02)
                continue
            except OSError:
                pass  # Some network file systems have no such lock.
            break
        yield


@cache
def _descriptor(key: str) -> ParameterDescriptor:
    return read_only(PARAMETERS[key].description)


def read_only(description: str) -> ParameterDescriptor:
    return ParameterDescriptor(description=description, read_only=True)
