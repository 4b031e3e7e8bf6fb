"""Real nodes over real DDS, on this machine's loopback."""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import DescribeParameters, GetParameters
from support import (
    DMID,
    EXAMPLES,
    UNDRAWN,
    central,
    error,
    plan_for,
    random_team,
    saved_matrix,
    simulate,
    summary_of,
    wait_until,
    write_logs,
)
from visualization_msgs.msg import MarkerArray

from dmid_nodes.msg import Measurement, Z
from dmid_nodes.plants.logs.small_system import small_example

EVERY_NODE_HAS = {"/parameter_events", "/rosout"}


def test_the_three_transports_give_the_same_models_even_at_once(spawn, tmp_path):
    words = *UNDRAWN, "run", "small", "mask:=0", "noise:=0.1"
    transports = ["processes", "ros", "memory"]
    commands = [spawn(*words, f"transport:={it}", f"out:={it}") for it in transports]
    other = spawn(*UNDRAWN, "run", "small", "seed:=5", "out:=other", "hold:=true")
    for command in commands:
        command.finish()
    models = [saved_matrix(tmp_path / it) for it in transports]
    assert np.array_equal(models[0], models[1])
    assert np.array_equal(models[0], models[2])
    system = small_example(0, 0.1)
    assert error(models[0], central(system.inputs, system.outputs)) < 1e-5

    wait_until(lambda: "Holding" in other.output, "the other run")
    other.process.terminate()
    other.finish()
    assert error(saved_matrix(tmp_path / "other"), small_example(5).matrix) < 1e-5


def test_ieee37_in_processes_regulates_and_shows_only_its_contract(spawn, probe, tmp_path):
    options = {"duration": 150, "control": "online", "refresh": 140, "mask": 0}
    words = [f"{name}:={value}" for name, value in options.items()]
    words += ["transport:=processes", "processes:=3", "hold:=1", "out:=ros"]
    command = spawn(*UNDRAWN, "run", "ieee37", *words)
    wait_until(lambda: "Holding" in command.output, "the study")

    node, team = probe.node, plan_for("ieee37", tmp_path / "unused").team
    probe.wait(lambda: node.get_node_names().count("agent") == 18, "all agents")
    for name, neighbours in zip(team.namespaces, team.graph.neighbours, strict=True):
        heard = {f"/{team.namespaces[j]}/{it}" for j in neighbours for it in ("z", "duals")}
        said = {f"/{name}/{it}" for it in ("z", "duals", "setpoint")} | {"/diagnostics"}
        for query, allowed in (
            (node.get_publisher_names_and_types_by_node, said | EVERY_NODE_HAS),
            (node.get_subscriber_names_and_types_by_node, heard | {f"/{name}/measurement"}),
        ):

            def topics(query=query, name=name):
                return {topic for topic, _ in query("agent", f"/{name}")}

            probe.wait(lambda allowed=allowed: topics() >= allowed, "discovery")
            assert topics() == allowed
        services = node.get_service_names_and_types_by_node("agent", f"/{name}")
        own = {it for it, _ in services if "parameter" not in it and "type_description" not in it}
        assert own <= {f"/{name}/{it}" for it in ("pause", "resume", "relearn")}

    names = ["method", "neighbours"]
    values = probe.call(GetParameters, "/bus_736/agent/get_parameters", names=names).values
    assert values[0].string_value == "accelerated"
    assert "/bus_710" in values[1].string_array_value
    about = probe.call(DescribeParameters, "/bus_736/agent/describe_parameters", names=names)
    assert all(it.description and it.read_only for it in about.descriptors)

    command.process.terminate()
    command.finish()
    assert not command.members()
    memory = simulate("ieee37", tmp_path / "memory", **options)
    assert np.array_equal(saved_matrix(tmp_path / "ros"), saved_matrix(tmp_path / "memory"))
    assert summary_of(tmp_path / "ros")["violation"] == memory["violation"]
    assert memory["study"].voltages[0].max() > 1.06 > 1.052 > memory["study"].voltages[-50:].max()


def test_the_village_in_processes_holds_its_transformer_from_a_cold_start(spawn, tmp_path):
    words = "start:=12:00", "duration:=150", "transport:=processes", "processes:=3", "out:=out"
    spawn(*DMID, "run", "village", *words).finish()
    summary = summary_of(out := tmp_path / "out")
    assert summary["converged"] and summary["loading_max_uncontrolled"] > 1.25
    assert np.loadtxt(out / "loading.csv", delimiter=",", skiprows=1)[20:, 1].max() < 1.1
    assert {"loading", "devices"} <= {it.stem for it in (out / "figures").iterdir()}


def test_robots_publish_markers_and_their_report_has_an_animation(spawn, probe, tmp_path):
    markers = probe.collect(MarkerArray, "/markers")
    command = spawn(
        *DMID, "run", "robots", "transport:=processes", "duration:=100", "hold:=1", "out:=out"
    )
    probe.wait(lambda: markers and "Holding" in command.output, "markers and the end")
    assert {it.ns: len(it.points) for it in markers[-1].markers}.items() >= {
        "robots": 4,
        "targets": 8,
    }.items()
    summary = summary_of(tmp_path / "out")
    assert summary["shape_error"] < 0.05 * summary["shape_error_start"]
    assert "data:image/gif" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("number", "whole_group"), [(signal.SIGINT, True), (signal.SIGTERM, False)]
)
def test_a_signal_keeps_the_results_and_leaves_no_orphan(
    spawn, probe, tmp_path, number, whole_group
):
    measurements = probe.collect(Measurement, "/robot_1/measurement")
    words = "transport:=processes", "processes:=2", "duration:=100000", "pace:=50", "out:=out"
    command = spawn(*UNDRAWN, "run", "robots", *words)
    probe.wait(lambda: measurements and measurements[-1].step > 10, "control")
    (os.killpg if whole_group else os.kill)(command.process.pid, number)
    assert "stopped early" in command.finish(1)
    assert not command.members()
    assert summary_of(tmp_path / "out")["converged"]
    assert len((tmp_path / "out" / "markers.csv").read_text().splitlines()) > 10


def test_nodes_end_when_their_launcher_is_killed(spawn, probe, tmp_path):
    rounds = probe.collect(Z, "/agent_1/z")
    command = spawn(
        *DMID, "run", "small", "transport:=processes", "method:=adam", "max_rounds:=1e9", "out:=out"
    )
    probe.wait(lambda: rounds and rounds[-1].round > 100, "the fit")
    command.process.kill()
    wait_until(lambda: not command.members(), "the nodes to end")
    assert saved_matrix(tmp_path / "out").any()


@pytest.mark.parametrize("method", ["accelerated", "masked"])
def test_an_agent_killed_mid_fit_rejoins(spawn, probe, tmp_path, method):
    messages = probe.collect(Z, "/agent_3/z")
    delay = {"accelerated": 0.03, "masked": 0.7}[method]
    words = *UNDRAWN, "run", "small", f"method:={method}", f"delay:={delay}", "noise:=0.1"
    victim = spawn(*words, "agents:=agent_3", "out:=one")
    # Discovery can take longer than the whole fit.
    probe.wait(lambda: messages, "the victim's roll call")
    rest = spawn(*words, "agents:=agent_1,agent_2,agent_4,agent_5", "out:=rest")
    probe.wait(lambda: any(it.kind == Z.ROUND for it in messages), "the fit")
    victim.process.kill()
    victim.process.wait()
    assert not (tmp_path / "one" / "models").exists()
    spawn(*words, "agents:=agent_3", "out:=one").finish()
    rest.finish()
    system = small_example(0, 0.1)
    truth = central(system.inputs, system.outputs)
    assert error(saved_matrix(tmp_path / "one", tmp_path / "rest"), truth) < 1e-5


def test_a_silent_agent_is_named_on_diagnostics_and_in_the_log(spawn, probe):
    reports = probe.collect(DiagnosticArray, "/diagnostics")
    words = "agents:=agent_1,agent_2,agent_3,agent_4", "patience:=1", "startup:=2", "hold:=1"
    command = spawn(*UNDRAWN, "run", "small", *words, "loss:=0.1")
    probe.wait(
        lambda: any("agent_5 is silent" in it.status[0].message for it in reports), "the name"
    )
    wait_until(lambda: "Holding" in command.output, "the end")
    assert "[WARN]" in command.output
    assert "without agent_5, whose inputs are unmodelled" in command.output


def test_an_external_plant_on_the_wall_clock(spawn, probe, tmp_path):
    far = probe.collect(Measurement, "/far/measurement")
    folder = EXAMPLES / "external"
    spawn(sys.executable, "-P", folder / "plant_node.py", "--ros-args", "-p", "period:=0.03")
    probe.wait(lambda: far, "the plant")
    assert far[0].outputs[0] > 1.07
    command = spawn(*DMID, "run", folder / "scenario.yaml", "duration:=100000", "out:=out")
    probe.wait((tmp_path / "out" / "models" / "far.csv").exists, "the model")
    learned = len(far)
    probe.wait(lambda: len(far) > learned + 20, "control with it")
    probe.wait(lambda: all(1.045 < it.outputs[0] < 1.05 for it in far[-20:]), "regulation")
    command.process.terminate()
    assert "Converged" in command.finish(1)


@pytest.mark.alone
def test_40_agents_with_a_process_each_pass_the_limit_of_local_discovery(spawn, tmp_path):
    inputs, outputs = random_team(0, [1] * 40, [1] * 40, 90)
    scenario = write_logs(tmp_path, inputs, outputs)
    words = "transport:=processes", "method:=masked", "startup:=200", "out:=out"
    spawn(*UNDRAWN, "run", scenario, *words).finish()
    assert error(saved_matrix(tmp_path / "out"), central(inputs, outputs)) < 1e-5


def test_agents_share_processes(spawn, tmp_path):
    command = spawn(
        *UNDRAWN, "run", "small", "transport:=processes", "processes:=2", "hold:=1", "out:=out"
    )
    wait_until(lambda: "Holding" in command.output, "the study")
    assert len(command.members()) == 1 + 2
    # Fast DDS's type lookup, which can crash, would run in threads named dds.tls.
    threads = set()
    for pid in command.members():
        for task in Path(f"/proc/{pid}/task").iterdir():
            with suppress(FileNotFoundError, ProcessLookupError):
                threads.add((task / "comm").read_text()[:7])
    assert {"dds.ev.", "dds.tls"} & threads == {"dds.ev."}
    assert error(saved_matrix(tmp_path / "out"), small_example(0).matrix) < 1e-5
