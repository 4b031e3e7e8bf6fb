"""The MuJoCo example, live and from a bag of the same run."""

import sys

import numpy as np
import yaml
from bags import write_bag
from geometry_msgs.msg import PoseStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64
from support import EXAMPLES, error, saved_matrix, simulate, summary_of, write_scenario

FOLDER = EXAMPLES / "mujoco"


def test_the_physics_knows_nothing_of_the_package():
    assert "dmid_nodes" not in (FOLDER / "sheet_node.py").read_text()


def test_the_sheet_is_shaped_and_its_bag_gives_the_same_model(spawn, probe, tmp_path):
    agents = yaml.safe_load((FOLDER / "scenario.yaml").read_text())["agents"]
    qos = QoSProfile(depth=500, reliability=ReliabilityPolicy.BEST_EFFORT)
    heard = {
        f"/lab/{name}/{topic}": probe.collect(kind, f"/lab/{name}/{topic}", qos)
        for name in agents
        for topic, kind in (("joint_states", JointState), ("marker", PoseStamped))
    }
    errors = probe.collect(Float64, "/lab/shape_error")
    command = spawn(sys.executable, FOLDER / "run.py", "out:=live", "namespace:=lab", "speed:=20")
    probe.spin_until(lambda: command.process.poll() is not None, "the run")
    command.finish()
    assert errors[-1].data < 0.1 * errors[0].data
    assert (tmp_path / "live" / "sheet.png").exists()

    records = [(topic, k, it) for topic, own in heard.items() for k, it in enumerate(own)]
    bag = write_bag(tmp_path / "bag", sorted(records, key=lambda it: it[1]))
    logs = {
        name: {"log": str(bag), "inputs": it["inputs"], "outputs": it["outputs"]}
        for name, it in agents.items()
    }
    plant = {"kind": "logs", "period": 1}
    scenario = write_scenario(tmp_path, plant=plant, agents=logs, features="differences")
    offline, live = simulate(scenario, tmp_path / "bagged"), summary_of(tmp_path / "live")
    gap = error(saved_matrix(tmp_path / "bagged"), saved_matrix(tmp_path / "live"))
    assert live["quality"] == offline["quality"] == "good", offline["warnings"]
    assert gap < np.hypot(live["uncertainty"], offline["uncertainty"])
