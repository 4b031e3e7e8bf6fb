"""A stand-in for a water main with three pumps along it, which cannot all have what they want."""

import contextlib
import random
import time

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node

from dmid_nodes.msg import Measurement, Setpoint

PUMPS = ("bakery", "brewery", "laundry")
PERIOD, DEMAND = 0.05, 8.0
# In bar: at the source, and lost in each section for each l/s.
SOURCE, LOSS = 4.0, 0.05


class Main(Node):
    def __init__(self) -> None:
        super().__init__("main")
        self._flows = dict.fromkeys(PUMPS, 0.0)
        # Starting from the clock, the step goes on rising after a restart.
        self._step = int(time.time() / PERIOD)
        self._taps = {
            it: self.create_publisher(Measurement, f"{it}/measurement", 10) for it in PUMPS
        }
        for pump in PUMPS:
            self.create_subscription(
                Setpoint, f"{pump}/setpoint", lambda it, pump=pump: self._obey(pump, it), 10
            )
        self.create_timer(PERIOD, self._measure)

    def _obey(self, pump: str, setpoint: Setpoint) -> None:
        self._flows[pump] = sum(setpoint.inputs)

    def _measure(self) -> None:
        self._step += 1
        pressure, onward = SOURCE, sum(self._flows.values())
        for pump, flow in self._flows.items():
            pressure, onward = pressure - LOSS * onward, onward - flow
            outputs = [random.gauss(pressure, 5e-4)]
            self._taps[pump].publish(
                Measurement(step=self._step, inputs=[flow], outputs=outputs, reference=[DEMAND])
            )


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Main())
