"""Step responses in files: from logs, from a live run, and as the start of another."""

import json

import control
import numpy as np
import pytest
import scipy.signal
from slow_support import lags
from support import error, write_scenario

import dmid_nodes
from benchmarks.slow_plants import run_slow, with_steps
from dmid_nodes.errors import InputError
from dmid_nodes.files.models import load_joint_model, load_models

GAINS, LAGS = np.array([[2, 0.5, 0], [0.3, -1, 0.4], [0, 0.6, 3]]), (12, 6, 25)


def answer(inputs):
    """The third output has a dead time of two rows."""
    poles = np.exp(-1 / np.array(LAGS))
    tops = [1 - poles[0]], [1 - poles[1]], [0, 0, 1 - poles[2]]
    each = zip(tops, poles, GAINS @ inputs, strict=True)
    return np.array([scipy.signal.lfilter(top, [1, -pole], it) for top, pole, it in each])


def logged(seed, rows):
    draws = np.random.default_rng(seed)
    inputs = np.repeat(draws.normal(size=(3, rows // 5)), 5, axis=1)
    return 3 + inputs, 20 + answer(inputs) + draws.normal(0, 0.03, inputs.shape)


def fit_logs(folder, inputs, outputs, settling):
    agents = {}
    for name, u, y in zip("abc", inputs, outputs, strict=True):
        table = np.column_stack([10 * np.arange(len(u)), u, y])
        np.savetxt(folder / f"{name}.csv", table, "%.8g", ",", header="time,u,y", comments="")
        agents[name] = {"log": f"{name}.csv", "inputs": ["u"], "outputs": ["y"]}
    plant = {"kind": "logs", "time": "time", "settling": settling}
    scenario = write_scenario(folder, plant=plant, agents=agents)
    return dmid_nodes.run(scenario, transport="memory", out=folder / "out")


def test_logs_give_a_model_that_predicts_and_has_a_state_space(tmp_path):
    assert fit_logs(tmp_path, *logged(0, 2000), settling=800).summary["quality"] == "good"
    own = load_models(tmp_path / "out")["c"]
    step = answer(np.outer([0, 0, 1], np.ones(80)))
    assert own.inputs == ["u"] and np.abs(own.step_responses(80)[:, 0] - step).max() < 0.1
    assert own.matrix[:, 0] == pytest.approx(GAINS[:, 2], abs=0.3)
    table = np.genfromtxt(tmp_path / "out/models/steps/c.csv", delimiter=",", skip_header=1)
    assert table[:80, 0].tolist() == list(range(0, 800, 10))
    assert table[:80, 5] == pytest.approx(own.step_responses(80)[2, 0], abs=1e-4)

    model, (u, y) = load_joint_model(tmp_path / "out"), logged(1, 400)
    signals = dict(zip(model.inputs, u, strict=True))
    free = np.array(list(model.simulate(signals).values()))
    assert error(free[:, 150:] - 20, y[:, 150:] - 20) < 0.15
    drifted = y + np.linspace(0, 2, y.shape[1])
    predicted = model.predict(signals | dict(zip(model.outputs, drifted, strict=True)))
    assert error(np.array(list(predicted.values()))[:, 150:] - 20, drifted[:, 150:] - 20) < 0.05
    system = model.to_statespace()
    assert system.dt == 10
    assert pytest.approx(free - free[:, :1]) == scipy.signal.dlsim(system, (u - u[:, :1]).T)[1].T


def test_logs_whose_inputs_hardly_move_give_a_poor_model(tmp_path):
    u, y = logged(0, 600)
    noise = np.random.default_rng(1).normal(0, 1, y.shape).cumsum(axis=1)
    summary = fit_logs(tmp_path, u, y + noise, settling=800).summary
    assert summary["quality"] == "poor" and "too uncertain" in summary["warnings"][0]


def test_logs_that_are_shorter_than_settling_are_refused(tmp_path):
    with pytest.raises(InputError, match="span only 1,000, which is less than settling"):
        fit_logs(tmp_path, *logged(0, 100), settling=3600)


def test_a_known_model_gives_its_state_space_but_no_level(tmp_path):
    run_slow(lags(), tmp_path, control="known", duration=1)
    model = load_joint_model(tmp_path / "out")
    assert control.ss(*model.to_statespace()).dcgain() == pytest.approx(
        np.array([[1, 0.3], [0.2, 1]]), abs=0.03
    )
    with pytest.raises(InputError, match="without its offsets"):
        model.simulate(dict.fromkeys(model.inputs, np.zeros(3)))


def test_a_saved_model_controls_from_the_first_samples_and_only_its_own_plant(tmp_path):
    run_slow(lags(), tmp_path / "first", duration=260)
    models = tmp_path / "first" / "out"
    run = run_slow(with_steps(lags(), 10, 1, 0.2), tmp_path / "again", duration=60, models=models)
    assert not run.summary["fits"] and np.abs(run.study.errors[30:]).max() < 0.02
    for hint in (0, 2):
        with pytest.raises(InputError, match="set period: 1 and settling: 80"):
            run_slow(lags(), tmp_path / "other", hint, models=models)

    facts = json.loads((path := models / "models" / "a.json").read_text())
    del facts["step_responses"]["coefficients"][0]
    path.write_text(json.dumps(facts))
    with pytest.raises(InputError, match=r"a\.json: not the JSON file"):
        load_joint_model(models)


def test_a_settling_in_the_wrong_unit_is_named_and_its_free_run_is_doubted(tmp_path):
    inputs, outputs = logged(0, 1500)
    with pytest.warns(UserWarning) as told:
        run = fit_logs(tmp_path, inputs, outputs, settling=8)
        model = load_joint_model(run.folder)
        model.simulate(dict(zip(model.inputs, inputs, strict=True)))
    assert "settling is only 0.8 rows" in str(told[0].message)
    assert "a long free run drifts" in str(told[-1].message)
