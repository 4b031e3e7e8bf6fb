import csv
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import error, simulate, swept

from dmid_nodes.devices.inverter import within_limits
from dmid_nodes.plants.grid.feeder import open_feeder
from dmid_nodes.plants.grid.flow import Situation
from dmid_nodes.plants.grid.pp import ieee37
from dmid_nodes.plants.grid.setup import GridSettings, Wishes
from dmid_nodes.plants.grid.simulator import Grid

# A third of the study, in which the first transient weighs more. `make bench` runs all of it.
DURATION = 600


def grid(slack=ieee37.STUDY_SLACK_PU):
    feeder = open_feeder("ieee37")
    feeder.net.ext_grid.vm_pu = slack
    return Grid(feeder.flow(feeder.sites(Wishes()), None), GridSettings())


def test_the_feeder_matches_the_reference_voltages(shared_data):
    plant = grid(slack=1.0)
    ratings = np.array([[site.rating] for site in plant.sites])
    with (shared_data / "ieee37" / "reference_voltages.csv").open() as file:
        cases = [list(rows) for _, rows in groupby(csv.DictReader(file), lambda row: row["case"])]
    assert [len(rows) for rows in cases] == [36] * 3
    for rows in cases:
        shares = [float(rows[0][key]) for key in ("pv_p_per_kva", "pv_q_per_kva")]
        plant.flow.solve(ratings * shares, Situation(np.full(35, float(rows[0]["load_scale"]))))
        by_bus = dict(zip(map(str, plant.flow.points), plant.flow.everywhere(), strict=True))
        voltages = [by_bus[row["node"]] for row in rows]
        assert voltages == pytest.approx([float(row["vm_pu"]) for row in rows], abs=1e-6)


def test_the_jacobian_matches_finite_differences():
    plant = grid()
    powers = np.full((18, 2), [0.15, -0.03])
    slopes = []
    for nudge in 1e-4 * np.eye(36).reshape(36, 18, 2):
        up, down = (plant.step(0, list(powers + sign * nudge)) for sign in (1, -1))
        slopes.append([(a.outputs[0] - b.outputs[0]) / 2e-4 for a, b in zip(up, down, strict=True)])
    assert error(plant.jacobian(0, powers), np.transpose(slopes)) < 1e-4


def test_the_known_model_is_lindistflow():
    plant = grid()

    def path(bus):
        return {bus} | path(ieee37.BUSES[bus][0]) if bus != ieee37.SLACK else set()

    def shared_ohms(a, b):
        lines = (ieee37.BUSES[bus] for bus in path(a.bus) & path(b.bus))
        return sum(feet / 5280 * np.array(ieee37.CABLES[cable][:2]) for _, feet, cable, *_ in lines)

    ohms = np.array([np.concatenate([shared_ohms(a, b) for b in plant.sites]) for a in plant.sites])
    assert error(plant.nominal_model(), ohms / 4.8**2 / 1.02) < 2e-3


@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(0, 1.5))
def test_projection_gives_the_nearest_point_within_the_inverters_limits(p, q, available):
    point = within_limits(p, q, available, 1.0)
    assert 0 <= point[0] <= available
    assert np.hypot(*point) <= 1 + 1e-12
    ps, shares = np.meshgrid(np.linspace(0, min(available, 1), 40), np.linspace(-1, 1, 41))
    nearest = np.hypot(ps - p, shares * np.sqrt(1 - ps**2) - q).min()
    assert np.hypot(*(point - (p, q))) <= nearest + 1e-9


def check_regulation(tmp_path, day, cases):
    free = simulate("ieee37", tmp_path / "none", control="none", duration=DURATION, **day)
    assert free["v_max"] > 1.06
    assert free["curtailed_kwh"] == pytest.approx(0, abs=1e-6)
    for number, case in enumerate(cases):
        run = simulate("ieee37", tmp_path / str(number), duration=DURATION, **day, **case)
        assert run["violation"] < 0.05 * free["violation"], case
        if case["control"] != "known":
            assert run["converged"]
            assert "noise" in case or run["sensitivity_error"] < 0.05, case


@pytest.mark.parametrize(
    ("sky", "cases"),
    [
        ("clear", [{"control": "known", "noise": 1e-4}, {"control": "offline"}]),
        swept(
            "cloudy",
            [{"control": "offline", "noise": 1e-4}, {"control": "online", "method": "masked"}],
        ),
    ],
)
def test_regulation_on_synthetic_days(tmp_path, sky, cases):
    check_regulation(tmp_path, {"irradiance": sky}, cases)


@pytest.mark.parametrize(
    ("sky", "cases"),
    [
        swept("clear", [{"control": "offline", "method": "masked"}]),
        ("cloudy", [{"control": "known"}, {"control": "online", "noise": 1e-4, "refresh": 140}]),
    ],
)
def test_regulation_on_measured_days(tmp_path, shared_data, sky, cases):
    folder = shared_data / "profiles"
    sun, load = folder / f"irradiance_{sky}_1min.csv", folder / "load_aggregate_1min.csv"
    check_regulation(tmp_path, {"irradiance": sun, "load": load}, cases)


def test_the_cost_and_accuracy_of_one_window(tmp_path):
    secret, plain, masked = (
        simulate("ieee37", tmp_path / str(number), duration=1, **options)
        for number, options in enumerate([{}, {"mask": 0}, {"method": "masked"}])
    )
    assert secret["rounds"] <= min(1000, 1.6 * plain["rounds"])
    assert max(secret["error_vs_central"], plain["error_vs_central"]) < 1e-5
    assert masked["error_vs_central"] < 1e-8
    assert masked["messages_by_kind"]["round"] <= 0.02 * plain["messages_by_kind"]["round"]


def test_only_online_follows_an_impedance_event(tmp_path):
    common = {"method": "masked", "event_time": 50, "duration": 50 + 3 * 140}
    online = simulate("ieee37", tmp_path / "online", control="online", **common)
    offline = simulate("ieee37", tmp_path / "offline", control="offline", **common)
    assert online["sensitivity_error"] < 0.05 < offline["sensitivity_error"]


def test_every_command_is_within_the_inverters_limits(tmp_path):
    commands = []

    def observe(network):
        receive = network.stepper.receive

        def record(agent, setpoint, now):
            commands.append((agent, setpoint.inputs))
            receive(agent, setpoint, now)

        network.stepper.receive = record

    options = {"control": "online", "method": "masked", "v_max": 1.0, "probing": 0.2}
    run = simulate("ieee37", tmp_path, observe, duration=60, **options)
    ratings = [site.rating for site in run["plan"].plant.sites]
    loading = [np.hypot(*inputs) / ratings[agent] for agent, inputs in commands]
    assert 0.999 < max(loading) <= 1 + 1e-12
    assert min(inputs[0] for _, inputs in commands) >= 0


def test_raw_values_without_probing_do_not_determine_the_model(tmp_path):
    run = simulate("ieee37", tmp_path, features="raw", probing=0, mask=0, duration=20)
    assert run["converged"] is False
    assert "do not determine A" in run["message"]
    assert run["sensitivity_error"] > 1


def test_saved_models_start_control_without_a_fit(tmp_path):
    first = simulate("ieee37", tmp_path / "first", method="masked", duration=80)
    second = simulate("ieee37", tmp_path / "second", models=tmp_path / "first", duration=80)
    assert second["messages"] == 0
    assert second["violation"] == pytest.approx(first["violation"], rel=0.3)
    assert np.array_equal(second["results"].model_at(), first["results"].model_at())


def test_the_physical_graph_survives_the_loss_of_any_agent():
    feeder = open_feeder("ieee37")
    graph = feeder.physical_graph(feeder.sites(Wishes()))
    for lost in range(18):
        rest = graph.among([agent for agent in range(18) if agent != lost])
        assert len(rest.parents(0)) == 17
