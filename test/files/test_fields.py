import pytest
from geometry_msgs.msg import PoseArray, PoseStamped, Twist
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float32MultiArray, Int32
from support import plan_for, write_scenario

from dmid_nodes.errors import InputError
from dmid_nodes.files import fields
from dmid_nodes.scenario.prepare import prepare


@pytest.mark.parametrize(
    ("kind", "field"),
    [
        (PoseStamped, "pose.position.y"),
        (PoseArray, "poses[2].orientation.w"),
        (JointState, "effort[left arm.elbow]"),
        (Imu, "orientation_covariance[8]"),
        (Float32MultiArray, "data[0]"),
        (Int32, "data"),
        (Twist, "angular.z"),
    ],
)
def test_what_is_written_is_read_back(kind, field):
    fields.write(message := kind(), field, 3.0)
    assert fields.read(message, field) == (3.0, 0)


def test_a_joint_is_found_by_its_name_wherever_it_stands():
    state = JointState(name=["b", "a"], position=[1.0, 2.0])
    state.header.stamp.sec = 7
    assert fields.read(state, "position[a]") == (2.0, 7 * 10**9)
    for absent in ("position[c]", "velocity[a]"):
        with pytest.raises(fields.AbsentError):
            fields.read(state, absent)


def arm(name, **changes):
    own = {"topic": f"{name}/pose", "field": "pose.position.x", "type": "geometry_msgs/PoseStamped"}
    command = {"topic": f"{name}/command", "field": "data[0]", "type": "std_msgs/Float64MultiArray"}
    signal = own | {"command": command | changes.pop("command", {})} | changes
    return {"limit": 1, "inputs": {"x": signal}, "outputs": {"y": own | {"target": 0.5}}}


def command_in(kind, **more):
    return {"command": {"type": f"std_msgs/{kind}", "field": "data"} | more}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"field": "pose.positon.x"}, "Did you mean 'position'"),
        ({"field": "pose.position"}, "not one number"),
        ({"field": "pose..x"}, "is no field"),
        ({"field": "pose[0]"}, "not an array"),
        ({"type": "nav_msgz/Odometry"}, "not installed"),
        ({"topic": "a b"}, "no topic name"),
        ({"scale": 0}, "cannot be 0"),
        ({"command": {"topic": "/a/command", "field": "data[1]"}}, "Several agents command"),
        ({"command": {"field": "data[1]"}}, r"would set data\[0\] to zero"),
        ({"command": {"field": "layout"}}, "cannot hold.*with the fields dim, data_offset"),
        (command_in("UInt8"), "x cannot be commanded to -1.*holds 0 to 255"),
        (command_in("Bool"), "holds 0 to 1"),
        (command_in("Int8", scale=1 / 128), "x cannot be commanded to 1.*holds -128 to 127"),
        (command_in("Int8", scale=10, offset=5), "none of them is within the range of x"),
        (command_in("Int16", release=40_000), "commanded to 40000"),
        (command_in("Int16MultiArray", field="data[0]", scale=1e-5), "holds -32768 to 32767"),
    ],
)
def test_a_bad_binding_is_refused_before_the_run(tmp_path, changes, words):
    agents = {"a": arm("a"), "b": arm("b", **changes)}
    scenario = write_scenario(tmp_path, plant={"kind": "external", "period": 0.1}, agents=agents)
    with pytest.raises(InputError, match=words):
        prepare(plan_for(scenario, tmp_path / "out", transport="ros"))
