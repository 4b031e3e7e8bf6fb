"""Whole days and their peaks. benchmarks/days.py has more seeds, and quicker samples."""

import numpy as np
import pytest
from support import simulate, swept, table_of, write_scenario

from dmid_nodes.files.models import load_joint_model, load_models
from dmid_nodes.plants.grid.loading import means_over

BUSES = ("square", "school", "church", "inn", "orchard")


def village(folder, period=30, hours=1, out="out", plant=(), **arguments):
    (folder / "peak.csv").write_text("hour,load\n0,1\n99,1\n")
    plant = {"kind": "grid", "network": "village", "period": period, **dict(plant)}
    scenario = write_scenario(folder, version=2, plant=plant, **arguments)
    return simulate(scenario, folder / out, duration=round(3600 * hours / period))


def street(kwh, leave, **more):
    car = {"kw": 11, "kwh": kwh, "arrive": "18:00", "leave": leave, **more}
    return {"chargers": [car | {"bus": bus} for bus in 2 * BUSES], "batteries": []}


def drawn(run):
    """In kW, by sample and charger."""
    powers = table_of(run, "powers")
    return -1e3 * np.transpose(
        [it for k, it in powers.items() if k.startswith("charger") and k[-1] == "p"]
    )


def simbench(folder, shared_data, period, plant=(), **arguments):
    files = {"network": "rural1.json", "profiles": "rural1_clear.csv"}
    own = {key: str(shared_data / "simbench" / it) for key, it in files.items()}
    plant = {"kind": "grid", **own, "period": period, "protect": ["transformers"], **dict(plant)}
    scenario = write_scenario(folder, version=2, plant=plant, conditions="field", start="00:00")
    return simulate(scenario, folder / "out", **arguments)


def test_simbench_is_held_from_a_cold_start_with_a_sample_a_minute(tmp_path, shared_data):
    run = simbench(tmp_path, shared_data, 60, duration=900)
    assert run["overload_kvah_uncontrolled"] == pytest.approx(232, rel=0.02)
    assert run["overload_kvah"] < 0.05 * 220
    assert run["least_curtailed_kwh"] == pytest.approx(run["overload_kvah_uncontrolled"], rel=0.03)


def test_under_fair_roofs_that_face_different_ways_lose_equal_shares(tmp_path, shared_data):
    run = simbench(
        tmp_path, shared_data, 60, control="known", objective="fair", start="05:00", duration=800
    )
    shares = list(run["curtailed_share_by_agent"].values())
    assert np.ptp(shares) < 0.01 < min(shares)
    assert run["curtailed_kwh"] < 1.2 * run["least_curtailed_kwh"]


def test_under_fair_those_who_are_not_behind_a_limit_lose_nothing(tmp_path):
    plant = {"protect": [{"line": "square-inn", "export_kw": 20}], "batteries": [], "chargers": []}
    run = village(
        tmp_path, 10, plant=plant, start="12:00", control="known", objective="fair", v_max=1.1
    )
    shares = run["curtailed_share_by_agent"]
    assert shares.pop("pv_orchard") == pytest.approx(behind := shares.pop("pv_dairy"), abs=0.01)
    assert behind > 0.3 and max(shares.values()) < 1e-3


def test_the_village_holds_both_peaks_and_learns_its_pv_at_dawn(tmp_path):
    run = simulate("village", tmp_path / "out")
    study, loading = run["study"], table_of(run, "loading")["transformer"]
    free = study.loading.uncontrolled
    for peak in (free.steps < 1920, free.steps >= 1920):
        assert free.loadings[peak, 0].max() > 1.15
    assert run["overload_kvah"] < 0.03 * run["overload_kvah_uncontrolled"]
    assert loading.max() < 1.1 and (run["unserved_kwh"], run["warnings"]) == (0, [])
    voltages = means_over(study.voltages, 20)
    tap_step = 0.00625  # Every ten minutes, or 20 samples. Answering it takes about five.
    assert voltages.min() > 0.95 and voltages.max() < 1.05 + tap_step / 4
    at_night, by_day = (run["results"].model_at(it) for it in (600, 2000))
    assert np.isnan(at_night[:, 0:10:2]).all() and np.isfinite(at_night[:, 1:10:2]).all()
    assert by_day[-2, 0:10:2] == pytest.approx(1, abs=0.15)
    charges = study.sharing.states[:, :2]
    assert charges.max() > 0.8 and charges.min() >= 0.1 - 1e-9 and charges[-1].max() < 0.25
    assert "learned late" in run["privacy"]


def test_with_quicker_samples_the_village_holds_its_ten_minute_voltages_at_noon(tmp_path):
    run = village(tmp_path, 10, 2.5, start="11:00", control="known")
    resolution = 4.3e-4
    highest = means_over(run["study"].voltages[60:], 60).max()
    assert 1.048 < highest < 1.05 + resolution / 2


def export_limit(folder, kw, period, response, delay, seconds, **arguments):
    """In a steady sun with no noise. Returns the run, and what is exported in kW."""
    (folder / "sun.csv").write_text("hour,ghi\n0,1000\n24,1000\n")
    noises = "voltage_noise", "voltage_resolution", "power_noise", "load_wander", "upstream_wander"
    conditions = dict.fromkeys([*noises, "tap_step"], 0) | {"response": response, "delay": delay}
    arguments |= {"irradiance": "sun.csv", "load": "peak.csv", "conditions": conditions}
    plant = {"protect": [{"connection": 0, "export_kw": kw}], "batteries": [], "chargers": []}
    run = village(folder, period, seconds / 3600, "out", plant, start="12:00", **arguments)
    return run, 1e3 * table_of(run, "flows")["meter_grid/p"]


@pytest.mark.parametrize(
    ("kw", "period", "response", "delay", "seconds"),
    [swept(40, 0.1, 5, 1, 150), (40, 1, 5, 1, 150), swept(40, 1, 15, 3, 450), (5, 1, 20, 4, 700)],
)
def test_a_flow_behind_slow_devices_neither_swings_nor_winds_up(
    tmp_path, kw, period, response, delay, seconds
):
    """Reactive power is never called for, so the lag shows in active power alone."""
    _, exported = export_limit(
        tmp_path, kw, period, response, delay, seconds, control="known", v_max=1.1
    )
    assert exported[0] > 80
    assert exported[-len(exported) // 4 :] == pytest.approx(0.995 * kw, abs=0.2)


@pytest.mark.parametrize("seed", [1, 2])
def test_inputs_that_a_limit_drives_down_together_give_no_false_model(tmp_path, seed):
    run, _ = export_limit(tmp_path, 5, 0.5, 20, 4, 600, seed=seed)
    assert run["quality"] == "good" and run["sensitivity_error"] < 0.15


def test_what_the_night_cannot_teach_is_named_saved_as_unknown_and_learned_the_next_day(tmp_path):
    plant = {"protect": [], "batteries": [], "chargers": []}
    night = village(tmp_path, 10, 1, "night", plant, conditions="ideal")
    assert night["unlearned"] == [f"{it}/p" for it in night["curtailed_kwh_by_agent"]]
    assert night["converged"] and "pv_farm/p" in night["warnings"][0]
    with pytest.warns(UserWarning) as heard:
        load_joint_model(tmp_path / "night")
    assert any("pv_farm/p" in str(it.message) for it in heard)
    day = village(tmp_path, 10, 1, "day", plant, conditions="ideal", start="12:00", models="night")
    assert day["unlearned"] == [] and day["sensitivity_error"] < 0.1
    assert day["study"].voltages[20:].max() < 1.052
    assert np.isfinite(load_models(tmp_path / "day")["pv_farm"].matrix).all()


def test_a_cold_start_in_the_peak_is_held_before_there_is_a_model(tmp_path):
    run = village(tmp_path, 10, 0.3, plant={"batteries": []}, start="13:00")
    assert run["fits"] == 0 and run["loading_max_uncontrolled"] > 1.25
    assert table_of(run, "loading")["transformer"][20:].max() < 1.05


def test_the_first_model_takes_over_a_flow_at_its_limit_without_a_dip(tmp_path):
    plant = {"batteries": [], "chargers": []}
    run = village(tmp_path, 10, 0.58, plant=plant, start="12:00", conditions="field")
    assert run["quality"] == "good"
    assert means_over(table_of(run, "loading")["transformer"][170:, None], 6).min() > 0.7


def test_a_street_of_like_cars_is_served_in_time_and_does_not_swing(tmp_path):
    run = village(tmp_path, 30, 6.2, plant=street(17, "00:00"), start="17:50", control="known")
    powers = drawn(run)
    assert powers.sum(axis=0) / 120 == pytest.approx(17) and run["unserved_kwh"] == 0
    assert run["overload_kvah"] < 0.03 * run["overload_kvah_uncontrolled"]
    assert np.sum(np.diff(powers > 2, axis=0), axis=0).max() <= 12
    assert np.mean((powers > 0.1) & (powers < 4)) < 0.02


def test_where_not_all_can_be_served_each_is_named_with_its_shortfall(tmp_path):
    run = village(tmp_path, 30, 3.5, plant=street(20, "21:00"), start="17:50", control="known")
    short = run["unserved_kwh_by_agent"]
    assert list(short.values()) == pytest.approx(20 - drawn(run).sum(axis=0) / 120)
    assert min(short.values()) > 5 and np.ptp(list(short.values())) < 0.05 * 20
    (text,) = (it for it in run["warnings"] if "fall short" in it)
    assert all(f"{name} by {kwh:.2f} of 20.0 kWh" in text for name, kwh in short.items())
    assert run["overload_kvah"] < 0.03 * run["overload_kvah_uncontrolled"]


def test_a_floor_is_never_undercut_and_the_limit_that_it_breaks_is_named(tmp_path):
    plant = street(60, "07:00", floor_kw=4.2)
    run = village(tmp_path, 10, 1, plant=plant, start="18:50", conditions="ideal")
    assert drawn(run).min() == pytest.approx(4.2) == drawn(run)[-50:].max()
    assert any("cannot all be met" in it and "limit of transformer" in it for it in run["warnings"])


@pytest.mark.parametrize(("percent", "can_hold"), [(92, True), (79, False)])
def test_a_voltage_and_a_flow_that_pull_against_each_other(tmp_path, percent, can_hold):
    """At dusk only reactive power lifts the voltage, and it loads the transformer."""
    plant = {"protect": [{"transformer": 0, "percent": percent}], "batteries": [], "chargers": []}
    still = {"conditions": "ideal", "load": "peak.csv", "control": "known", "v_min": 1.015}
    run = village(tmp_path, 10, 1, plant=plant, start="19:30", **still)
    loading, lowest = (
        table_of(run, "loading")["transformer"][-120:],
        run["study"].voltages[-120:].min(axis=1),
    )
    assert np.ptp(loading) < 0.01 and np.ptp(lowest) < 1e-3
    if can_hold:
        assert 0.85 < loading.max() < 0.92 and lowest.min() > 1.0148 and run["warnings"] == []
    else:
        text = " ".join(run["warnings"])
        assert "meter_transformer stays beyond" in text and "pulls against another" in text
        assert "the voltage at pv_" in text and "the limit of transformer" in text


def test_a_limit_follows_its_schedule(tmp_path):
    limit = {"connection": 0, "export_kw": {"12:20": 0, "12:40": 60}}
    plant = {"protect": [limit], "batteries": [], "chargers": []}
    run = village(tmp_path, 10, 1, plant=plant, start="12:00", control="known", v_max=1.1)
    exported = 1e3 * table_of(run, "flows")["meter_grid/p"].reshape(3, -1)[:, -40:]
    assert exported.mean(axis=1) == pytest.approx([59, -1, 59], abs=1.5)
    assert not any("is passed" in it for it in run["warnings"])


def test_a_charger_is_not_starved_for_a_limit_that_it_cannot_move(tmp_path):
    car = {"bus": "inn", "kw": 11, "kwh": 15, "arrive": "19:00", "leave": "23:00"}
    plant = {
        "protect": [{"line": "church-mill", "import_kw": 3}],
        "batteries": [],
        "chargers": [car],
    }
    run = village(tmp_path, 10, 4.1, plant=plant, start="19:00")
    assert run["unserved_kwh"] == 0 and "charger_7/p" not in run["unlearned"]


def test_a_limit_of_no_export_at_all_is_held_and_scored(tmp_path):
    plant = {"protect": [{"connection": 0, "export_kw": 0}], "batteries": [], "chargers": []}
    run = village(tmp_path, 10, 0.3, plant=plant, start="12:00", control="known")
    assert -0.002 < table_of(run, "flows")["meter_grid/p"][-40:].mean() < 0
    assert run["curtailed_kwh"] == pytest.approx(run["least_curtailed_kwh"], rel=0.1)


def test_a_short_run_with_no_control_names_a_small_overload_of_a_protected_element(tmp_path):
    run = village(tmp_path, 1, 0.15, start="10:45", control="none")
    assert 1 < run["loading_max"] < 1.1
    assert any("Loaded above the rating: transformer" in it for it in run["warnings"])


@pytest.mark.parametrize("protect", [[], [{"connection": 0, "import_kw": 90}]])
def test_where_no_export_is_limited_a_full_battery_stays_full(tmp_path, protect):
    battery = {"bus": "inn", "kva": 10, "kwh": 20, "charge": 0.9}
    plant = {"protect": protect, "batteries": [battery], "chargers": []}
    run = village(tmp_path, 60, 1, plant=plant, control="known")
    assert table_of(run, "energy")["battery_7/charge"][-1] == pytest.approx(0.9, abs=0.005)


def test_reactive_power_goes_once_no_limit_calls_for_it(tmp_path):
    (tmp_path / "sun.csv").write_text("second,ghi\n0,1000\n400,1000\n401,100\n999,100\n")
    arguments = {"irradiance": tmp_path / "sun.csv", "start": "00:00", "objective": "energy"}
    run = simulate("ieee37", tmp_path / "out", control="known", duration=460, **arguments)
    used = np.abs(run["study"].powers[:, :, 1]).sum(axis=1) / run["study"].grid.ratings.sum()
    assert used[399] > 0.15 and used[-1] < 0.005
