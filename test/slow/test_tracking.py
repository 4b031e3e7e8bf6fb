"""Slow plants with targets, from a cold start."""

import control
import numpy as np
import pytest
from slow_support import lags

from benchmarks.pi_loops import Truth, gains_of
from benchmarks.slow_plants import example, non_minimum_phase_tanks, rooms, run_slow, with_steps
from dmid_nodes.plants.statespace.system import System


def closed_loop(system, period, gains):
    """By python-control, from the scenario's matrices and what the agents' controllers do."""
    outputs, inputs = system.d.shape
    paths = [
        control.ss(system.a, system.b[:, [i]], system.c[[j]], 0).sample(period)
        * control.ss(control.tf(1, [1] + [0] * round(system.dead_times[j, i] / period), period))
        for j, i in np.ndindex(outputs, inputs)
    ]
    sums, copies = np.kron(np.eye(outputs), np.ones(inputs)), np.tile(np.eye(inputs), (outputs, 1))
    plant = control.ss([], [], [], sums, period) * control.append(*paths) * copies
    one = np.eye(outputs)
    loop = plant * control.ss(one, one, gains.integral, sum(gains), period)
    return control.feedback(loop, one)


@pytest.mark.parametrize(
    ("scenario", "hint", "learned_by", "against_pi"),
    [
        (example("tanks"), 3, 400, 1.5),
        (non_minimum_phase_tanks(), 1 / 3, 450, None),
        (example("column"), 1, 450, 0.7),
        (rooms(3), 1 / 3, 450, 1.5),
    ],
    ids=["tanks", "non-minimum phase", "column", "rooms"],
)
def test_it_learns_the_plant_and_tracks_as_well_as_pi_loops_that_know_it(
    tmp_path, scenario, hint, learned_by, against_pi
):
    stepped = with_steps(scenario, learned_by, 1, 0.3)
    run = run_slow(stepped, tmp_path, hint, duration=learned_by + (150 if against_pi else 500))
    summary, settings = run.summary, run.plan.settings
    assert summary["quality"] == "good" and not summary["warnings"]
    assert run.learned_after < learned_by * settings.period
    assert summary["step_responses"]["error"] < min(0.15, 2 * summary["uncertainty"])
    assert np.abs(run.study.errors[-30:].mean(axis=0)).max() < 0.03

    gains = gains_of(run.agents)
    closed = closed_loop(System.restore(run.plan.plant.system), settings.period, gains)
    assert np.abs(closed.poles()).max() < 1
    truth = Truth(run.plan.plant.simulator(settings))
    peak, squared_error = truth.judge(gains)
    assert peak < 1.8
    if against_pi:
        peer = truth.best_local_loops(alike=len(run.agents) > 2)
        assert squared_error <= against_pi * truth.judge(peer)[1]


def test_over_five_seeds_the_stated_uncertainty_is_the_true_error(tmp_path):
    runs = [run_slow(example("tanks"), tmp_path / str(k), duration=170, seed=k) for k in range(5)]
    stated = np.linalg.norm([it.summary["uncertainty"] for it in runs])
    true = np.linalg.norm([it.summary["step_responses"]["error"] for it in runs])
    assert true / 1.5 < stated < 1.5 * true


@pytest.mark.parametrize("prefer", [{}, {"prefer": 0}], ids=["no cost", "a cost"])
def test_it_does_not_wind_up_while_a_target_is_out_of_reach(tmp_path, prefer):
    changes = [
        {"at": at, "target": f"{agent}/y", "by": by}
        for agent in "ab"
        for at, by in ((20, 3), (420, -2.5))
    ]
    scenario = lags(inputs={"range": [0, 1], **prefer}, changes=changes)
    run = run_slow(scenario, tmp_path, control="known", duration=520)
    assert run.study.inputs[30:420].min() == 1
    # With the inputs at zero, the outputs would take 19 samples to fall that far.
    assert np.abs(run.study.errors[420 + 45 :]).max() < 0.05


def test_a_target_out_of_reach_is_named(tmp_path):
    run = run_slow(lags(outputs={"target": 3}), tmp_path, control="known", duration=400)
    assert "The targets cannot all be met: a/y stays off its own." in run.summary["warnings"]


def test_it_allows_for_duals_that_come_late(tmp_path):
    scenario = with_steps(lags(), 350, 1, 0.3)
    run = run_slow(scenario, tmp_path, duration=500, delay=0.05, loss=0.2)
    assert run.agents[0].learner.coupling.tuning.delay > 0.3
    assert np.abs(run.study.errors[-80:]).max() < 0.04


def test_a_range_holds_while_it_learns_and_the_input_then_does_the_least(tmp_path):
    heater = {"range": [0, 4], "prefer": 0, "fallback": 2}
    scenario = lags(inputs=heater, outputs={"range": [20, 22]}, u0=2, y0=21)
    scenario["plant"]["changes"] = [{"at": 500, "output": "a/y", "by": -0.5}]
    run = run_slow(scenario, tmp_path, duration=650)
    assert run.summary["quality"] == "good" and not run.summary["warnings"]
    assert np.abs(run.study.errors[:500]).max() < 0.03
    assert np.abs(run.study.outputs[-80:] - 20.02).max() < 0.04


def test_a_range_out_of_reach_is_named(tmp_path):
    scenario = lags(inputs={"range": [0, 1], "prefer": 0}, outputs={"range": [3, 4]})
    run = run_slow(scenario, tmp_path, control="known", duration=300)
    assert run.study.inputs[-1].min() == 1
    assert "The limits cannot all be met: a stays beyond one." in run.summary["warnings"]
