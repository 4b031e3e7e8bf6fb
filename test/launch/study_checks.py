"""What the launch tests share. They need a ROS installation, and skip without one."""

import json
import os
import tempfile
import time
import unittest
from pathlib import Path

import pytest

pytest.importorskip(
    "launch_ros",
    reason="launch_ros comes only with a ROS installation; test/nodes checks the same without it",
)

import launch_testing.actions
import launch_testing.asserts
import rclpy
from ament_index_python import get_package_share_path
from diagnostic_msgs.msg import DiagnosticArray
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
DEADLINE = 300


def held_study(scenario, **arguments):
    """Launches the installed file, and keeps its nodes up until the tests are through."""
    folder = tempfile.TemporaryDirectory()
    out = Path(folder.name) / "out"
    arguments |= {"hold": "true", "out": str(out), "run": Path(folder.name).name}
    file = get_package_share_path("dmid_nodes") / "launch" / f"{scenario}.launch.py"
    study = IncludeLaunchDescription(str(file), launch_arguments=arguments.items())
    description = LaunchDescription([study, launch_testing.actions.ReadyToTest()])
    return description, {"out": out, "folder": folder}


class StudyCase(unittest.TestCase):
    def wait_for_end(self, out):
        """Returns summary.json, and each agent's last word on /diagnostics."""
        statuses = {}

        def hear(message):
            for status in message.status:
                if status.hardware_id == out.parent.name and status.name != "dmid: plant":
                    statuses[status.name] = {pair.key: pair.value for pair in status.values}

        def ended():
            if not (out / "summary.json").exists():
                return False
            agents = json.loads((out / "summary.json").read_text())["agents"]
            return sum(values["done"] == "True" for values in statuses.values()) == agents

        rclpy.init()
        try:
            node = rclpy.create_node("launch_test")
            node.create_subscription(DiagnosticArray, "/diagnostics", hear, 100)
            deadline = time.monotonic() + DEADLINE
            while not ended():
                self.assertLess(time.monotonic(), deadline, f"the study did not end: {statuses}")
                rclpy.spin_once(node, timeout_sec=0.2)
        finally:
            rclpy.shutdown()
        return json.loads((out / "summary.json").read_text()), statuses


def assert_clean_exits(proc_info):
    launch_testing.asserts.assertExitCodes(proc_info)
