"""`conditions: {faults: ...}` in the simulators, and what the results say of it."""

import numpy as np
import pytest
from support import simulate, table_of, write_scenario

import dmid_nodes
from dmid_nodes.errors import InputError

ROBOTS, VILLAGE = {"kind": "robots"}, {"kind": "grid", "network": "village"}


def scenario(folder, plant, *faults, **more):
    conditions = {"faults": list(faults)}
    return write_scenario(folder, version=2, plant=plant, conditions=conditions, **more)


def test_robots_keep_the_shape_through_every_fault_and_the_report_has_them(tmp_path):
    kinds = ["stuck", "nan", "zero", "unit", "offset", "silent", "second_publisher"]
    faults = [
        {"agent": f"robot_{1 + k % 4}", "kind": kind, "at": 5 + 80 * k, "until": 55 + 80 * k}
        for k, kind in enumerate(kinds)
    ]
    faults.append({"kind": "clock", "at": 570})
    path = scenario(tmp_path, ROBOTS, *faults, control="known", duration=600)
    with pytest.warns(UserWarning, match="jumped back by 1,000 s"):
        summary = dmid_nodes.run(path, out=tmp_path / "out", transport="memory").summary
    for fault in faults[:-1]:
        named = [it for it in summary["faults"] if fault["at"] <= it["at"] < fault["until"]]
        assert {it["agent"] for it in named} == {fault["agent"]}
        assert fault["kind"] in [it["kind"] for it in named]
        assert all(fault["until"] <= it["until"] < fault["until"] + 25 for it in named)
    assert [(it["kind"], it["at"], it["until"]) for it in summary["faults"][-4:]] == [
        ("clock", 570, None)
    ] * 4
    assert summary["shape_error"] < 1e-3
    page = (tmp_path / "out/report.html").read_text()
    assert "Faults over time" in page and "is stuck at" in page


@pytest.mark.parametrize("kind", ["zero", "silent"])
def test_without_its_meter_a_transformer_is_held_by_cautious_shares(tmp_path, kind):
    fault = {"agent": "meter_transformer", "kind": kind, "at": 1200}
    path = scenario(tmp_path, VILLAGE, fault, control="known", start="12:00", duration=100)
    run = simulate(path, tmp_path / "out")
    (named,) = run["faults"]
    assert (named["kind"], named["at"]) == (kind, 1260)
    assert "cautious shares" in named["message"]
    assert any("no reading of meter_transformer/p" in it for it in run["warnings"])
    assert run["loading_max_uncontrolled"] > 1.2
    assert table_of(run, "loading.csv")["transformer"][50:].max() < 1
    # PV and batteries have 215 kVA behind 100.
    assert table_of(run, "powers.csv")["pv_farm/p"][-1] == pytest.approx(0.045 / 2.15, rel=0.1)
    assert run["costliest_limits"][0]["output"] == "meter_transformer/p"


def test_without_the_meter_cars_get_their_least_power(tmp_path):
    fault = {"agent": "meter_transformer", "kind": "nan"}
    path = scenario(tmp_path, VILLAGE, fault, control="known", start="19:30", duration=60)
    powers = table_of(simulate(path, tmp_path / "out"), "powers.csv")
    cars = [it[-1] for name, it in powers.items() if name.startswith("car") and "/p" in name]
    assert np.round(cars, 5).tolist() == [-0.00414] * 6


def test_a_simulated_fault_that_nobody_names_gets_a_warning(tmp_path):
    fault = {"agent": "robot_2", "kind": "offset", "value": 0.001, "at": 20}
    run = simulate(
        scenario(tmp_path, ROBOTS, fault, control="known", duration=30), tmp_path / "out"
    )
    assert run["warnings"] == ["A simulated fault was never named: robot_2: offset (from 20 s on)."]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"kind": "stuk"}, "line .*Did you mean 'stuck'"),
        ({"agent": "robot_1"}, "needs the key 'kind'"),
        ({"kind": "nan", "agent": "robot1"}, "Did you mean 'robot_1'"),
        ({"kind": "nan", "signal": "v"}, "no output 'v'"),
        ({"kind": "nan", "at": 9, "until": 9}, "until must be after at"),
        ({"kind": "nan", "at": -1}, "0 or more"),
        ({"kind": "trip", "value": 1}, "takes no value"),
        ({"kind": "clock", "value": -3}, "at least 10 s"),
    ],
)
def test_a_bad_fault_is_refused(tmp_path, fault, words):
    with pytest.raises(InputError, match=words):
        simulate(scenario(tmp_path, ROBOTS, fault), tmp_path / "out")


def test_probing_that_looks_like_jumps_costs_a_large_team_few_samples(tmp_path):
    path = write_scenario(tmp_path, version=2, plant=ROBOTS, conditions="field", robots=16, seed=1)
    run = simulate(path, tmp_path / "out", duration=290)
    assert (run["quality"], run["faults"]) == ("good", [])
    assert run["samples"] > 240
