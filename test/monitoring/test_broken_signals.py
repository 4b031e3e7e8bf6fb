"""Six inverters with a good model, of which one in the middle of the long branch breaks."""

import numpy as np
import pytest
from real_plant import Street

LIMIT = 1.0505


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    street = Street(folder := tmp_path_factory.mktemp("street")).learn()
    for runner in street.runners:
        runner.save()
    return str(folder / "out")


@pytest.fixture
def street(tmp_path, models):
    street = Street(tmp_path, models=models)
    street.run(120)
    return street


def highest(outputs):
    return outputs[-20:].mean(axis=0).max()


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"kind": "zero"}, "c/v reads zero"),
        ({"kind": "unit"}, "may be in the wrong unit"),
        ({"kind": "nan"}, "c/v reads NaN"),
        ({"kind": "stuck", "value": 1.052}, "c/v is stuck at 1.052"),
        ({"kind": "stuck"}, "c/v is stuck"),
        ({"kind": "offset"}, "c/v jumped by 0.0"),
        ({"kind": "offset", "value": -0.04}, "c/v jumped by -0.0"),
        ({"kind": "silent"}, "c is stale"),
        ({"kind": "ignoring"}, "does not follow its commands"),
    ],
)
def test_a_fault_is_named_steers_nobody_and_ends(street, fault, words):
    usual = street.curtailed
    street.break_with({"agent": "c"} | fault)
    street.run(60)
    (warning,) = street.warnings
    assert words in warning
    assert highest(street.run(40)) < LIMIT
    assert abs(street.curtailed - usual) < 0.06
    street.break_with()
    assert highest(street.run(90)) < LIMIT
    assert (street.faults, street.warnings) == ([("c", fault["kind"], False)], [])


def test_a_tripped_device_is_taken_out_of_the_gains_and_does_not_wind_up(street):
    before = street.agents[0].learner.coupling.matrix
    street.break_with({"agent": "c", "kind": "trip"})
    lags = [(street.run(1), street.agents[0].pilot.team_lag)[1] for _ in range(60)]
    block, weights = street.model[:, 4:6], street.agents[2].pilot.loop.device.weights
    without = before - block * weights @ block.T
    assert street.agents[0].learner.coupling.matrix == pytest.approx(without)
    assert street.faults == [("c", "trip", True)]
    assert abs(street.setpoints[2].inputs[1]) <= 0.1 * 0.01 + 1e-9
    assert max(lags) < 5
    street.break_with()
    street.run(20)
    assert street.agents[0].learner.coupling.matrix == pytest.approx(before)


def test_a_frame_of_zeros_now_and_then_is_bridged(street):
    for _ in range(5):
        street.break_with({"agent": "d", "kind": "zero"})
        street.run(1)
        street.break_with()
        assert street.run(9).max() < 1.052
    assert not street.faults


def test_a_sensor_that_seems_to_have_an_offset_is_trusted_on_the_operators_word(street):
    street.break_with({"agent": "c", "kind": "offset", "value": -0.02})
    street.run(20)
    assert street.faults == [("c", "offset", True)]
    street.agents[2].resume()
    street.run(5)
    street.break_with()
    street.run(30)
    assert street.faults == [("c", "offset", False)]


@pytest.mark.parametrize(
    "step",
    [
        pytest.param(lambda _: 0.02, id="the supply rises"),
        pytest.param(lambda _: -0.6, id="a deep sag"),
        pytest.param(lambda it: 0.012 * it.matrix[:, 6], id="a load goes at the far end"),
        pytest.param(lambda it: -0.04 * it.matrix[:, 10], id="a motor starts on the short branch"),
        pytest.param(lambda it: -0.04 * it.matrix[:, 7], id="a reactive load at the far end"),
    ],
)
def test_a_real_step_is_never_dismissed(street, step):
    street.rest = street.rest + step(street)
    assert np.abs(step(street)).max() > 0.018
    outputs = street.run(70)
    assert not street.faults
    assert highest(outputs) < LIMIT


@pytest.mark.parametrize("resolution", [0, 4.3e-4, 4.3e-3])
def test_a_quiet_sensor_is_not_stuck_at_its_limit_or_at_night(tmp_path, models, resolution):
    street = Street(tmp_path, noise=0, models=models)
    street.resolution = resolution
    street.run(150)
    for sun in [*np.linspace(street.SUN, 0, 100), *[0.0] * 100]:
        street.references = {k: [sun] for k in range(6)}
        street.run(1)
    assert not street.faults


@pytest.mark.parametrize("agent", ["", "c"])
@pytest.mark.parametrize("seconds", [-100, 40, 10**9])
def test_control_goes_on_when_a_clock_jumps(street, agent, seconds):
    street.break_with({"agent": agent, "kind": "clock", "value": seconds})
    street.rest = street.rest + 0.005
    outputs = street.run(50)
    assert len(street.warnings) == (1 if agent else 6)
    assert f"jumped {'back' if seconds < 0 else 'ahead'}" in street.warnings[0]
    assert {it.pilot.step for it in street.agents} == {street.step}
    assert street.setpoints[2].step == street.step + seconds
    assert highest(outputs) < LIMIT


def test_an_agent_that_restarts_after_a_reset_finds_the_teams_step(street):
    street.break_with({"kind": "clock", "value": -5000})
    street.run(30)
    street.start(2)
    assert highest(street.run(60)) < LIMIT
    assert np.ptp([it.pilot.step for it in street.agents]) <= 1


def test_real_steps_neither_hide_an_offset_nor_end_it(street):
    def step_by(volts):
        street.rest = street.rest + volts
        street.run(40)

    step_by(-0.03)
    street.break_with({"agent": "c", "kind": "offset"})
    street.run(40)
    step_by(0.03)
    step_by(-0.03)
    assert street.faults == [("c", "offset", True)]


@pytest.mark.parametrize("between", ["nan", "unit", "silent", "a restart"])
def test_an_offset_outlasts_a_gap_and_ends_with_a_repair_in_one(street, between):
    offset = {"agent": "c", "kind": "offset"}

    def after_a_gap(*faults):
        street.break_with(offset, {"agent": "c", "kind": "nan" if " " in between else between})
        street.run(15)
        street.break_with(*faults)
        street.run(20)
        return [kind for _, kind, stands in street.faults if stands]

    street.break_with(offset)
    street.run(30)
    if between == "a restart":
        street.runners[2].save()
        street.start(2)
        street.run(5)
    assert after_a_gap(offset) == ["offset"]
    assert after_a_gap() == []


@pytest.mark.parametrize("late", [lambda step: step - 8, lambda step: step - step % 10])
@pytest.mark.parametrize("agents", [[3], [0, 1, 2, 4, 5]])
def test_a_real_step_is_not_dismissed_where_sensors_are_late(street, late, agents):
    street.sensed_at = dict.fromkeys(agents, late)
    street.run(21)
    street.rest = street.rest + 0.03
    street.run(40)
    assert not street.faults


def test_one_stray_step_leaves_the_count_as_it_was(street):
    street.ahead[3] = -8
    street.run(1)
    street.ahead[3] = 0
    street.run(30)
    assert {it.pilot.step for it in street.agents} == {street.step}


def test_a_frozen_gateway_steers_nobody(street):
    street.break_with(
        *({"agent": "c", "kind": "ignoring"}, {"agent": "c", "kind": "stuck", "value": 1.052})
    )
    street.run(60)
    assert ("c", "stuck", True) in street.faults


def test_the_gains_count_on_a_device_again_that_came_back_during_a_restart(street):
    before = street.agents[0].learner.coupling.matrix
    street.break_with({"agent": "c", "kind": "trip"})
    street.run(40)
    street.runners[2].save()
    street.break_with()
    street.start(2)
    street.run(20)
    assert street.agents[0].learner.coupling.matrix == pytest.approx(before)


def test_a_sensor_that_is_stuck_when_a_saved_model_starts_is_named(tmp_path, models):
    street = Street(tmp_path, models=models)
    street.break_with({"agent": "a", "kind": "stuck", "value": 1.052})
    street.run(60)
    assert street.faults == [("a", "stuck", True)]
    assert highest(street.run(80)) < LIMIT and street.curtailed < 0.3


def test_no_overvoltage_follows_a_deep_sag(street):
    street.rest = street.rest - 0.45
    street.run(30)
    street.rest = street.rest + 0.45
    assert street.run(40)[15:].max() < 1.055
