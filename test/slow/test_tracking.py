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
        peer = truth.best_local_loops(max(peak, 1.6), alike=len(run.agents) > 2)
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
    assert run.summary["warnings"][0].startswith("The targets cannot all be met: a/y")


def test_it_allows_for_duals_that_come_late(tmp_path):
    scenario = with_steps(lags(), 350, 1, 0.3)
    run = run_slow(scenario, tmp_path, duration=500, delay=0.05, loss=0.5)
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
    assert run.summary["warnings"][0].startswith("The limits cannot all be met: a stays")


def crossed(gains, seconds, outputs, inputs=None, **plant):
    """Each of the four paths is a lag of its own."""
    rates, own = 1 / np.ravel(seconds), {"range": [0, 10], "fallback": 5} | (inputs or {})
    plant |= {
        "A": np.diag(-rates).tolist(),
        "B": (rates[:, None] * np.tile(np.eye(2), (2, 1))).tolist(),
        "C": (np.kron(np.eye(2), np.ones(2)) * np.ravel(gains)).tolist(),
    }
    plant = {"period": 5, "settling": 300, "u0": 5, "y0": 20, "noise": 0.01} | plant
    agents = {
        name: {"inputs": {"u": own}, "outputs": {"y": it}}
        for name, it in zip("ab", outputs, strict=True)
    }
    return {"version": 2, "plant": {"kind": "statespace", **plant}, "agents": agents}


TARGETS, MIXED = [{"target": 21}, {"target": 20.5}], [{"target": 21}, {"range": [22, None]}]


@pytest.mark.parametrize(
    "scenario",
    [
        crossed([[1, 1.5], [1.5, 1]], [[20, 100], [100, 20]], TARGETS, settling=400),
        crossed([[2, 1], [1, 2]], [75] * 4, MIXED, {"prefer": 0}, dead_time=[20, 10]),
        crossed([[2, 1.6], [1.5, 2]], [75] * 4, MIXED, {"prefer": 0}),
    ],
    ids=["a determinant that turns", "a late input", "a range that pulls against a target"],
)
def test_awkward_couplings_settle(tmp_path, scenario):
    run = run_slow(scenario, tmp_path, control="known", duration=1500)
    assert np.abs(run.study.errors[-100:]).max() < 0.05 and not run.summary["warnings"]


def test_an_inverse_response_beside_a_quick_loop_is_learned_and_controlled(tmp_path):
    scenario = crossed([[1, 0.3], [0.3, 1]], [60] * 4, TARGETS)
    scenario["plant"] |= {
        "A": np.diag([-1 / 80, -1 / 15, -1 / 60]).tolist(),
        "B": [[1 / 80, 0], [1 / 15, 0], [0, 1 / 60]],
        "C": [[3, -2, 0.3], [0.3, 0, 1]],
    }
    assert np.abs(run_slow(scenario, tmp_path, duration=1100).study.errors[-50:]).max() < 0.05


def test_a_cost_does_not_pull_a_sensitive_output_out_of_its_range(tmp_path):
    narrow = [{"range": [19.5, 20.5]}] * 2
    run = run_slow(
        crossed([[20, 6], [5, 15]], [75] * 4, narrow, {"prefer": 0}), tmp_path, duration=600
    )
    assert np.abs(run.study.errors[round(run.learned_after / 5) :]).max() < 0.03


def test_a_saved_model_of_a_plant_that_has_changed_is_doubted(tmp_path):
    run_slow(lags(), tmp_path / "before", control="known", duration=1)
    changed = lags(outputs={"target": 0.2}, dead_time=12)
    run = run_slow(changed, tmp_path, models=tmp_path / "before" / "out", duration=400)
    assert "does not settle" in run.summary["warnings"][0]
    assert "learn it anew" in run.summary["warnings"][0]
