"""`dmid_nodes.run`, as a notebook uses it."""

import signal

import numpy as np
import pytest
from support import write_scenario

import dmid_nodes
from dmid_nodes.control import Controller
from dmid_nodes.errors import InputError
from dmid_nodes.identification import identify


class Newton(Controller):
    def use(self, model):
        self.push = self.device.weights[:, None] * model.block.T
        self.push = self.push @ np.linalg.pinv(model.coupling.matrix, 1e-6)

    def duals(self, sample):
        return sample.outputs - self.device.targets(sample)

    def command(self, sample, duals):
        return sample.held - 0.3 * self.push @ duals


class InPlace(Newton):
    def command(self, sample, duals):
        duals *= 0.3
        return sample.held - self.push @ duals


class Broken(Newton):
    def command(self, sample, duals):
        return sample.held * np.nan


def test_a_run_returns_its_results_and_leaves_the_process_as_it_was(tmp_path, capsys):
    handler = signal.getsignal(signal.SIGINT)
    scenario = write_scenario(tmp_path, version=2, plant={"kind": "robots", "period": 0.5})
    run = dmid_nodes.run(scenario, duration=40, mask=True, out=tmp_path / "out")
    assert (run.summary["quality"], run.summary["settings"]["transport"]) == ("good", "memory")
    assert (run.models["robot_1"].matrix.shape, run.summary["sample_time"]) == ((16, 2), 0.5)
    markers = run.table("markers")
    assert markers["time_s"][-1] == 19.5
    assert markers["robot_1/x1"][-1] == pytest.approx(markers["robot_1/x1_target"][-1], abs=1e-4)
    assert (signal.getsignal(signal.SIGINT), capsys.readouterr().out) == (handler, "")
    with pytest.raises(InputError, match="Did you mean 'markers'"):
        run.table("marker")


def test_a_controller_is_tried_on_a_saved_model_with_no_package(tmp_path):
    first = dmid_nodes.run("robots", duration=1, out=tmp_path / "first")
    run = dmid_nodes.run("robots", controller=Newton, models=first.folder, out=tmp_path / "out")
    assert run.summary["shape_error"] < 1e-6
    assert run.summary["privacy"].startswith("No identification messages")


def test_a_controller_that_changes_its_duals_in_place_changes_nobody_elses(tmp_path):
    scenario = write_scenario(tmp_path, version=2, plant={"kind": "robots", "period": 0.5})
    runs = [
        dmid_nodes.run(scenario, controller=it, control="known", duration=8, out=tmp_path / str(k))
        for k, it in enumerate((Newton, InPlace))
    ]
    assert runs[1].summary["shape_error"] == pytest.approx(runs[0].summary["shape_error"])


def test_limits_in_volts_and_features_as_a_text_are_refused():
    with pytest.raises(InputError, match="limits are in pu"):
        dmid_nodes.run("ieee37", v_max=253)
    with pytest.raises(InputError, match=r'Features\("centred"\)'):
        identify([[1, 2], [2, 1]], [[1, 2], [2, 1]], features="centred")


def test_a_controller_that_gives_no_numbers_moves_nothing_and_is_named(tmp_path):
    with pytest.warns(UserWarning, match="Broken must give 2 finite inputs"):
        run = dmid_nodes.run("robots", controller=Broken, control="known", out=tmp_path)
    assert run.summary["shape_error"] == pytest.approx(run.summary["shape_error_start"])


def test_a_run_that_fails_warns_and_one_on_nodes_returns_too(tmp_path):
    with pytest.warns(UserWarning, match="(?i)not converged|rounds"):
        run = dmid_nodes.run("small", max_rounds=3, transport="ros", out=tmp_path)
    assert (run.summary["converged"], run.summary["settings"]["transport"]) == (False, "ros")


@pytest.mark.parametrize(
    ("scenario", "arguments", "words"),
    [
        ("robots", {"durration": 3}, "Did you mean 'duration'"),
        ("robots", {"controller": "newton"}, "no controller 'newton'"),
        ("robots", {"controller": dict}, "subclass of Controller"),
        ("robots", {"controller": Newton, "transport": "ros"}, "name it there"),
        ("small", {"controller": Newton}, "means nothing"),
    ],
)
def test_bad_input_is_an_exception(tmp_path, scenario, arguments, words):
    with pytest.raises(InputError, match=words):
        dmid_nodes.run(scenario, out=tmp_path, **arguments)
