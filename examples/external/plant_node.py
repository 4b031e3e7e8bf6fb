"""A stand-in for three real inverters on a line. Of dmid_nodes it needs only the messages.

python plant_node.py --ros-args -p period:=0.05
python plant_node.py --ros-args -p period:=0.05 -p noise:=2e-4 -p response:=[1.0,5.0,15.0]
"""

import contextlib
import math
import random
import time
from collections import deque
from functools import partial

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from dmid_nodes.msg import Measurement, Setpoint

AGENTS = ("near", "middle", "far")
RATING_MVA = 0.3
# Of each section of the line, in pu per MW and per Mvar.
RESISTANCE, REACTANCE = 0.04, 0.03
# A device must look after itself when its agent falls silent.
WATCHDOG_STEPS = 20
# Where there is noise, the source also wanders, and its tap changer steps.
PERSISTENCE, TAP_STEP, TAP_SAMPLES = 0.995, 0.00625, 600


class Inverter:
    def __init__(self, available: float, response: float, delay: int) -> None:
        """`response` is the samples that it takes to follow nine tenths of a step."""
        self.available, self.p, self.q = available, available, 0.0
        self._share = 1 - 0.1 ** (1 / response) if response else 1.0
        self._command: list[float] = []
        self._age = 0
        self._waiting: deque[list[float]] = deque([[]] * (delay + 1), maxlen=delay + 1)

    def obey(self, setpoint: Setpoint) -> None:
        self._command, self._age = list(setpoint.inputs), 0

    def advance(self) -> None:
        self._age += 1
        self._waiting.append(self._command if self._age <= WATCHDOG_STEPS else [])
        p, q = self._waiting[0] or (self.available, 0.0)
        self.q += self._share * (min(max(q, -RATING_MVA), RATING_MVA) - self.q)
        most = min(self.available, math.sqrt(max(RATING_MVA**2 - self.q**2, 0)))
        self.p = min(self.p + self._share * (max(p, 0) - self.p), most)


class Line(Node):
    def __init__(self) -> None:
        super().__init__("inverters")
        self._period = self.declare_parameter("period", 1.0).value
        self._noise = self.declare_parameter("noise", 0.0).value
        self._reports_available = self.declare_parameter("reports_available", True).value
        self._counter_errors = self.declare_parameter("counter_errors", [0, 0, 0]).value
        available = self.declare_parameter("available_mw", 0.27).value
        responses = self.declare_parameter("response", [0.0, 0.0, 0.0]).value
        delays = self.declare_parameter("delay", [0, 0, 0]).value
        self._inverters = [Inverter(available, *it) for it in zip(responses, delays, strict=True)]
        is_best_effort = self.declare_parameter("best_effort", False).value
        qos = qos_profile_sensor_data if is_best_effort else 10
        self._measurements = []
        for agent, inverter in zip(AGENTS, self._inverters, strict=True):
            self._measurements.append(
                self.create_publisher(Measurement, f"{agent}/measurement", qos)
            )
            self.create_subscription(Setpoint, f"{agent}/setpoint", inverter.obey, 10)
        self._random = random.Random(self.declare_parameter("seed", 0).value)
        self._step = self._samples = 0
        self._wander = 0.0
        self.create_timer(self._period, self._measure)

    def _measure(self) -> None:
        # The clock gives the step, so that it goes on rising after a restart.
        self._step = max(self._step + 1, int(time.time() / self._period) - 1)
        self._samples += 1
        noise = partial(self._random.gauss, 0, self._noise)
        self._wander = PERSISTENCE * self._wander + noise()
        is_down = self._noise and self._samples // TAP_SAMPLES % 2
        voltage = 1.01 + self._wander - (TAP_STEP if is_down else 0)
        for inverter in self._inverters:
            inverter.advance()
        for section, inverter in enumerate(self._inverters):
            voltage += sum(RESISTANCE * it.p + REACTANCE * it.q for it in self._inverters[section:])
            measurement = Measurement(
                step=self._step + self._counter_errors[section],
                inputs=[inverter.p + noise(), inverter.q + noise()],
                outputs=[voltage + noise()],
                reference=[inverter.available] if self._reports_available else [],
            )
            self._measurements[section].publish(measurement)


def main() -> None:
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Line())


if __name__ == "__main__":
    main()
