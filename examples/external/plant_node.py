"""A stand-in for three real inverters on a line. Of dmid_nodes it needs only the messages.

python plant_node.py --ros-args -p period:=0.05
"""

import contextlib
from functools import partial

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node

from dmid_nodes.msg import Measurement, Setpoint

AGENTS = ("near", "middle", "far")
AVAILABLE_MW = 0.27
# Of each section of the line, in pu per MW and per Mvar.
RESISTANCE, REACTANCE = 0.04, 0.03
# A device must look after itself when its agent falls silent.
WATCHDOG_STEPS = 20


class Inverters(Node):
    def __init__(self) -> None:
        super().__init__("inverters")
        self._step = 0
        self._commands: dict[str, tuple[int, list[float]]] = {}
        self._measurements = {}
        for agent in AGENTS:
            self._measurements[agent] = self.create_publisher(
                Measurement, f"{agent}/measurement", 10
            )
            self.create_subscription(Setpoint, f"{agent}/setpoint", partial(self._obey, agent), 10)
        self.create_timer(self.declare_parameter("period", 1.0).value, self._measure)

    def _obey(self, agent: str, setpoint: Setpoint) -> None:
        self._commands[agent] = self._step, list(setpoint.inputs)

    def _powers(self, agent: str) -> list[float]:
        commanded_at, command = self._commands.get(agent, (0, []))
        if not command or self._step - commanded_at > WATCHDOG_STEPS:
            return [AVAILABLE_MW, 0.0]
        return [min(command[0], AVAILABLE_MW), command[1]]

    def _measure(self) -> None:
        self._step += 1
        powers = [self._powers(agent) for agent in AGENTS]
        voltage = 1.01
        for section, agent in enumerate(AGENTS):
            voltage += sum(RESISTANCE * p + REACTANCE * q for p, q in powers[section:])
            measurement = Measurement(
                step=self._step, inputs=powers[section], outputs=[voltage], reference=[AVAILABLE_MW]
            )
            self._measurements[agent].publish(measurement)


def main() -> None:
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Inverters())


if __name__ == "__main__":
    main()
