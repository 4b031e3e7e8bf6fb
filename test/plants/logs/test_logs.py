import csv

import numpy as np
import pytest
from support import (
    DMID,
    EXAMPLES,
    central,
    error,
    random_team,
    saved_matrix,
    simulate,
    summary_of,
    write_logs,
)

from dmid_nodes.files.models import load_models


@pytest.mark.parametrize("method", ["accelerated", "masked"])
def test_columns_of_very_different_scales(tmp_path, method):
    inputs, outputs = random_team(0, [3, 0, 1, 2], [0, 2, 1, 1], 50)
    inputs[0][1] *= 1e6
    outputs[1][0] *= 1e6
    summary = simulate(write_logs(tmp_path, inputs, outputs), tmp_path / "out", method=method)
    assert summary["converged"]
    assert error(saved_matrix(tmp_path / "out"), central(inputs, outputs)) < 1e-5


@pytest.mark.parametrize("method", ["accelerated", "masked"])
def test_lags_on_rows_joined_by_time(tmp_path, method):
    import pandas as pd

    folder = EXAMPLES / "logs"
    names = ["kitchen", "study", "weather"]
    tables = [pd.read_csv(folder / f"{name}.csv", index_col="time") for name in names]
    joined = pd.concat(tables, axis=1, keys=names).sort_index()
    joined.columns = [f"{agent}/{name}" for agent, name in joined.columns]
    joined = pd.concat([joined, joined.shift().add_suffix("[-1]")], axis=1).dropna()
    joined -= joined.mean()

    summary = simulate(folder / "scenario.yaml", tmp_path, method=method)
    models = load_models(tmp_path)
    inputs = [f"{name}/{column}" for name in names for column in models[name].inputs]
    assert models["study"].inputs == ["heater_kw", "heater_kw[-1]", "temperature[-1]"]
    truth = central([joined[inputs].T], [joined[models["study"].outputs].T])
    assert error(saved_matrix(tmp_path), truth) < 1e-5
    assert summary["dropped_rows"] == {"kitchen": 1, "study": 0, "weather": 1}
    assert summary["samples"] == len(joined)


def test_rows_that_any_agent_lacks_are_dropped_by_all(tmp_path):
    inputs, outputs = random_team(0, [1] * 3, [1] * 3, 30)
    inputs[0][0, 4] = outputs[2][0, 9] = np.nan
    scenario = write_logs(
        tmp_path, [*inputs[:2], inputs[2][:, :28]], [*outputs[:2], outputs[2][:, :28]]
    )
    summary = simulate(scenario, tmp_path / "out")
    kept = [k for k in range(28) if k not in (4, 9)]
    truth = central([np.vstack(inputs)[:, kept]], [np.vstack(outputs)[:, kept]])
    assert error(saved_matrix(tmp_path / "out"), truth) < 1e-5
    assert list(summary["dropped_rows"].values()) == [4, 4, 2]


def test_any_name_works_over_ros_and_stays_text(spawn, tmp_path):
    names = ["701", "Bus A", "Bus_A", "../../up", "=1+1", "<script>$x^{$", "北"]
    scenario = write_logs(tmp_path, *random_team(0, [1] * 7, [1] * 7, 30), names)
    out = tmp_path / "deep" / "out"
    spawn(*DMID, "run", scenario, f"out:={out}").finish()
    assert summary_of(out)["error_vs_central"] < 1e-5
    assert list(out.parent.iterdir()) == [out]
    models = load_models(out)
    assert sorted(models) == sorted(names)
    assert models["701"].outputs == [f"{name}/y0" for name in names]
    with (out / "models" / "701.csv").open(encoding="utf-8") as file:
        assert not any(row[0].startswith("=") for row in csv.reader(file))
    assert "<script>" not in (out / "report.html").read_text(encoding="utf-8")
    assert (out / "figures" / "outputs.png").exists()


def test_a_fit_that_fails_exits_3_and_marks_its_results(spawn, tmp_path):
    inputs, outputs = random_team(0, [1] * 3, [1] * 3, 30)
    inputs[1][:] = inputs[0]
    scenario = write_logs(tmp_path, inputs, outputs)
    output = spawn(*DMID, "run", scenario, "transport:=memory", "out:=out").finish(3)
    assert "do not determine A" in output
    assert summary_of(tmp_path / "out")["converged"] is False
    assert len(load_models(tmp_path / "out")) == 3
    assert "Not converged" in (tmp_path / "out" / "report.html").read_text()
