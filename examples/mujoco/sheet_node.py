"""Four grippers on an elastic sheet in MuJoCo, as their drivers would show them to ROS.

It knows nothing of the team that learns the sheet: its sensors are noisy and best effort, each has
a rate of its own, and all messages are standard ones. It needs no display.
"""

import signal
from functools import partial
from pathlib import Path

import mujoco
import numpy as np
import rclpy
from geometry_msgs.msg import Point, Pose, PoseArray, PoseStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Header

GRIPPERS = ("south_west", "south_east", "north_east", "north_west")
# For each gripper, the vertex of the sheet that its camera watches.
MARKERS = (20, 56, 60, 24)
# In steps of the simulation, which has 50 a second.
JOINT_EVERY, MARKER_EVERY = 7, (9, 11, 13, 16)
STRETCH, TIME_CONSTANT = 1.4, 0.25
# In m.
JOINT_NOISE, MARKER_NOISE = 2e-5, 2e-4
GOAL = np.array([[-0.03, 0.08], [0.08, 0.08], [0.08, -0.02], [0.04, 0.05]])
"""Moves of the grippers that give the target shape, so that it is known to be reachable."""


class Sheet:
    def __init__(self) -> None:
        self.model = mujoco.MjModel.from_xml_path(str(Path(__file__).with_name("sheet.xml")))
        self.data = mujoco.MjData(self.model)
        self._home = STRETCH * self.data.mocap_pos[:, :2]
        self.commands = np.zeros((len(GRIPPERS), 2))

    @property
    def joints(self) -> np.ndarray:
        return self.data.mocap_pos[:, :2] - self._home

    @property
    def points(self) -> np.ndarray:
        return self.data.flexvert_xpos[:, :2].copy()

    def step(self) -> None:
        share = self.model.opt.timestep / TIME_CONSTANT
        self.data.mocap_pos[:, :2] += share * (self.commands - self.joints)
        mujoco.mj_step(self.model, self.data)

    def settled(self, commands: np.ndarray | float) -> np.ndarray:
        self.commands[:] = commands
        for _ in range(200):
            self.step()
        return self.points


class SheetNode(Node):
    def __init__(self) -> None:
        super().__init__("sheet")
        speed = self.declare_parameter("speed", 10.0).value
        self._picture = self.declare_parameter("picture", "").value
        self._sheet, self._noise = Sheet(), np.random.default_rng()
        self._targets = self._sheet.settled(GOAL)[MARKERS, :]
        self._start, self._steps = self._sheet.settled(0.0), 0
        self._errors: list[float] = []

        sensor = partial(self.create_publisher, qos_profile=qos_profile_sensor_data)
        self._joints = [sensor(JointState, f"{it}/joint_states") for it in GRIPPERS]
        self._markers = [sensor(PoseStamped, f"{it}/marker") for it in GRIPPERS]
        self._error = self.create_publisher(Float64, "shape_error", 10)
        for k, name in enumerate(GRIPPERS):
            self.create_subscription(JointState, f"{name}/command", partial(self._obey, k), 10)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        poses = [Pose(position=Point(x=x, y=y)) for x, y in self._targets.tolist()]
        self.create_publisher(PoseArray, "targets", latched).publish(PoseArray(poses=poses))
        self.create_timer(5 * self._sheet.model.opt.timestep / speed, self._advance)

    def _obey(self, gripper: int, command: JointState) -> None:
        for name, position in zip(command.name, command.position, strict=True):
            self._sheet.commands[gripper, "xy".index(name)] = position

    def _advance(self) -> None:
        for _ in range(5):
            self._sheet.step()
            self._steps += 1
            self._sense()

    def _sense(self) -> None:
        sheet = self._sheet
        header = Header(stamp=Time(seconds=sheet.data.time).to_msg(), frame_id="world")
        for k, marker in enumerate(MARKERS):
            if (self._steps + k) % JOINT_EVERY == 0:
                position = self._noise.normal(sheet.joints[k], JOINT_NOISE).tolist()
                state = JointState(header=header, name=["x", "y"], position=position)
                self._joints[k].publish(state)
            if self._steps % MARKER_EVERY[k] == 0:
                x, y = self._noise.normal(sheet.points[marker], MARKER_NOISE).tolist()
                pose = Pose(position=Point(x=x, y=y))
                self._markers[k].publish(PoseStamped(header=header, pose=pose))
        if self._steps % 50 == 1:
            gaps = sheet.points[MARKERS, :] - self._targets
            self._errors.append(float(np.sqrt(np.mean(np.sum(gaps**2, axis=1)))))
            self._error.publish(Float64(data=self._errors[-1]))

    def conclude(self) -> None:
        if self._errors:
            print(f"Shape error: {1e3 * self._errors[0]:.1f} mm to {1e3 * self._errors[-1]:.2f} mm")
        if self._errors and self._picture and Path(self._picture).parent.is_dir():
            from picture import draw

            shapes = {"before": self._start, "after": self._sheet.points}
            draw(self._picture, shapes, MARKERS, self._targets, self._errors)


def main() -> None:
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node, signals = SheetNode(), []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    executor = rclpy.get_global_executor()
    executor.add_node(node)
    while not signals:
        executor.spin_once(timeout_sec=0.1)
    node.conclude()


if __name__ == "__main__":
    main()
