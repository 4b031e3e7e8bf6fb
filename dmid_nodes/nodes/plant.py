"""The simulator node. It publishes each agent's measurement and takes its setpoint."""

from __future__ import annotations

from functools import partial

from rclpy.time import Time
from rosgraph_msgs.msg import Clock as ClockMessage

import dmid_nodes.msg as msg
from dmid_nodes.drivers.link import QOS
from dmid_nodes.nodes.base import ReportingNode
from dmid_nodes.nodes.markers import Markers
from dmid_nodes.nodes.setup import Setup
from dmid_nodes.protocol import codec
from dmid_nodes.runtime.plant_runner import PlantRunner
from dmid_nodes.settings import PLANT_NAME


class PlantNode(ReportingNode):
    def __init__(self, setup: Setup) -> None:
        super().__init__(PLANT_NAME, setup.settings.in_ros(), setup)
        self._runner = PlantRunner(self.team, self.plant, self.settings)
        self._stepper = self._runner.stepper
        self._measurements = []
        for agent, namespace in enumerate(self.team.namespaces):
            on_setpoint = partial(self._on_setpoint, agent)
            self.create_subscription(
                msg.Setpoint, f"{namespace}/setpoint", on_setpoint, QOS, raw=True
            )
            topic = f"{namespace}/measurement"
            self._measurements.append(self.create_publisher(msg.Measurement, topic, QOS))
        wanted = self.settings.publish_clock
        self._ticks = self.create_publisher(ClockMessage, "/clock", QOS) if wanted else None
        simulator = self._runner.simulator
        self._markers = Markers(self, simulator) if simulator.shapes() else None

    def _on_setpoint(self, agent: int, data: bytes) -> None:
        if setpoint := codec.decode_setpoint(data):
            self._stepper.receive(agent, setpoint, self.listening.now)
        if self._stepper.outbox:
            self._publish()

    def _publish(self) -> None:
        if self._ticks and self._stepper.outbox:
            # To ROS a time of zero means that the clock has not started.
            samples = self._stepper.step - self.settings.first_step + 1
            time = Time(nanoseconds=round(samples * self.settings.period * 1e9))
            self._ticks.publish(ClockMessage(clock=time.to_msg()))
        for agent, measurement in self._stepper.outbox:
            self._measurements[agent].publish(codec.encode_measurement(measurement))
        self._stepper.outbox.clear()

    def tick(self) -> None:
        stepper = self._stepper
        stepper.tick(self.listening.now)
        self._publish()
        self._runner.save()
        self.log_notices(stepper.health)
        if self._markers:
            self._markers.publish(self.listening.now)
        if self.report_is_due(done=stepper.done):
            self.report(stepper.progress())

    def close(self) -> None:
        self._runner.close()
