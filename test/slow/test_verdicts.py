"""What the agents say of plants that are not as described, or that they cannot control."""

import re

import numpy as np
import pytest
from real_plant import RealPlant
from slow_support import lags, pair
from support import simulate

from benchmarks.slow_plants import example, run_slow
from dmid_nodes.errors import InputError
from dmid_nodes.privacy import weakness

INTEGRATOR = pair(0, 0.05, 1, 60)


def said(run, text):
    return [it for it in run.summary["warnings"] if text in it]


@pytest.mark.parametrize("scenario", [example("tanks"), example("column"), INTEGRATOR])
def test_with_no_settling_a_slow_plant_is_named_and_left_at_its_fallback(tmp_path, scenario):
    run = run_slow(scenario, tmp_path, hint=0, duration=330)
    (warning,) = run.summary["warnings"]
    advised = float(re.search(r"set settling .*about (\d+)", warning)[1])
    assert warning.startswith("The plant is slow") and run.summary["quality"] != "good"
    assert 1 / 3 < advised / scenario["plant"]["settling"] < 4
    assert run.study.inputs[-1].tolist() == run.plan.plant.vectors["u0"]


def test_with_no_settling_a_short_lag_is_controlled_but_not_called_good(tmp_path):
    run = run_slow(pair(-0.5, 0.5, 1, 8, outputs={"target": 0.3}), tmp_path, hint=0, duration=400)
    assert run.summary["quality"] == "poor" and said(run, "gains are too low")
    assert np.abs(run.study.errors[-50:].mean(axis=0)).max() < 0.01


@pytest.mark.parametrize("hint", [0, 1])
def test_a_plant_that_answers_at_once_is_good_with_or_without_settling(tmp_path, hint):
    run = run_slow(pair(-5, 5, 1, 30), tmp_path, hint, duration=260)
    assert run.summary["quality"] == "good" and not run.summary["warnings"]


@pytest.mark.parametrize("robots", [6, 8])
def test_many_noisy_inputs_do_not_make_a_prompt_plant_seem_slow(tmp_path, robots):
    run = simulate("robots", tmp_path, robots=robots, conditions="field", seed=1, duration=210)
    assert run["quality"] == "good" and not run["warnings"]


def test_a_device_that_is_not_read_back_may_lag_as_it_is_declared_to(tmp_path):
    class Lagging(RealPlant):
        def _move(self, agent, command):
            if command is not None:
                self.inputs[agent] += 0.5 * (command - self.inputs[agent])

    own = {"inputs": {"u": {"range": [-1, 1]}}, "outputs": {"y": {"target": 0.1}}, "lag": 1}
    plant = Lagging(tmp_path, dict.fromkeys("abc", own), np.eye(3) + 0.2)
    plant.unread = {0, 1, 2}
    plant.run(200)
    assert {it.last.quality.grade for it in plant.agents} == {"good"} and not plant.warnings


def test_an_integrating_plant_is_controlled(tmp_path):
    changes = [{"at": 450, "input": "a/u", "by": 0.2}, {"at": 450, "target": "b/y", "by": 0.2}]
    run = run_slow(pair(0, 0.05, 1, 60, changes=changes), tmp_path, duration=620)
    assert run.summary["step_responses"]["error"] < 0.15
    assert np.abs(run.study.errors[-50:]).max() < 0.02


def test_an_unstable_plant_is_named_and_left_at_its_fallback(tmp_path):
    run = run_slow(pair(0.1, 0.05, 1, 60), tmp_path, duration=250)
    assert len(said(run, "The plant is unstable")) == 2 and run.summary["quality"] != "good"
    assert not run.study.inputs[-100:].any()


def test_a_plant_that_the_filters_cannot_follow_is_never_good_and_the_team_gives_up(tmp_path):
    run = run_slow(pair(-0.2, 0.2, 1, 15, dead_time=30), tmp_path, duration=1000)
    assert run.learned_after is None and said(run, "has stopped learning")
    assert not run.study.inputs[-1].any()


def test_a_known_plant_that_the_filters_cannot_follow_is_refused(tmp_path):
    with pytest.raises(InputError, match="long dead time"):
        run_slow(pair(-1, 1, 1, 45, dead_time=30), tmp_path, control="known")


@pytest.mark.parametrize(
    ("hint", "arguments", "text"),
    [
        (1, {"control": "online"}, "learned once"),
        (1, {"features": "raw"}, "drop features"),
        (1, {"settling": 5}, "key of the scenario file"),
        (100, {}, "set period to about 80 s"),
        (0, {"control": "known"}, "needs settling"),
    ],
)
def test_what_does_not_go_with_settling_is_refused(tmp_path, hint, arguments, text):
    with pytest.raises(InputError, match=text):
        run_slow(lags(), tmp_path, hint, **arguments)


def test_the_privacy_bound_counts_every_filter(tmp_path):
    scenario = lags()
    scenario["agents"] = {"c": {"outputs": {"y": {"target": 0}}}} | scenario["agents"]
    scenario["agents"]["b"] = {"inputs": scenario["agents"]["b"]["inputs"]}
    slow, prompt = (
        run_slow(scenario, tmp_path / str(hint), hint, duration=1).plan for hint in (1, 0)
    )
    assert "Raise refresh" in weakness(slow.settings, slow.team, 200, between_fits=60)
    assert not weakness(prompt.settings, prompt.team, 200, between_fits=60)


@pytest.mark.parametrize("pole", [0.02, 0.05])
def test_an_unstable_plant_that_the_local_loop_holds_is_not_called_good(tmp_path, pole):
    scenario = lags()
    scenario["plant"] |= {"A": [[-0.3, 0.03], [0.03, pole]], "B": [[2.7, 0], [0, 1.8]], "drift": 0}
    run = run_slow(scenario, tmp_path, duration=420)
    assert run.summary["quality"] != "good" and said(run, "unstable")


def test_an_open_range_that_nothing_moves_holds_no_team_back(tmp_path):
    scenario = lags()
    scenario["plant"]["C"].append([0, 0])
    scenario["agents"]["c"] = {"outputs": {"z": {"range": [None, 5]}}}
    run = run_slow(scenario, tmp_path, duration=280)
    assert run.summary["quality"] == "good" and not run.summary["warnings"]


def test_the_wait_for_a_surer_model_ends_before_the_window_is_full(tmp_path):
    scenario = lags()
    scenario["plant"]["B"] = [[0.05, 0.02, 0.01, 0.015], [0.01, 0.02, 0.03, 0.05]]
    three = {it: {"range": [-1, 1]} for it in "uvw"}
    scenario["agents"]["a"] = {"inputs": three, "outputs": {"y": {"target": 0}}}
    agent = run_slow(scenario, tmp_path, duration=1).agents[0]
    assert agent._recipe._is_choosy(agent.learner.first_fit)
    assert not agent._recipe._is_choosy(agent.learner.length - 20)


def test_a_settling_below_one_period_is_refused(tmp_path):
    with pytest.raises(InputError, match="less than one period"):
        run_slow(lags(period=100), tmp_path)
