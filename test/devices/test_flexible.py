"""Batteries, chargers and meters of flows, alone and as external agents."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from real_plant import RealPlant

from dmid_nodes.devices import Sample, meter
from dmid_nodes.devices.battery import Battery, charge_after
from dmid_nodes.devices.charger import Charger
from dmid_nodes.devices.meter import Meter

ONE = np.ones(1)


def left_alone(battery, charge, hours, wanted=()):
    """Its charge after each minute, where it does what it does at rest."""
    charges = [charge]
    for _ in range(60 * hours):
        sample = Sample(np.zeros(2), ONE, np.array([charges[-1], *wanted]), np.zeros(2), 60)
        battery.observe(sample)
        p = battery.project(battery.at_rest(sample))[0]
        charges.append(charge_after(charges[-1], p / 60 / 0.02, 0.95))
    return np.array(charges)


def test_with_no_wish_a_battery_makes_room_overnight_and_keeps_its_reserve():
    charges = left_alone(Battery(10, 20, reserve=0.3), 1.0, 14)
    assert 0.3 <= charges.min() == charges[-1] < 0.32
    assert left_alone(Battery(10, 20, room=0.25), 1.0, 14)[-1] == pytest.approx(0.75, abs=0.01)
    assert left_alone(Battery(10, 20, room=0), 0.6, 2) == pytest.approx(0.6)


def test_a_battery_does_what_its_owner_wants_as_far_as_its_reserve_and_its_room():
    assert left_alone(Battery(10, 20), 0.2, 2, [-0.004])[-1] == pytest.approx(0.58, abs=0.002)
    assert left_alone(Battery(10, 20), 0.7, 2, [0.0]) == pytest.approx(0.7)
    assert 0.4 <= left_alone(Battery(10, 20, reserve=0.4), 0.7, 5, [0.009]).min() < 0.41
    assert left_alone(Battery(10, 20, room=0.3), 0.2, 9, [-0.004]).max() < 0.71


@given(st.floats(0, 1), st.floats(-1, 1), st.floats(-1, 1), st.sampled_from([1, 60, 900]))
def test_no_command_takes_a_battery_beyond_its_rating_or_its_charge(charge, p, q, period):
    battery = Battery(10, 5, reserve=0.2)
    battery.observe(Sample(np.zeros(2), ONE, np.array([charge]), np.zeros(2), period))
    powers = battery.project(np.array([p, q]))
    assert np.hypot(*powers) <= 0.01 + 1e-12
    assert min(charge, 0.2) <= charge_after(charge, powers[0] * period / 3600 / 0.005, 0.95) <= 1


@given(st.lists(st.floats(-0.02, 0.02), min_size=5), st.sampled_from([0, 2, 5]), st.floats(0, 1))
def test_a_charger_gives_its_least_current_or_none_and_never_less_than_its_floor(
    wishes, floor, lot
):
    charger, held = Charger(11, floor_kw=floor), np.zeros(1)
    for wish in wishes:
        charger.observe(Sample(held, ONE, np.array([30, 40_000]), held, 300, stagger=lot))
        held = charger.project(np.array([wish]))
        kw = -1e3 * charger.command(held)[0]
        assert (kw == 0 and not floor) or max(floor, 4.14) - 1e-9 <= kw <= 11 + 1e-9


def ranges_of(device, outputs, reference=()):
    device.observe(Sample(np.zeros(0), np.array(outputs), np.array(reference), np.zeros(0)))
    return 1e3 * np.array(device.ranges)


def test_a_rating_leaves_active_power_what_reactive_power_does_not_take():
    assert ranges_of(Meter(kva=50, export_kw=45), [0, 0.03])[0] == pytest.approx([-40, 40])
    assert ranges_of(Meter(kva=50, export_kw=45), [0, 0.0], [50, 7])[0] == pytest.approx([-50, 7])
    each = ranges_of(Meter(("a", "b"), amps=100), [0, 0, 0, 0, 1.0, 0.9])
    assert each[[0, 2], 1] == pytest.approx([23, 20.7])


@pytest.mark.parametrize(("hour", "kw"), [(3, 9), (10, 2), (16.9, 2), (17, 9)])
def test_with_no_reference_a_meter_follows_its_schedule_by_the_local_time(monkeypatch, hour, kw):
    monkeypatch.setattr(meter, "local_time_of_day", lambda: 3600 * hour)
    device = Meter(export_kw=[(36_000, 2), (61_200, 9)])
    assert ranges_of(device, [0, 0])[0, 1] == pytest.approx(kw)


@pytest.fixture
def home(tmp_path):
    agents = {
        "shed": {"battery": {"kva": 10, "kwh": 13, "room": 0}},
        "car": {"charger": {"kw": 11}},
        "mains": {"meter": {"export_kw": 30, "import_kw": 12}},
    }
    matrix = [[0.3, 0.2, 0.2], [0.2, 0.1, 0.4], [1, 0, 1], [0, 1, 0]]
    plant = RealPlant(tmp_path, agents, matrix, np.array([1, 1, -0.005, 0]), 10, noise=2e-5)
    plant.references = {0: [0.1], 1: [0, 0]}
    return plant


def test_external_agents_hold_a_limit_for_a_car_that_they_have_never_seen(home):
    home.learn()
    assert np.isnan(home.agents[1].model).all() and home.warnings == []
    home.references[1] = [30, 40_000]
    assert home.run(300)[40:, 2].min() > -0.0135
    assert np.ravel(home.agents[1].model) == pytest.approx([0.2, 0.4, 1, 0], abs=0.05)
    assert home.run(60)[-1, 2] == pytest.approx(-0.012, abs=2e-4)
    home.references |= {0: [0.8], 2: [30, 8]}
    assert -0.008 < home.run(100)[-1, 2] < -0.0076
    assert home.inputs[0][0] > 0.001


def test_a_charge_in_percent_is_named_and_the_battery_rests(home):
    home.references[0] = [55]
    home.run(3)
    assert any("the charge is 55" in it for it in home.warnings)
    assert home.inputs[0].tolist() == [0, 0]


def test_a_silent_plant_leaves_a_charger_at_its_least_power(home):
    home.references[1] = [30, 40_000]
    home.run(30)
    home.wait(60)
    assert home.inputs[1] == pytest.approx([-0.00414]) and not home.inputs[0].any()


def test_a_restart_does_not_forget_that_an_input_was_never_probed(home):
    home.run(100)
    home.runners[1].save()
    home.start(1)
    assert len(home.agents[1].learner.window) > 90
    home.learn()
    assert np.isnan(home.agents[1].model).all() and home.warnings == []
