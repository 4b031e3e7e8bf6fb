"""Two teams finish in their own namespaces, and the node beside them lives on."""

import json
import sys
import tempfile
import time
import unittest
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parent))

from study_checks import DEADLINE, launch_testing

# isort: split
import rclpy
from ament_index_python import get_package_share_path
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription

from dmid_nodes.msg import Measurement


@pytest.mark.launch_test
def generate_test_description():
    folder = tempfile.TemporaryDirectory()
    file = get_package_share_path("dmid_nodes") / "examples" / "bringup" / "two_teams.launch.py"
    bringup = IncludeLaunchDescription(str(file), launch_arguments=[("results", folder.name)])
    return LaunchDescription([bringup, launch_testing.actions.ReadyToTest()]), {"folder": folder}


class TestBringup(unittest.TestCase):
    def test_both_teams_finish_and_the_own_node_lives_on(self, proc_info, folder):
        def ended():
            return [it for it in proc_info if hasattr(it, "returncode")]

        rclpy.init()
        self.addCleanup(rclpy.shutdown)
        node, heard = rclpy.create_node("launch_test"), []
        node.create_subscription(Measurement, "/far/measurement", heard.append, 10)
        deadline = time.monotonic() + DEADLINE
        while len(heard) < 3:
            self.assertLess(time.monotonic(), deadline, "the teams, or the own node after them")
            rclpy.spin_once(node, timeout_sec=0.2)
            if len(ended()) < (3 + 2) + (4 + 2):
                heard.clear()
        self.assertEqual({it.returncode for it in ended()}, {0})
        for namespace, agents in (("left", 3), ("right", 4)):
            summary = json.loads(Path(folder.name, namespace, "summary.json").read_text())
            self.assertEqual((summary["agents"], summary["failure"]), (agents, ""))
            self.assertEqual(summary["settings"]["namespace"], f"/{namespace}")
            self.assertEqual(summary["settings"]["duration"], 100)
            self.assertLess(summary["shape_error"], 0.1 * summary["shape_error_start"])
