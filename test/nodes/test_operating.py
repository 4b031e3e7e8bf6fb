"""An external team over real DDS: its services, and its members' deaths and returns."""

import sys

from rclpy.qos import qos_profile_sensor_data
from std_srvs.srv import Trigger
from support import EXAMPLES, UNDRAWN

from dmid_nodes.msg import Measurement, Setpoint

FOLDER, AGENTS = EXAMPLES / "external", ("near", "middle", "far")
PLANT = sys.executable, "-P", FOLDER / "plant_node.py", "--ros-args", "-p", "period:=0.02"


def value(status, key):
    return next((it.value for it in status.values if it.key == key), "")


def test_a_team_on_best_effort_sensors_is_paused_resumed_and_taught_afresh(spawn, probe):
    statuses, far = probe.statuses(), probe.collect(Setpoint, "/far/setpoint")
    spawn(*PLANT, "-p", "best_effort:=true")
    spawn(*UNDRAWN, "run", FOLDER / "scenario.yaml", "paused:=true", "duration:=100000")

    def all_say(text):
        probe.spin_until(lambda: all(text in statuses[it].message for it in AGENTS), text)

    def kinds_from_now():
        last = far[-1].step + 25
        probe.spin_until(lambda: far[-1].step > last + 20, "setpoints")
        return {it.kind for it in far if it.step > last}

    probe.spin_until(lambda: len(far) > 30 and statuses.keys() >= set(AGENTS), "the team")
    assert {it.kind for it in far} == {Setpoint.RELEASE}
    assert value(statuses["far"], "outputs") == "v [pu]"
    assert all(probe.call(Trigger, f"/{it}/resume").success for it in AGENTS)
    all_say("Controlling")
    assert probe.call(Trigger, "/far/pause").success
    assert kinds_from_now() == {Setpoint.RELEASE}
    assert "Controlling" in statuses["near"].message
    assert probe.call(Trigger, "/far/resume").success
    assert kinds_from_now() == {Setpoint.COMMAND}
    assert probe.call(Trigger, "/near/relearn").success
    all_say("Collecting")
    all_say("Controlling")


def test_an_agent_killed_under_control_is_named_and_comes_back_to_the_same_count(spawn, probe):
    statuses = probe.statuses()
    heard = probe.collect(Measurement, "/far/measurement", qos_profile_sensor_data)
    plant = spawn(*PLANT)
    words = *UNDRAWN, "run", FOLDER / "scenario.yaml", "duration:=100000", "patience:=3"
    rest = spawn(*words, "agents:=near,middle", "out:=rest")
    victim = spawn(*words, "agents:=far", "out:=far")
    probe.spin_until(lambda: "far" in statuses and "Controlling" in statuses["far"].message, "far")
    count = int(value(statuses["far"], "step"))
    victim.process.kill()
    probe.spin_until(lambda: "far is silent" in statuses["far"].message, "its name")
    assert statuses["far"].level == b"\x02"
    assert "far is silent" in rest.output

    plant.process.kill()
    plant.process.wait()
    before = len(heard)
    spawn(*PLANT)
    spawn(*words, "agents:=far", "out:=far")
    probe.spin_until(lambda: "Controlling" in statuses["far"].message, "its return")
    assert int(value(statuses["far"], "step")) > count + 100
    probe.spin_until(lambda: len(heard) > before + 10, "the plant's return")
    assert heard[before + 5].step > heard[before - 1].step
