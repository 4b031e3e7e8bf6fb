"""Inside someone else's ROS system: namespaces, parameters, clocks, pace and exits."""

import os
import signal
import sys

import numpy as np
import pytest
from rcl_interfaces.msg import Log
from rcl_interfaces.srv import GetParameters
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from support import EXAMPLES, UNDRAWN, plan_for, summary_of, wait_until, without

from dmid_nodes.launching.layout import write_parameters
from dmid_nodes.msg import Measurement, Setpoint, Z
from dmid_nodes.scenario.prepare import prepare

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def test_two_teams_of_one_name_finish_beside_a_node_that_lives_on(spawn, probe, tmp_path):
    own = spawn(sys.executable, "-P", EXAMPLES / "external" / "plant_node.py")
    statuses, logs = probe.statuses(), probe.collect(Log, "/rosout", LATCHED)
    words = [*UNDRAWN, "run", "robots", "robots:=3"]
    words += ["transport:=processes", "run:=same", "hold:=true"]
    left = spawn(*words, "duration:=100", "namespace:=left", "out:=left", "processes:=2")
    right = spawn(*words, "out:=right", "--ros-args", "-r", "__ns:=/site/b", "-p", "duration:=90")

    def said():
        return " ".join(it.msg for it in logs if it.name == "site.b.robot_2.agent")

    # They are held up when they have finished, since discovery can take longer than a run.
    probe.spin_until(lambda: "Holding" in left.output and "Holding" in right.output, "both")
    names = {"left/robot_1", "site/b/robot_1", "site/b/plant"}
    probe.spin_until(lambda: names <= statuses.keys(), "their diagnostics")
    probe.spin_until(lambda: "The model is good." in said() and "Finished." in said(), "milestones")
    for team, name, duration in ((left, "left", 100), (right, "right", 90)):
        team.process.terminate()
        assert "[INFO]" not in team.finish()
        summary = summary_of(tmp_path / name)
        assert (summary["settings"]["duration"], summary["dropped_messages"]) == (duration, 0)
        assert summary["shape_error"] < 0.1 * summary["shape_error_start"]
    assert own.process.poll() is None


def test_sim_time_with_no_clock_stops_neither_deadlines_nor_signals(spawn, probe):
    setpoints = probe.collect(Setpoint, "/far/setpoint")
    scenario = EXAMPLES / "external" / "scenario.yaml"
    command = spawn(
        *UNDRAWN, "run", scenario, "startup:=1", "--ros-args", "-p", "use_sim_time:=true"
    )
    probe.wait(lambda: setpoints, "the safe setpoint")
    assert (setpoints[0].kind, list(setpoints[0].inputs)) == (Setpoint.SAFE, [0, 0])
    names = ["use_sim_time", "inputs", "team_outputs"]
    values = probe.call(GetParameters, "/far/agent/get_parameters", names=names).values
    assert values[0].bool_value
    assert values[1].string_array_value == ["p [MW]", "q [Mvar]"]
    assert values[2].string_array_value == ["near/v", "middle/v", "far/v"]
    command.process.terminate()
    assert "stopped early" in command.finish(1)


def test_a_paced_simulator_sends_each_step_once_and_publishes_its_clock(spawn, probe):
    heard, ticks = (
        probe.collect(Measurement, "/robot_1/measurement"),
        probe.collect(Clock, "/clock"),
    )
    spawn(*UNDRAWN, "run", "robots", "pace:=2", "publish_clock:=true", "use_sim_time:=true")
    probe.wait(lambda: len({it.step for it in heard}) > 6, "some steps")
    assert np.diff([it.step for it in heard[-5:]]).tolist() == [1] * 4
    assert np.diff([it.clock.sec for it in ticks[-5:]]).tolist() == [1] * 4


def test_paced_rounds_can_be_watched_and_the_last_are_held(spawn, probe):
    heard = probe.collect(Z, "/agent_1/z")
    command = spawn(*UNDRAWN, "run", "small", "pace:=1", "hold:=true")
    probe.wait(lambda: "Holding" in command.output, "the end")
    assert len({it.round for it in heard if it.kind == Z.ROUND and it.z}) > 20
    late = probe.collect(Z, "/agent_1/z", LATCHED)
    probe.wait(lambda: any(it.z for it in late), "the last rounds")


@pytest.mark.parametrize("transport", ["memory", "ros"])
def test_an_interrupted_fit_exits_with_1(spawn, tmp_path, transport):
    words = "method:=adam", "max_rounds:=1e9", "tolerance:=1e-15", "step:=1e-6", "out:=out"
    command = spawn(*UNDRAWN, "run", "small", *words, f"transport:={transport}")
    wait_until((tmp_path / "out" / "agents" / "agent_5" / "checkpoint.npz").exists, "the fit")
    command.process.send_signal(signal.SIGINT)
    assert "stopped early" in command.finish(1)


def test_a_node_reads_parameters_of_any_type_and_names_bad_ones(spawn, tmp_path):
    plan = plan_for("small", tmp_path / "out", transport="ros")
    prepare(plan)
    words = [sys.executable, "-P", "-m", "dmid_nodes.nodes.main", "--agents", "--ros-args"]
    words += ["-r", "__ns:=/agent_1", "--params-file", write_parameters(plan)]
    for bad, named in (("patiense:=5", "Did you mean 'patience'"), ("patience:=x", "a number")):
        assert named in spawn(*words, "-p", bad).finish(2)
    node = spawn(*words, "-p", "patience:=5", "-p", "peers:=[]")
    wait_until(lambda: "Fitting" in node.output or node.process.poll() is not None, "the node")
    node.process.terminate()
    node.finish()


def test_a_read_only_home_and_no_matplotlib_cost_only_the_figures(spawn, tmp_path):
    (tmp_path / "file").touch()
    environment = {k: it for k, it in os.environ.items() if k not in ("ROS_HOME", "ROS_LOG_DIR")}
    environment["HOME"] = str(tmp_path / "file" / "home")
    words = "run", "robots", "duration:=50", "peers:=[]", "out:=out"
    output = spawn(*without("matplotlib"), *words, env=environment).finish()
    assert "pip install matplotlib" in output
    assert summary_of(tmp_path / "out")["shape_error"] < 0.1
    assert "Shape error" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("module", "words", "remedy"),
    [
        ("pandapower", ["run", "ieee37"], "pip install pandapower"),
        ("yaml", ["run", "small"], "pip install pyyaml"),
        ("sklearn", ["audit", "small"], "pip install scikit-learn"),
        ("std_srvs", ["run", "small"], "transport:=memory"),
    ],
)
def test_a_missing_dependency_is_named_before_the_run(spawn, tmp_path, module, words, remedy):
    assert remedy in spawn(*without(module), *words, "out:=out").finish(2)
    assert not (tmp_path / "out").exists()


def test_without_ros_logs_are_fitted_and_the_rest_gets_a_word(spawn, tmp_path):
    dmid = without("rclpy", "dmid_nodes.msg", "pandapower")
    output = spawn(*dmid, "run", EXAMPLES / "logs" / "scenario.yaml", "out:=out").finish()
    assert "so this runs with transport:=memory" in output
    assert summary_of(tmp_path / "out")["quality"] == "good"
    assert "docs/install.md" in spawn(*dmid, "run", EXAMPLES / "external" / "scenario.yaml").finish(
        2
    )
