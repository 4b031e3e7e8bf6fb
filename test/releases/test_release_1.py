"""A user's program against release 1. It uses stable names alone, so it must never need a change.

stored/v1/runs holds what release 1 wrote for the commands in RUNS.
"""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters
from support import DMID, EXAMPLES, UNDRAWN, summary_of, wait_until

from dmid_nodes import msg
from dmid_nodes.errors import InputError
from dmid_nodes.files.models import Model, load_model, load_models
from dmid_nodes.identification import Features, Identification, identify

STORED = Path(__file__).parents[1] / "stored" / "v1" / "runs"
RUNS = {
    "small": ["small", "noise:=0.1"],
    "ieee37": ["ieee37", "duration:=12"],
    "robots": ["robots", "duration:=12"],
    "logs": [EXAMPLES / "logs" / "scenario.yaml", "method:=accelerated"],
}
DEFAULTS = {
    "method": "accelerated", "control": "offline", "graph": "ring", "transport": "ros",
    "features": "differences", "lags": 0, "window": 60, "refresh": 45, "probing": 0.02,
    "noise": 0.0, "duration": 300, "models": "", "irradiance": "clear", "load": "synthetic",
    "start": "13:00", "v_min": 0.95, "v_max": 1.05, "event_time": 0, "event_line": "",
    "event_factor": 2.0, "robots": 4, "tolerance": 1e-6, "max_rounds": 20_000, "step": 0.0,
    "mask": True, "seed": 0, "loss": 0.0, "delay": 0.0, "jitter": 0.0, "patience": 10.0,
    "startup": 60.0, "processes": 0, "discovery": "localhost", "peers": "", "pace": 0.0,
    "overwrite": False,
}  # fmt: skip
"""The parameters of every node of `robots`."""
MESSAGES = {
    "Duals": "uint64 run, uint64 settings, int64 step, sequence<double> values, "
    "sequence<int64> steps",
    "Measurement": "uint64 run, int64 step, sequence<double> inputs, sequence<double> outputs, "
    "sequence<double> reference",
    "Setpoint": "uint64 run, int64 step, uint8 kind, sequence<double> inputs",
    "RollCall": "int64 step, uint32 attempt, sequence<uint16> cuts, sequence<uint16> agents, "
    "sequence<uint8> cards, sequence<int64> samples",
    "Z": "uint64 run, uint64 settings, uint8 kind, uint64 fit, uint32 round, sequence<double> z, "
    "sequence<uint64> masked, sequence<uint16> awaited, sequence<dmid_nodes/RollCall, 1> roll",
}


def test_the_python_names(tmp_path):
    u = np.random.default_rng(0).standard_normal((2, 40))
    fit = identify(
        inputs=[u[0], u[1]],
        outputs=[2 * u[0] - u[1] + 7, []],
        graph=[(0, 1)],
        method="gradient",
        features=Features(kind="centred", lags=0, phi_u=None, phi_y=None),
        tolerance=1e-6,
        max_rounds=20_000,
        mask=False,
        step=None,
    )
    assert (fit.converged, fit.rounds > 0, fit.message[:9]) == (True, True, "Converged")
    assert fit.matrix == pytest.approx(np.hstack(fit.blocks))
    assert fit.matrix == pytest.approx(np.array([[2, -1]]), abs=1e-5)
    assert Identification(fit.blocks, True, "", 1).matrix.shape == (1, 2)
    assert inspect.signature(identify).parameters["method"].default == "accelerated"

    lagged = Features("differences", 1)
    assert lagged.input_names(["p"], ["v"]) == ["p", "p[-1]", "v[-1]"]
    assert [part.shape for part in lagged.apply(u[:1], u[1:])] == [(3, 38), (1, 38)]
    assert (lagged.needed(3), len(lagged.usable(np.arange(40)))) == (3, 38)

    model = load_model(path=STORED / "ieee37" / "models" / "bus_703.csv")
    same = Model(model.outputs, model.inputs, model.matrix)
    assert same.select(["bus_705/v"], ["q"], tmp_path) == model.matrix[1, 1]
    with pytest.raises(InputError) as refusal:
        load_models(folder=tmp_path)
    assert isinstance(refusal.value, ValueError)


@pytest.mark.parametrize("name", MESSAGES)
def test_the_messages(name):
    found = ", ".join(
        f"{it} {key}" for key, it in getattr(msg, name).get_fields_and_field_types().items()
    )
    # Users' drivers are built against two of them. The rest may gain fields at the end.
    assert found == MESSAGES[name] or name not in ("Measurement", "Setpoint")
    assert found.startswith(MESSAGES[name])


def test_the_messages_constants():
    order = msg.Setpoint
    assert (order.COMMAND, order.RELEASE, order.BUSY, order.SAFE) == (0, 1, 2, 3)
    assert (msg.Z.ROUND, msg.Z.ROLL, msg.Z.ASK) == (0, 1, 2)


def test_the_commands_and_arguments(spawn):
    assert all(it in spawn(*DMID, "--help").finish() for it in ("compare", "audit", "keygen"))
    listed = {
        line.split()[0] for line in spawn(*DMID, "run", "--help").finish().splitlines() if line
    }
    assert listed >= {*DEFAULTS, "agents", "run", "hold", "out"}


def test_the_parameters_and_diagnostics(spawn, probe):
    reports = probe.collect(DiagnosticArray, "/diagnostics")
    spawn(*UNDRAWN, "run", "robots", "hold:=true", "run:=pinned", "out:=out")
    values = probe.call(GetParameters, "/robot_1/agent/get_parameters", names=list(DEFAULTS)).values
    fields = {1: "bool_value", 2: "integer_value", 3: "double_value", 4: "string_value"}
    found = [getattr(it, fields[it.type]) for it in values]
    assert [(it, type(it)) for it in found] == [(it, type(it)) for it in DEFAULTS.values()]

    def said(name):
        own = [it for report in reports for it in report.status if it.name == f"dmid: {name}"]
        return {pair.key for it in own if it.hardware_id == "pinned" for pair in it.values}

    keys = {"fitting", "round", "error", "converged", "step", "dropped", "done"}
    probe.wait(lambda: said("robot_1") >= keys and "step" in said("plant"), "the diagnostics")


@pytest.mark.parametrize("kind", RUNS)
def test_a_run_gives_what_release_1_gave(spawn, tmp_path, kind):
    spawn(*UNDRAWN, "run", *RUNS[kind], "transport:=memory", "mask:=0", "out:=out").finish()
    out, stored = tmp_path / "out", STORED / kind
    new, old = load_models(out), load_models(stored)
    assert new.keys() == old.keys()
    for name, model in old.items():
        assert (new[name].inputs, new[name].outputs) == (model.inputs, model.outputs)
        # Within the fit's tolerance: another processor rounds otherwise.
        assert new[name].matrix == pytest.approx(model.matrix, abs=1e-5 * abs(model.matrix).max())
    for table in stored.glob("*.csv"):
        lines = [path.read_text().splitlines() for path in (out / table.name, table)]
        assert lines[0][0] == lines[1][0]
        found, expected = (np.loadtxt(it[1:], delimiter=",") for it in lines)
        assert found == pytest.approx(expected, abs=1e-6)

    summary, before = summary_of(out), summary_of(stored)
    assert {key: type(summary[key]) for key in before} == {k: type(it) for k, it in before.items()}
    for key in ("scenario", "agents", "converged", "failure", "fits", "samples", "dropped_rows"):
        assert summary[key] == before[key]
    assert summary["r_squared"] == pytest.approx(before["r_squared"])
    settings = {key: it for key, it in before["settings"].items() if key not in ("run", "out")}
    assert summary["settings"].items() >= settings.items()


@pytest.mark.parametrize("kind", ["ieee37", "robots"])
def test_stored_models_start_control(spawn, tmp_path, kind):
    words = f"models:={STORED / kind}", "transport:=memory", "out:=out"
    spawn(*UNDRAWN, "run", *RUNS[kind], *words).finish()
    summary, before = summary_of(tmp_path / "out"), summary_of(STORED / kind)
    score = {"ieee37": "violation", "robots": "shape_error"}[kind]
    assert summary["messages"] == 0
    assert summary[score] == pytest.approx(before[score], rel=0.3)


def test_the_models_of_an_external_run_open():
    models = load_models(STORED / "external")
    assert models["far"].matrix[-1] == pytest.approx([0.12, 0.09])
    assert json.loads((STORED / "external" / "summary.json").read_text())["converged"]


def test_an_agent_that_was_killed_rejoins_from_its_checkpoint(spawn, tmp_path):
    own = tmp_path / "out" / "agents" / "robot_2"
    own.mkdir(parents=True)
    shutil.copy(STORED / "killed" / "checkpoint.npz", own)
    command = spawn(*DMID, "run", "robots", "agents:=robot_2", "run:=kept", "out:=out")
    wait_until(lambda: "Rejoining from the checkpoint" in command.output, "the agent", 60)
