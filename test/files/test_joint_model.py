import json
import shutil
from pathlib import Path

import control
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.signal import dlsim
from support import NEVER_STOP, plan_for, random_team, simulate, summary_of, write_logs

from dmid_nodes.commands.run import run
from dmid_nodes.errors import InputError
from dmid_nodes.files.models import load_joint_model, load_models
from dmid_nodes.scenario.prepare import prepare

STORED = Path(__file__).parents[1] / "stored" / "v1" / "runs"
INPUTS, OUTPUTS = ["b/u0", "b/u1", "c/u0"], ["b/y0", "a/y0", "a/y1"]
OFFSETS = np.array([5, -3, 40, 230, 20, -7])


def arx(seed, samples=300):
    """A known system of order 2 with offsets, from rest. The same system for every seed."""
    draw = np.random.default_rng(0)
    a, b = 0.25 * draw.standard_normal((2, 3, 3)), draw.standard_normal((3, 3, 3))
    u = np.random.default_rng(seed + 1).standard_normal((samples, 3))
    u[:3], y = 0, np.zeros((samples, 3))
    for t in range(2, samples):
        y[t] = a[0] @ y[t - 1] + a[1] @ y[t - 2] + b[0] @ u[t] + b[1] @ u[t - 1] + b[2] @ u[t - 2]
    return pd.DataFrame(np.hstack([u, y]) + OFFSETS, columns=INPUTS + OUTPUTS)


def fit(folder, table, **arguments):
    u, y = table[INPUTS].to_numpy().T, table[OUTPUTS].to_numpy().T
    scenario = write_logs(folder, [u[:2], u[:0], u[2:]], [y[:1], y[1:], y[:0]], ["b", "a", "c"])
    simulate(scenario, folder / "out", tolerance=1e-9, **arguments)
    return load_joint_model(folder / "out")


@pytest.mark.parametrize("method", ["masked", "accelerated"])
@pytest.mark.parametrize("features", ["centred", "differences"])
def test_a_known_system_is_reproduced_on_other_data(tmp_path, method, features):
    model, fresh = fit(tmp_path, arx(0), lags=2, features=features, method=method), arx(1)
    assert (model.inputs, model.outputs, model.quality) == (INPUTS, OUTPUTS, "good")
    truth, reach = fresh[OUTPUTS].to_numpy(), 2 + (features == "differences")
    predicted = pd.DataFrame(model.predict(fresh)).to_numpy()
    assert np.isnan(predicted[:reach]).all()
    assert predicted[reach:] == pytest.approx(truth[reach:], abs=1e-6)

    blinded = fresh[100:].copy()
    blinded.loc[100 + reach :, OUTPUTS] = np.nan
    assert pd.DataFrame(model.simulate(blinded)).to_numpy() == pytest.approx(truth[100:], abs=1e-5)

    system, moves = model.to_statespace(), (fresh - fresh.iloc[0])[INPUTS].to_numpy()
    assert dlsim(system, moves)[1] == pytest.approx(truth - truth[0], abs=1e-6)
    response = control.forced_response(control.ss(*system), U=moves.T).outputs
    assert pytest.approx(truth - truth[0], abs=1e-6) == response.T


def test_without_outputs_a_simulation_starts_at_rest(tmp_path):
    model, fresh = fit(tmp_path, arx(0), lags=2, features="centred"), arx(1)
    simulated = pd.DataFrame(model.simulate({name: fresh[name] for name in INPUTS}))
    assert simulated.to_numpy() == pytest.approx(fresh[OUTPUTS].to_numpy(), abs=1e-6)
    point = model.operating_point
    rest = model.simulate({name: [point[name]] * 9 for name in INPUTS})
    assert [rest[name][-1] for name in OUTPUTS] == pytest.approx([point[it] for it in OUTPUTS])

    with pytest.raises(InputError, match="lack b/y0, a/y0, a/y1"):
        model.predict(fresh[INPUTS])
    with pytest.raises(InputError, match="c/u0 lacks sample 7"):
        model.simulate(fresh.assign(**{"c/u0": fresh["c/u0"].mask(fresh.index == 7)}))
    with pytest.raises(InputError, match=r"c/u0 has shape \(3,\)"):
        model.simulate({**fresh, "c/u0": [1, 2, 3]})


def test_the_saved_files_match_statsmodels(tmp_path):
    inputs, outputs = random_team(0, [2, 0, 1], [1, 2, 0], 80)
    table = pd.DataFrame(np.vstack([*inputs, *outputs]).T + 9, columns=INPUTS + OUTPUTS)
    model = fit(tmp_path, table, features="centred", method="masked")
    ols = sm.OLS(table["a/y1"], sm.add_constant(table[INPUTS])).fit()
    for answer in (model.predict(table[INPUTS]), model.simulate(table[INPUTS])):
        assert answer["a/y1"] == pytest.approx(ols.fittedvalues.to_numpy())
    assert dlsim(model.to_statespace(), np.eye(3))[1][:, 2] == pytest.approx(
        ols.params[1:].to_numpy()
    )

    a, b = (json.loads((tmp_path / "out" / "models" / f"{it}.json").read_text()) for it in "ab")
    assert b["standard_errors"][2] == pytest.approx(ols.bse[1:3].tolist())
    assert a["r_squared"]["y1"] == pytest.approx(ols.rsquared)
    assert b["means"] == pytest.approx({it: table[f"b/{it}"].mean() for it in ("u0", "u1", "y0")})
    assert (b["converged"], b["features"], b["lags"], b["sample_time"]) == (
        True,
        "centred",
        0,
        None,
    )


def test_a_part_that_is_missing_or_foreign_is_refused(tmp_path):
    for name in ("one", "two"):
        (tmp_path / name).mkdir()
        fit(tmp_path / name, arx(0), lags=2, features="centred" if name == "one" else "differences")
    models = tmp_path / "one" / "out" / "models"
    (models / "c.csv").unlink()
    with pytest.raises(InputError, match="copy the models of c here"):
        load_joint_model(models)
    for path in (tmp_path / "two" / "out" / "models").glob("c.*"):
        shutil.copy(path, models)
    with pytest.raises(InputError, match="c is from another fit"):
        load_joint_model(models)


def test_a_poor_model_warns_whoever_loads_it(tmp_path):
    with pytest.warns(UserWarning, match="a poor model") as warned:
        assert fit(tmp_path, arx(0)).quality == "poor"
    assert "lacks an offset" in str(warned[0].message)


def test_models_of_release_1_do_what_their_files_allow():
    small = load_joint_model(STORED / "small")
    ones = small.predict(dict.fromkeys(small.inputs, (1.0,)))
    total = sum(model.matrix[0].sum() for model in load_models(STORED / "small").values())
    assert ones["agent_1/y1"] == pytest.approx([total])
    rooms = load_joint_model(STORED / "logs")
    assert rooms.to_statespace().B.shape == (2, 3)
    with pytest.raises(InputError, match="saved without its offsets"):
        rooms.simulate(dict.fromkeys(rooms.inputs, (1.0,)))


def test_a_model_that_did_not_converge_is_refused(tmp_path):
    simulate("robots", tmp_path / "bad", max_rounds=3, duration=2)
    for folder in (tmp_path / "bad", STORED / "unconverged", STORED / "unconverged" / "models"):
        with pytest.raises(InputError, match=r"robot_1\.csv: this model did not converge"):
            prepare(plan_for("robots", tmp_path / "out", models=folder))
        with pytest.raises(InputError, match="did not converge"):
            load_joint_model(folder)


def test_the_report_runs_a_model_with_lags_free_on_held_out_data(tmp_path, capsys):
    fit(tmp_path, arx(0), lags=2, features="centred")
    out = tmp_path / "report"
    assert (
        run(plan_for(tmp_path / "scenario.yaml", out, lags=2, features="centred"), NEVER_STOP) == 0
    )
    assert summary_of(out)["free_run"] == pytest.approx(dict.fromkeys(OUTPUTS, 1))
    assert (out / "figures" / "held_out.png").exists()
    assert "Good: R² 1" in capsys.readouterr().out
