"""Agents that reach their devices over SunSpec Modbus, from `dmid run` to the registers."""

import csv
import json
import signal
import sys

import pytest
from sunspec_rig import made_up
from support import DMID, EXAMPLES, UNDRAWN, summary_of, wait_until, write_scenario

from benchmarks.inverters import on_free_ports
from dmid_nodes.drivers.sunspec.writer import TIMER
from dmid_nodes.msg import Measurement, Setpoint
from dmid_nodes.plants.grid.emulation import maps
from dmid_nodes.process import NOT_CONVERGED

HIGH = [1.08 * 230] * 3


@pytest.fixture
def rigs(serve):
    """Both voltages are too high, so each agent's own rule absorbs reactive power."""
    rigs = {"old": serve(made_up()), "new": serve(made_up(maps.series_700))}
    for rig in rigs.values():
        maps.show(rig.with_timers().memory, 8000, 0, HIGH)
    return rigs


def scenario_for(folder, rigs, **keys):
    agents = {name: {"sunspec": it.keys(volts=230, **keys)} for name, it in rigs.items()}
    return write_scenario(
        folder, version=2, plant={"kind": "external", "period": 0.25}, agents=agents
    )


def wait_for_commands(rigs):
    wait_until(lambda: all((it.firmware.var or 0) < 0 for it in rigs.values()), "commands")


def test_by_default_it_logs_shows_its_commands_and_writes_nothing(rigs, spawn, probe, tmp_path):
    readings = probe.collect(Measurement, "/old/measurement")
    commands = probe.collect(Setpoint, "/old/setpoint")
    run = spawn(*UNDRAWN, "run", scenario_for(tmp_path, rigs), "out:=out")
    probe.spin_until(lambda: len(readings) > 5 and len(commands) > 5, "samples")
    run.process.terminate()
    assert "No device has write: true" in run.finish(1)
    assert list(readings[-1].outputs) == pytest.approx([1.08] * 3)
    assert commands[-1].inputs[1] < 0
    with (tmp_path / "out" / "agents" / "new" / "log.csv").open() as file:
        *_, last = csv.DictReader(file)
    assert (float(last["p"]), float(last["va"])) == (0.008, 1.08)
    assert float(last["q_command"]) < 0
    assert [it.writes for it in rigs.values()] == [[], []]


def test_one_inverter_alone_can_be_read(rigs, spawn, tmp_path):
    spawn(
        *UNDRAWN, "run", scenario_for(tmp_path, {"old": rigs["old"]}), "out:=out", "duration:=3"
    ).finish()
    assert len((tmp_path / "out" / "agents" / "old" / "log.csv").read_text().splitlines()) > 3


@pytest.mark.parametrize("transport", ["ros", "processes"])
def test_after_sigterm_every_device_is_as_it_was_found(rigs, spawn, tmp_path, transport):
    scenario = scenario_for(tmp_path, rigs, write=True)
    run = spawn(*DMID, "run", scenario, "out:=out", f"transport:={transport}")
    wait_for_commands(rigs)
    run.process.terminate()
    run.finish(1)
    assert [it.changed for it in rigs.values()] == [set(), set()]
    counts = {name: len(it.writes) for name, it in rigs.items()}
    assert summary_of(tmp_path / "out")["writes"] == counts


def test_after_sigkill_timers_revert_and_the_next_run_restores(rigs, spawn, tmp_path):
    scenario = scenario_for(tmp_path, rigs, write=True)
    run = spawn(*UNDRAWN, "run", scenario, "out:=first")
    wait_for_commands(rigs)
    run.process.send_signal(signal.SIGKILL)
    wait_until(lambda: not any(it.clients for it in rigs.values()), "the connections to close")
    for rig in rigs.values():
        rig.firmware.advance(TIMER)
        assert rig.firmware.limit in (None, 1) and not rig.firmware.var
        assert rig.changed
    run = spawn(*UNDRAWN, "run", scenario, "out:=second", "paused:=true")
    wait_until(lambda: not any(it.changed for it in rigs.values()), "the first settings")


def test_a_device_that_stalls_or_sleeps_is_named_and_holds_nobody_up(
    rigs, serve, spawn, probe, tmp_path
):
    rigs["night"] = serve(made_up())
    maps.show(rigs["night"].memory, 0, 0, [0] * 3)
    statuses, commands = probe.statuses(), probe.collect(Setpoint, "/new/setpoint")
    spawn(*UNDRAWN, "run", scenario_for(tmp_path, rigs, write=True, timeout=60))
    wait_for_commands({"old": rigs["old"]})
    rigs["old"].delay, before = 600, len(commands)
    probe.spin_until(lambda: len(commands) > before + 10, "the other agent's commands")
    named = f"old at {rigs['old'].address}"
    probe.spin_until(lambda: "old" in statuses and named in statuses["old"].message, "the stall")
    probe.spin_until(lambda: "night is asleep" in statuses["night"].message, "the sleep")
    assert rigs["night"].writes == []
    rigs["old"].stop()


def test_the_example_relieves_the_feeder_and_leaves_it_as_it_was(spawn, tmp_path):
    """Its first ten minutes, which are before any model. benchmarks/inverters.py has whole runs."""
    words = f"scenario:={on_free_ports(tmp_path)}", "out:=out", "start:=12:00", "duration:=1"
    spawn(sys.executable, EXAMPLES / "inverters" / "run.py", *words).finish(NOT_CONVERGED)
    scores = json.loads((tmp_path / "out" / "feeder.json").read_text())
    assert (scores["trips"], scores["not_as_found"]) == (0, [])
    for key, share in (("violation", 0.05), ("overload_kvah", 0.3)):
        assert scores["whole_run"][key] < share * scores["whole_run"][f"{key}_uncontrolled"]
