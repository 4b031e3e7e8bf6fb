"""Inverters whose drivers have topics, types and units of their own."""

from functools import partial

import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Vector3
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float32, Float64, Float64MultiArray, Header, Int8, Int32
from std_srvs.srv import Trigger
from support import UNDRAWN, write_scenario

from dmid_nodes.msg import Setpoint


def inverter(name, voltage_field):
    def power(field, place):
        command = {"topic": f"{name}/command", "field": f"data[{place}]"}
        return {"topic": f"{name}/watts", "field": field, "scale": 1e-6, "command": command}

    return {
        "rating_kva": 10,
        "inputs": {"q": power("y", 1), "p": power("x", 0)},
        "outputs": {"v": {"topic": f"/{name}/volts", "field": voltage_field, "scale": 1 / 230}},
        "available": {"topic": f"{name}/watts", "field": "z"},
    }


def test_units_are_converted_a_pause_releases_and_a_wrong_field_is_named(spawn, probe, tmp_path):
    agents = {"a": inverter("a", "data"), "b": inverter("b", "date")}
    scenario = write_scenario(tmp_path, plant={"kind": "external", "period": 0.1}, agents=agents)
    node, statuses = probe.node, probe.statuses()
    commands = probe.collect(Float64MultiArray, "/site/a/command")
    for name in agents:
        watts = node.create_publisher(Vector3, f"/site/{name}/watts", 10)
        volts = node.create_publisher(Float32, f"/{name}/volts", qos_profile_sensor_data)
        node.create_timer(0.02, partial(watts.publish, Vector3(x=6000.0, z=6000.0)))
        node.create_timer(0.03, partial(volts.publish, Float32(data=1.05 * 230)))
    spawn(*UNDRAWN, "run", scenario, "control:=volt-var", "namespace:=site")
    probe.spin_until(lambda: len(commands) > 30, "commands")
    assert commands[-1].data == pytest.approx([6000, -0.22 * 10_000], rel=1e-3)
    assert probe.call(Trigger, "/site/a/pause").success
    probe.spin_until(lambda: list(commands[-1].data) == pytest.approx([10_000, 0]), "the release")
    assert not probe.call(Trigger, "/site/a/relearn").success
    probe.spin_until(lambda: "Did you mean 'data'" in statuses["site/b"].message, "the field")


def test_a_limit_and_a_charge_come_from_topics(spawn, probe, tmp_path):
    def signal(topic, field, place=None):
        command = {"command": {"topic": "command", "field": f"data[{place}]"}}
        return {"topic": topic, "field": field, "scale": 1e-3} | ({} if place is None else command)

    shed = {
        "battery": {"kva": 10, "kwh": 13, "room": 0},
        "inputs": {"p": signal("shed", "x", 0), "q": signal("shed", "y", 1)},
        "outputs": {"v": signal("shed", "z")},
        "references": {"charge": {"topic": "percent", "field": "data", "scale": 0.01}},
    }
    mains = {
        "meter": {"export_kw": 30},
        "outputs": {"p": signal("mains", "x"), "q": signal("mains", "y")},
        "references": {"export_kw": {"topic": "limit", "field": "data"}},
    }
    plant = {"kind": "external", "period": 0.1}
    scenario = write_scenario(
        tmp_path, version=2, plant=plant, agents={"shed": shed, "mains": mains}
    )
    node, commands = probe.node, probe.collect(Float64MultiArray, "/command")
    topics = {it: node.create_publisher(Vector3, it, 10) for it in ("shed", "mains")}
    topics |= {it: node.create_publisher(Float32, it, 10) for it in ("percent", "limit")}

    def measure():
        p, q = commands[-1].data if commands else (0.0, 0.0)
        topics["shed"].publish(Vector3(x=p, y=q, z=1000 + 0.3 * p + 0.2 * q))
        topics["mains"].publish(Vector3(x=12 + p, y=q))
        topics["percent"].publish(Float32(data=50.0))
        topics["limit"].publish(Float32(data=8.0))

    node.create_timer(0.02, measure)
    spawn(*UNDRAWN, "run", scenario)
    probe.spin_until(
        lambda: len(commands) > 20 and all(-5 < it.data[0] < -3.7 for it in commands[-10:]),
        "the battery",
    )


def test_a_second_publisher_nan_and_a_reset_are_named(spawn, probe, tmp_path):
    def slider(name):
        command = {"topic": f"{name}/command", "field": "data"}
        joint = {"topic": "joints", "field": f"position[{name}]"}
        inputs, outputs = {"x": joint | {"command": command}}, {"y": joint | {"target": 0}}
        return {"limit": 1, "inputs": inputs, "outputs": outputs}

    agents = {name: slider(name) for name in "ab"}
    scenario = write_scenario(tmp_path, plant={"kind": "external", "period": 1}, agents=agents)
    node, statuses, plant = probe.node, probe.statuses(), {"second": 1000, "a": 0.0, "ghost": False}
    own, other, ghost = (node.create_publisher(JointState, "joints", 10) for _ in range(3))
    commands = probe.collect(Float64, "b/command")

    def publish():
        plant["second"] += 1
        header = Header(stamp=Time(sec=plant["second"]))
        own.publish(JointState(header=header, name=["a"], position=[plant["a"]]))
        for it in [other, ghost][: 1 + plant["ghost"]]:
            it.publish(JointState(header=header, name=["b"], position=[0.0]))

    def has(agent, kind):
        values = statuses[agent].values if agent in statuses else []
        return any(it.key == "faults" and kind in it.value for it in values)

    node.create_timer(0.02, publish)
    spawn(*UNDRAWN, "run", scenario, "duration:=100000")
    probe.spin_until(lambda: len(commands) > 30, "commands")
    plant["second"] = 1
    probe.spin_until(lambda: has("a", "clock") and has("b", "clock"), "the reset")
    assert not has("b", "second_publisher")
    plant.update(a=float("nan"), ghost=True)
    probe.spin_until(lambda: has("a", "nan") and has("b", "second_publisher"), "both faults")
    assert "(position[a] on joints)" in statuses["a"].message
    assert not has("a", "second_publisher")
    plant["ghost"] = False
    node.destroy_publisher(ghost)
    probe.spin_until(lambda: not has("b", "second_publisher"), "the end of it")


def test_commands_in_an_integer_field_are_whole_counts_to_the_agent_too(spawn, probe, tmp_path):
    def lamp(name):
        command = {"topic": f"{name}/dim", "field": "data", "scale": 0.5}
        inputs = {
            "level": {"range": [0, 30 if name == "a" else 70], "fallback": 12, "command": command}
        }
        lux = {"range": [0, 900], "topic": "lux", "field": f"data[{'ab'.index(name)}]"}
        return {"lag": 0.1, "inputs": inputs, "outputs": {"lux": lux}}

    agents, plant = {it: lamp(it) for it in "ab"}, {"kind": "external", "period": 0.1}
    scenario = write_scenario(tmp_path, version=2, plant=plant, agents=agents)
    counts, meant = probe.collect(Int32, "/a/dim"), probe.collect(Setpoint, "/a/setpoint")
    too_narrow, statuses = probe.collect(Int8, "/b/dim"), probe.statuses()
    refused = probe.collect(Setpoint, "/b/setpoint")
    lux = probe.node.create_publisher(Float64MultiArray, "lux", 10)
    probe.node.create_timer(0.02, partial(lux.publish, Float64MultiArray(data=[500.0, 500.0])))
    spawn(*UNDRAWN, "run", scenario)
    probe.spin_until(lambda: len(counts) > 30, "commands")
    assert {it.data for it in counts} >= {23, 25}
    assert {it.inputs[0] for it in meant[-20:]} <= {it / 2 for it in range(61)}
    probe.spin_until(
        lambda: "b" in statuses and "holds -128 to 127" in str(statuses["b"]), "the refusal"
    )
    probe.spin_until(lambda: len(refused) > 30, "b's samples")
    assert not too_narrow
    assert {it.inputs[0] for it in refused if it.inputs} == {12}, "it must not be probed"
