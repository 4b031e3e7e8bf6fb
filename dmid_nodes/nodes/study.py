"""The study node. It follows /diagnostics, names silent nodes there, and writes the report."""

from __future__ import annotations

from collections.abc import Sequence

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import QoSProfile

from dmid_nodes.nodes.base import DmidNode
from dmid_nodes.nodes.diagnostics import progress_from_ros
from dmid_nodes.nodes.setup import Setup
from dmid_nodes.process import say
from dmid_nodes.report.conclusion import conclude, wait_for_records
from dmid_nodes.runtime.watch import Watch
from dmid_nodes.settings import PLANT_NAME

LOOK_PERIOD = 0.1


class StudyNode(DmidNode):
    def __init__(self, setup: Setup, local: Sequence[str]) -> None:
        """`local` holds the namespaces of this host's agents, and `plant` if that is here too."""
        super().__init__("study", setup.settings.in_ros(), setup)
        names = dict(zip(self.team.namespaces, self.team.names, strict=True))
        self._agents = [names[namespace] for namespace in local if namespace in names]
        nodes = [names.get(namespace, PLANT_NAME) for namespace in local]
        self._watch = Watch(self.settings, self.plant, nodes)
        self._looked_at = 0.0
        self.over = False
        self._status: int | None = None
        qos = QoSProfile(depth=2 * len(names) + 10)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, qos)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if progress := progress_from_ros(status, self.settings):
                self._watch.hear(progress, self.listening.now)

    def tick(self) -> None:
        if self.listening.now - self._looked_at < LOOK_PERIOD:
            return
        self._looked_at = self.listening.now
        for progress in self._watch.missing(self.listening.now):
            self.report(progress)
        self.log_notices(self._watch.health)
        if self._status is not None:
            return
        self._watch.draw()
        if not self._watch.is_over(self.listening.now):
            return
        self.over = not self.settings.hold
        if self.settings.hold:
            self._status = self._conclude()
            say("Holding the nodes up for inspection. Ctrl-C ends them.")

    def finish(self) -> int:
        """Writes the report, unless `hold` already has, and returns the exit status."""
        if self._status is not None:
            return self._status
        if not self.over:
            wait_for_records(self.settings, self._agents)
        return self._conclude()

    def _conclude(self) -> int:
        self._watch.close()
        watch = self._watch
        seen = list(watch.health.warnings.values())
        status = conclude(self.plant, self.settings, self._agents, watch.failure, seen=seen)
        self.get_logger().info(f"The results are in {self.settings.out}.")
        return status
