"""What each kind of process must not load. `make lint` checks the direction of imports."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("dmid_nodes.identification", "rclpy pandapower matplotlib"),
        ("dmid_nodes", "numpy"),
        ("dmid_nodes.devices, dmid_nodes.control", "rclpy pandapower scipy"),
        ("dmid_nodes.api", "rclpy pandapower"),
        ("dmid_nodes.commands.run", "rclpy pandapower"),
        ("dmid_nodes.nodes.agent", "pandapower matplotlib pandas scipy"),
    ],
)
def test_heavy_packages_stay_out(module, unwanted):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-P", "-c", code], text=True).split()
    assert not set(unwanted.split()) & set(loaded)
