"""Field conditions: short versions of `make bench PARTS="field curves"`."""

import numpy as np
import pytest
from support import EXAMPLES, plan_for, simulate, swept, write_scenario

from dmid_nodes.errors import InputError
from dmid_nodes.plants.grid.optimum import optimum
from dmid_nodes.scenario.prepare import prepare

ENERGY = {"objective": "energy"}
SIX = {"kind": "grid", "network": "case33bw", "buses": [9, 13, 17, 24, 29, 32], "rating_kva": 1700}
QUIET = dict.fromkeys(["voltage_noise", "voltage_resolution", "power_noise", "load_wander"], 0)
QUIET |= {"upstream_wander": 0, "tap_step": 0}


def field(tmp_path, conditions="field", plant=SIX, observer=None, **arguments):
    scenario = write_scenario(tmp_path, plant=plant, conditions=conditions)
    return simulate(scenario, tmp_path / "out", observer, overwrite=True, **arguments)


def removed(run):
    grid, steps = run["study"].grid, range(len(run["study"].voltages))
    free = [grid.solve(k, np.column_stack([grid.available(k), 0 * grid.ratings])) for k in steps]
    return 1 - run["violation"] / (np.array(free) - grid.settings.v_max).clip(0).sum()


def over_the_least(run, last):
    study = run["study"]
    steps = range(len(study.powers))[-last::10]
    least = [optimum(study.grid, k, study.powers[k]).curtailed for k in steps]
    return study.curtailed[-last:].sum(axis=1).mean() / np.mean(least)


def test_the_simulated_field_has_the_stated_effects(tmp_path):
    plan = plan_for("ieee37", tmp_path, conditions="field")
    grid, command = plan.plant.simulator(plan.settings), [np.array([0.1, -0.05])] * 18
    truths = [grid.step(k, command if k >= 5 else [None] * 18) for k in range(1400)]
    sensed = [grid.sensed(it) for it in truths]
    q = np.array([it[0].inputs[1] for it in truths])
    assert q[5:8] == pytest.approx(-0.05 * (1 - np.exp(-np.arange(3) / 2.2)))
    v, seen = (np.array([it[0].outputs[0] for it in each]) for each in (truths, sensed))
    assert seen / 4.3e-4 == pytest.approx(np.rint(seen / 4.3e-4))
    assert np.std(seen - v) == pytest.approx(np.hypot(2e-4, 4.3e-4 / 12**0.5), rel=0.1)
    assert np.std([it[0].inputs[1] for it in sensed] - q) == pytest.approx(2e-4, rel=0.1)
    assert (np.flatnonzero(np.abs(np.diff(v[30:])) > 0.004) + 31).tolist() == [70, 670, 1270]
    assert np.diff(v)[[69, 669]] == pytest.approx([-0.00625, 0.00625], abs=1e-3)
    assert np.std(np.diff(v[100:600])) == pytest.approx(2.1e-4, rel=0.15)
    assert grid.solve(900, np.array([it.inputs for it in truths[900]]))[0] == pytest.approx(v[900])


def test_the_least_curtailment_is_that_of_an_independent_optimiser(tmp_path):
    from scipy.optimize import minimize

    plan = plan_for("ieee37", tmp_path)
    grid = plan.plant.simulator(plan.settings)

    def powers(angles):
        return grid.ratings[:, None] * np.column_stack([np.cos(angles), -np.sin(angles)])

    holds = {"type": "ineq", "fun": lambda it: 100 * (1.05 - grid.solve(0, powers(it)))}
    peer = minimize(lambda it: grid.ratings @ (1 - np.cos(it)), [0.3] * 18, constraints=holds)
    assert optimum(grid, 0, powers(np.zeros(18))).curtailed == pytest.approx(peer.fun, rel=0.01)


def test_ieee37_is_held_from_the_first_second_while_it_is_learned(tmp_path):
    run = simulate(
        "ieee37", tmp_path, conditions="field", control="online", duration=1700, **ENERGY
    )
    assert (run["settings"]["method"], run["quality"], run["warnings"]) == ("masked", "good", [])
    assert removed(run) > 0.98
    assert run["sensitivity_error"] < 0.2
    assert 0.5 < run["uncertainty"] / run["sensitivity_error"] < 2


@pytest.mark.parametrize(
    "conditions",
    [
        swept({}),
        {"response": [1, 15, 5, 10], "delay": [0, 3, 1]},
        swept({"reports_available": False}),
    ],
)
def test_probing_fades_and_curtailment_nears_the_least(tmp_path, conditions):
    plant = SIX | {"rating_kva": 2600}
    run = field(tmp_path, conditions, plant, control="online", duration=1800, **ENERGY)
    assert removed(run) > 0.98
    assert over_the_least(run, 500) < 1.2
    assert run["study"].voltages[1400:].max() < 1.054


def test_learning_goes_on_while_one_slow_device_holds_most_of_the_error(tmp_path):
    conditions = {"response": [15, 1, 8], "delay": [0, 3, 2], "reports_available": False}
    run = field(
        tmp_path, conditions, SIX | {"buses": [9, 13, 17]}, duration=1200, seed=26, **ENERGY
    )
    assert run["sensitivity_error"] < min(0.15, 2 * run["uncertainty"])


@pytest.mark.parametrize("objective", ["energy", "paper"])
@pytest.mark.parametrize(
    ("response", "delay"), [swept([15], [3]), swept([1], [3]), ([1, 15], [3, 0, 1])]
)
def test_nothing_swings_with_slow_and_unequal_devices(tmp_path, objective, response, delay):
    conditions = QUIET | {"response": response, "delay": delay}
    plant = {"kind": "grid", "network": "ieee37"}
    run = field(tmp_path, conditions, plant, control="known", duration=500, objective=objective)
    assert removed(run) > 0.95
    assert np.ptp(run["study"].voltages[-150:].max(axis=1)) < 1e-3


def test_the_model_recovers_from_an_impedance_event(tmp_path):
    event = {"event_time": 900, "event_line": 4, "event_factor": 3}
    run = field(tmp_path, control="online", duration=2400, **event, **ENERGY)
    errors = run["study"].model_errors
    assert max(errors[k] for k in errors if 900 <= k < 1100) > 0.2
    assert run["sensitivity_error"] < 0.15


@pytest.mark.parametrize(
    ("late", "more"),
    [swept([0, 0, 2, 0, 0, 0], {}), ([1, 0, 0, 2, 0, 0], QUIET | {"response": 0, "delay": 0})],
)
def test_devices_out_of_step_are_named_and_realigned(tmp_path, late, more):
    run = field(tmp_path, more | {"sensor_delay": late}, duration=1200, **ENERGY)
    named = [text for text in run["warnings"] if "out of step" in text]
    expected = [
        (f"bus_{bus} ", f"by -{k}.") for bus, k in zip(SIX["buses"], late, strict=True) if k
    ]
    assert len(named) == len(expected)
    assert all(a in text and b in text for text, (a, b) in zip(named, expected, strict=True))
    assert run["sensitivity_error"] < 0.15


def test_a_poor_model_never_controls_and_the_local_rule_holds(tmp_path):
    sent = []

    def observe(network):
        network.tap = lambda _, message: sent.append(type(message).__name__)

    run = field(tmp_path, observer=observe, max_probing=0.002, duration=500)
    assert (run["converged"], run["quality"]) == (True, "poor")
    assert "Duals" not in sent
    assert removed(run) > 0.95
    assert np.abs(np.diff(run["study"].powers[100:, 3, 1])).max() < 0.02 * 1.7
    with pytest.raises(InputError, match="a poor model never controls"):
        prepare(plan_for(tmp_path / "scenario.yaml", tmp_path / "next", models=tmp_path / "out"))


def test_explicit_window_refresh_and_probing_keep_their_meaning(tmp_path):
    conditions = QUIET | {"response": 0, "delay": 0}
    options = {"window": 100, "refresh": 50, "probing": 0.03, "v_max": 1.5}
    run = field(tmp_path, conditions, control="online", duration=201, **options)
    assert (run["fits"], run["quality"]) == (5, "good")
    assert 95 <= run["samples"] <= 100
    assert np.abs(run["study"].powers[100:, :, 1]) == pytest.approx(0.03 * 1.7, rel=0.02)


def test_the_ideal_study_curtails_little_more_than_it_must(tmp_path):
    common = {"duration": 600, "method": "masked"}
    energy = simulate("ieee37", tmp_path / "energy", **common, **ENERGY)
    paper = simulate("ieee37", tmp_path / "paper", **common)
    assert 0.95 < energy["curtailed_kwh"] / energy["least_curtailed_kwh"] < 1.1
    assert energy["violation"] <= paper["violation"]
    assert sum(energy["curtailed_kwh_by_agent"].values()) == pytest.approx(energy["curtailed_kwh"])


def test_volt_var_sits_on_the_standards_curves_and_sends_nothing(tmp_path):
    run = simulate("ieee37", tmp_path, control="volt-var", duration=80)
    study = run["study"]
    on_the_curve = np.interp(study.voltages[-1], [1.02, 1.08], [0, -0.44])
    assert study.powers[-1, :, 1] / study.grid.ratings == pytest.approx(on_the_curve, abs=1e-3)
    assert (run["messages"], run["converged"]) == (0, None)
    assert 1.055 < study.voltages[-1].max() < 1.06


def test_robots_with_noisy_markers_and_slow_motion(tmp_path):
    run = simulate("robots", tmp_path, conditions="field")
    assert run["quality"] == "good"
    assert run["shape_error"] < 0.05 * run["shape_error_start"]


@pytest.mark.parametrize(
    ("scenario", "arguments", "words"),
    [
        ("ieee37", {"max_probing": 0.05}, "max_probing bounds what agents choose"),
        ("robots", {"control": "volt-var"}, "is for inverters"),
        ("robots", ENERGY, "objective means nothing"),
        (EXAMPLES / "external" / "scenario.yaml", {"conditions": "field"}, "means nothing"),
    ],
)
def test_what_does_not_apply_is_refused(tmp_path, scenario, arguments, words):
    with pytest.raises(InputError, match=words):
        plan_for(scenario, tmp_path, **arguments)


@pytest.mark.parametrize(
    ("conditions", "words"),
    [
        ({"delay": 0.5}, "whole seconds"),
        ({"respons": 1}, "Did you mean 'response'"),
        ({"tap_step": -1}, "0 or more"),
    ],
)
def test_bad_conditions_are_refused_with_their_line(tmp_path, conditions, words):
    with pytest.raises(InputError, match=f"line .*{words}"):
        field(tmp_path, conditions)


@pytest.mark.parametrize(("period", "samples"), [swept(0.1, 1500), (10, 150), (60, 120)])
def test_nothing_swings_at_any_period_and_results_are_in_seconds(tmp_path, period, samples):
    (tmp_path / "sun.csv").write_text("hour,ghi\n0,1000\n24,1000\n")
    (tmp_path / "load.csv").write_text("hour,load\n0,0.3\n24,0.3\n")
    still = {"irradiance": tmp_path / "sun.csv", "load": tmp_path / "load.csv"}
    plant = SIX | {"period": period}
    run = field(tmp_path, QUIET, plant, control="known", duration=samples, **still, **ENERGY)
    highest = run["study"].voltages.max(axis=1)
    assert highest[0] > 1.06
    assert highest[-samples // 4 :] == pytest.approx(1.05, abs=1e-3)
    assert np.abs(np.diff(highest[-samples // 4 :])).sum() < 3e-4
    assert run["available_kwh"] == pytest.approx(
        1e3 * run["study"].available[0].sum() * samples * period / 3600
    )
    excess = (run["study"].voltages - 1.05).clip(0).sum()
    assert run["violation"] == pytest.approx(excess * period)
    last = (tmp_path / "out" / "voltages.csv").read_text().splitlines()[-1]
    assert float(last.split(",")[0]) == pytest.approx((samples - 1) * period)


@pytest.mark.parametrize("period", [0.1, 10])
def test_the_simulated_field_keeps_its_seconds_at_any_period(tmp_path, period):
    conditions = {"response": 30, "delay": 5, "tap_period": 100}
    scenario = write_scenario(tmp_path, plant=SIX | {"period": period}, conditions=conditions)
    plan = plan_for(scenario, tmp_path / "out")
    grid, command = plan.plant.simulator(plan.settings), [np.array([0.1, -0.05])] * 6
    truths = [
        grid.step(k, command if k else [np.array([0.1, 0])] * 6)
        for k in range(round(40 / period) + 1)
    ]
    assert truths[-1][0].inputs[1] == pytest.approx(-0.05 * (1 - 0.1 ** (35 / 30)), rel=1e-3)
    upstream = [grid.situation(round(it / period)).upstream for it in (60, 70, 160, 170)]
    assert np.diff(upstream)[::2] == pytest.approx([-0.00625, 0.00625], abs=2e-3)


def test_learning_that_goes_well_warns_of_nothing(tmp_path, capsys):
    run = field(tmp_path, duration=900, **ENERGY)
    assert (run["quality"], run["fits"] > 1, run["warnings"]) == ("good", True, [])
    assert "bus_" not in capsys.readouterr().err


def test_sixteen_robots_shape_as_quickly_as_four(tmp_path):
    scenario = write_scenario(tmp_path, plant={"kind": "robots"}, controller="primal-dual")
    samples = []
    for robots in (4, 16):
        options = {"robots": robots, "duration": 40, "method": "masked"}
        errors = simulate(scenario, tmp_path / str(robots), **options)["study"].errors
        samples.append(np.flatnonzero(errors > 0.05 * errors[0]).max() + 1)
    assert samples[1] <= 1.5 * samples[0] < 30


def test_the_least_curtailment_follows_the_day_at_a_long_period(tmp_path):
    least = []
    for period in (60, 600):
        scenario = write_scenario(
            tmp_path, plant={"kind": "grid", "network": "ieee37", "period": period}
        )
        run = simulate(scenario, tmp_path / str(period), control="none", duration=18_000 // period)
        least.append(run["least_curtailed_kwh"])
    assert least[1] == pytest.approx(least[0], rel=0.1)
