"""A user's program against release 2. It uses stable names alone, so it must never need a change.

stored/v1/release_2 holds what release 2 wrote: `site.yaml` and `keys/` from `dmid keygen`, `field/`
from that scenario, `killed/` from the same run stopped half way, and `lagged/` from examples/logs.
"""

import inspect
import json
import shutil
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import dlsim
from std_srvs.srv import Trigger
from support import DMID, EXAMPLES, UNDRAWN, plan_for, summary_of, wait_until

from dmid_nodes import msg
from dmid_nodes.errors import InputError
from dmid_nodes.files.models import load_joint_model, load_models
from dmid_nodes.identification import Features, Identification, identify

STORED = Path(__file__).parents[1] / "stored" / "v1" / "release_2"
NEW_DEFAULTS = {
    "ridge": "0.0", "outliers": "warn", "max_probing": "0.1", "conditions": "ideal",
    "objective": "paper", "namespace": "none", "use_sim_time": "false", "publish_clock": "false",
    "paused": "false",
}  # fmt: skip
"""Of the arguments that release 1 lacked."""
MESSAGES = {
    "Duals": "uint64 run, uint64 settings, int64 step, sequence<double> values, "
    "sequence<int64> steps, double lag, double reach, sequence<uint8> sealed",
    "RollCall": "int64 step, uint32 attempt, sequence<uint16> cuts, sequence<uint16> agents, "
    "sequence<uint8> cards, sequence<int64> samples, double period, double tolerance, "
    "uint64 clock, uint8 clock_kind",
    "Z": "uint64 run, uint64 settings, uint8 kind, uint64 fit, uint32 round, sequence<double> z, "
    "sequence<uint64> masked, sequence<uint16> awaited, sequence<dmid_nodes/RollCall, 1> roll, "
    "sequence<uint8> sealed",
}
EXTERNAL = "plant: {kind: external, period: 1}\nagents"
LOG_KEYS = "time, zone, period, date_order, decimal, time_unit"
SCENARIO_KEYS = {
    "plant: {kind: logs, ?: 1}": LOG_KEYS,
    "plant: {kind: logs}\nagents: {a: {?: 1}, b: {}}": f"log, inputs, outputs, key, {LOG_KEYS}",
    "plant: {kind: grid, ?: 1}": "network, buses, rating_kva, pv, measure",
    "plant: {kind: external, ?: 1}": "period",
    EXTERNAL + ": {a: {?: 1}, b: {}}": "rating_kva, inputs, outputs, limit, public_key",
    EXTERNAL + ": {a: {rating_kva: 1, inputs: {p: {topic: p}}, ?: 1}, b: {}}": "available",
    EXTERNAL + ": {a: {limit: 1, inputs: {x: {?: 1}}}, b: {}}": "topic, field, "
    "type, scale, offset, unit, command",
    EXTERNAL + ": {a: {outputs: {x: {?: 1}}}, b: {}}": "target",
}
"""Each with the keys that may stand at its question mark."""


def test_the_python_names():
    u = np.random.default_rng(0).standard_normal((2, 200))
    y = 2 * u[0] - u[1] + 7 + 0.01 * np.random.default_rng(1).standard_normal(200)
    options = {"method": "masked", "features": Features("centred")}
    fit = identify([u[0], u[1]], [y, []], ridge=1e-6, outliers="drop", **options)
    assert (fit.quality, fit.warnings) == ("good", ())
    assert 0 < fit.uncertainty < 0.01
    assert 0.999 < fit.held_out[0] < fit.r_squared[0]
    assert fit.standard_errors == pytest.approx(np.full((1, 2), 0.01 / 200**0.5), rel=0.2)
    assert fit.offset == pytest.approx([7], abs=0.01)
    assert [it.name for it in fields(Identification)][:11] == [
        *("blocks", "converged", "message", "rounds", "quality", "warnings", "uncertainty"),
        *("r_squared", "held_out", "standard_errors", "offset"),
    ]
    defaults = {name: it.default for name, it in inspect.signature(identify).parameters.items()}
    assert (defaults["ridge"], defaults["outliers"]) == (0, "warn")


def test_a_stored_model_with_lags_predicts_and_simulates():
    model = load_joint_model(folder=STORED / "lagged")
    assert (model.lags, model.sample_time, model.features) == (1, 600, "centred")
    assert (model.quality, model.offset.shape) == ("good", (2,))
    assert model.inputs == ["kitchen/heater_kw", "study/heater_kw", "weather/outside"]
    assert model.outputs == ["kitchen/temperature", "study/temperature"]
    assert (model.input_gains.shape, model.output_gains.shape) == ((2, 2, 3), (1, 2, 2))
    rest, steps = model.operating_point, np.random.default_rng(0).standard_normal((30, 3))
    steps[0] = 0
    signals = {name: rest[name] + it for name, it in zip(model.inputs, steps.T, strict=True)}
    free = model.simulate(signals=signals)
    ahead = model.predict(signals=signals | free)
    system = model.to_statespace()
    assert system._fields == ("A", "B", "C", "D", "dt")
    for name, moved in zip(model.outputs, dlsim(system, steps)[1].T, strict=True):
        assert free[name] == pytest.approx(rest[name] + moved)
        assert ahead[name][1:] == pytest.approx(free[name][1:])


@pytest.mark.parametrize("run", ["field", "lagged"])
def test_stored_models_open_whole(run):
    for name, model in load_models(STORED / run).items():
        path = STORED / run / "models" / f"{name}.csv"
        cells = np.loadtxt(path, str, delimiter=",")
        assert (model.inputs, model.outputs) == (cells[0, 1:].tolist(), cells[1:, 0].tolist())
        assert np.array_equal(model.matrix, cells[1:, 1:].astype(float))
        facts = json.loads(path.with_suffix(".json").read_text())
        del facts["version"]
        assert {key: getattr(model.facts, key) for key in facts} == facts


@pytest.mark.parametrize("name", MESSAGES)
def test_the_messages(name):
    found = getattr(msg, name).get_fields_and_field_types()
    assert ", ".join(f"{it} {key}" for key, it in found.items()).startswith(MESSAGES[name])
    assert msg.Z.SEALED == 3


def test_the_arguments(spawn):
    text = " ".join(spawn(*DMID, "run", "--help").finish().split())
    for name, default in NEW_DEFAULTS.items():
        assert text.split(f" {name} ", 1)[1].split("Default: ", 1)[1].startswith(default)
    assert all(choice in text for choice in ("volt-var", "field", "energy", "drop"))


@pytest.mark.parametrize(("scenario", "keys"), SCENARIO_KEYS.items())
def test_the_scenario_keys(tmp_path, scenario, keys):
    """A key that is known has its value judged. Only an unknown one is called so."""

    def is_known(key):
        (path := tmp_path / "s.yaml").write_text(f"version: 1\n{scenario.replace('?', key)}\n")
        with pytest.raises(InputError) as refusal:
            plan_for(path, tmp_path / "out")
        return "unknown key" not in str(refusal.value).casefold()

    assert [key for key in keys.split(", ") if not is_known(key)] == []
    assert not is_known("no_such_key")


def test_the_services_and_diagnostics(spawn, probe):
    statuses = probe.statuses()
    spawn(sys.executable, "-P", EXAMPLES / "external" / "plant_node.py")
    spawn(*DMID, "run", EXAMPLES / "external" / "scenario.yaml", "out:=out")
    keys = {"quality", "uncertainty", "probing", "lag", "paused", "inputs", "outputs", "namespace"}
    probe.wait(
        lambda: "near" in statuses and {it.key for it in statuses["near"].values} >= keys,
        "the diagnostics",
    )
    assert all(probe.call(Trigger, f"/near/{it}").success for it in ("pause", "resume", "relearn"))


def test_a_sealed_field_run_starts_from_its_stored_models(spawn, tmp_path):
    words = f"models:={STORED / 'field'}", "duration:=130", "transport:=memory", "out:=out"
    spawn(*UNDRAWN, "run", STORED / "site.yaml", *words).finish()
    summary, before = summary_of(tmp_path / "out"), summary_of(STORED / "field")
    assert {key: type(summary[key]) for key in before} == {k: type(it) for k, it in before.items()}
    assert summary["settings"].keys() >= before["settings"].keys()
    assert "encrypted" in summary["privacy"]
    assert summary["shape_error"] < 2 * before["shape_error"]


def test_a_field_agent_that_was_killed_rejoins_from_its_checkpoint(spawn, tmp_path):
    own = tmp_path / "out" / "agents" / "robot_2"
    own.mkdir(parents=True)
    shutil.copy(STORED / "killed" / "checkpoint.npz", own)
    words = "agents:=robot_2", "run:=kept", "duration:=400", "out:=out"
    command = spawn(*UNDRAWN, "run", STORED / "site.yaml", *words)
    wait_until(lambda: "Rejoining from the checkpoint" in command.output, "the agent", 60)
