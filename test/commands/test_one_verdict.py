import os

import numpy as np
import pytest
from scipy.signal import lfilter
from support import DMID, UNDRAWN, random_team, summary_of, write_logs

from dmid_nodes.files.models import load_joint_model, load_models
from dmid_nodes.identification import Features, identify


def test_what_only_the_free_run_finds_is_saved_with_the_model(spawn, tmp_path):
    u, noise = np.random.default_rng(0).standard_normal((2, 3, 400))
    load = np.outer([1, 0, 0], np.arange(400) > 335)
    y = lfilter([0, 0.1], [1, -0.95], u + 0.1 * noise + 0.7 * load)
    scenario = write_logs(tmp_path, u[:, None], y[:, None], features="centred", lags=1)
    spawn(*UNDRAWN, "run", scenario, "transport:=memory", "out:=out").finish()
    summary = summary_of(tmp_path / "out")
    with pytest.warns(UserWarning, match="a000/y0 from its own past"):
        assert load_joint_model(tmp_path / "out").quality == summary["quality"] == "poor"
    for model in load_models(tmp_path / "out").values():
        assert model.facts.quality == "poor"
        assert set(model.facts.warnings) < set(summary["warnings"])
    fit = identify(u[:, None], y[:, None], method="masked", features=Features("centred", 1))
    assert fit.quality == "poor"
    assert list(summary["held_out"].values()) == pytest.approx(fit.held_out)


def test_tests_that_the_agents_left_out_are_made_on_one_host(spawn, tmp_path):
    inputs, outputs = random_team(0, [1] * 3, [1] * 3, 160, noise=0.01)
    slow = [lfilter([0.3], [1, -0.7], it) for it in outputs]
    scenario = write_logs(tmp_path, inputs, slow, features="centred")
    words = spawn(*UNDRAWN, "run", scenario, "transport:=memory", "out:=out").finish()
    assert "misses dynamics" in words
    assert "Set lags: 1" in words
    assert (summary_of(tmp_path / "out")["unchecked"], "Not checked" in words) == ([], False)


def test_a_terminal_that_takes_ascii_alone_gets_the_closing_table(spawn, tmp_path):
    scenario = write_logs(tmp_path, *random_team(0, [1] * 2, [1] * 2, 50))
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = spawn(*DMID, "run", scenario, "transport:=memory", "out:=out", env=ascii_only)
    assert "Good: R^2" in command.finish()
    write_logs(tmp_path, *random_team(0, [1] * 2, [1] * 2, 50), names=["Küche", "b"])
    command = spawn(*DMID, "run", scenario, "transport:=memory", "out:=named", env=ascii_only)
    assert "Set PYTHONUTF8=1" in command.finish(2)
