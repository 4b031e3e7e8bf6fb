"""Inverters whose drivers have topics, types and units of their own."""

from functools import partial

import pytest
from geometry_msgs.msg import Vector3
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Float32, Float64MultiArray
from std_srvs.srv import Trigger
from support import DMID, write_scenario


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
    spawn(*DMID, "run", scenario, "control:=volt-var", "namespace:=site")
    probe.spin_until(lambda: len(commands) > 30, "commands")
    assert commands[-1].data == pytest.approx([6000, -0.22 * 10_000], rel=1e-3)
    assert probe.call(Trigger, "/site/a/pause").success
    probe.spin_until(lambda: list(commands[-1].data) == pytest.approx([10_000, 0]), "the release")
    assert not probe.call(Trigger, "/site/a/relearn").success
    probe.spin_until(lambda: "Did you mean 'data'" in statuses["site/b"].message, "the field")
