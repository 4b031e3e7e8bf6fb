"""Teams whose logs keep time in different ways, and the verdict that they reach together."""

import json
import re
import signal
from datetime import datetime, timedelta

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from support import (
    DMID,
    UNDRAWN,
    random_team,
    saved_matrix,
    simulate,
    summary_of,
    wait_until,
    write_logs,
    write_scenario,
)

from dmid_nodes.errors import InputError
from dmid_nodes.files.models import load_joint_model

ROWS = 120
COUNT = np.arange(ROWS)
GAINS = np.array([[0.5, 0.2, 0.1], [0.2, 0.8, 0.3], [0.1, 0.3, 0.9]])


def team(folder, stamps, rows=(COUNT,) * 3, pole=0.0, header="time", **plant):
    """Three meters. Each has `stamps` for all samples, and keeps its `rows` of them."""
    p = np.random.default_rng(0).uniform(0, 4, (3, ROWS))
    v = GAINS @ p
    for k in range(1, ROWS):
        v[:, k] += pole * v[:, k - 1]
    agents = {}
    for j, name in enumerate("abc"):
        lines = [f"{stamps[j][k]},{p[j, k]},{231 + v[j, k]}" for k in rows[j]]
        (folder / f"{name}.csv").write_text("\n".join([f"{header},p,v", *lines]))
        agents[name] = {"log": f"{name}.csv", "inputs": "p", "outputs": "v"}
    plant = {"kind": "logs", "time": "time"} | plant
    return write_scenario(folder, plant=plant, agents=agents, features="centred", graph="line")


def dates(seconds, start=datetime(2024, 6, 1, 12), form="%Y-%m-%d %H:%M:%S.%f"):
    return [format(start + timedelta(seconds=float(it)), form) for it in seconds]


JITTER = np.random.default_rng(1).uniform(-0.1, 0.1, (3, ROWS))
CLOCKS = {
    "offsets": (1, [dates(COUNT + it) for it in (0, 0.003, -0.1)]),
    "jitter": (1, [dates(COUNT + it) for it in JITTER]),
    "drift": (1, [dates(COUNT * it) for it in (1, 1.001, 0.9995)]),
    "rounding": (1 / 60, [(COUNT / 60).round(digits) for digits in (6, 3, 2)]),
    "serial dates": (900, [dates(900 * COUNT)] * 2 + [(45444.5 + COUNT / 96).round(6)]),
    "serial days": (86_400, [dates(86_400 * COUNT)] * 2 + [45444.5 + COUNT]),
    "zones": (
        60,
        [
            dates(60 * COUNT + 3600, form="%d.%m.%Y %H:%M GMT+01:00"),
            dates(60 * COUNT + 7200, form="%Y-%m-%d %H:%M CEST"),
            1717243200_000 + 60_000 * COUNT,
        ],
    ),
    "autumn": (900, [dates(900 * COUNT - 3600 * (COUNT >= 60), datetime(2024, 10, 26, 12))] * 3),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_every_row_is_matched_and_a_lag_is_one_sample(tmp_path, name):
    period, stamps = CLOCKS[name]
    run = simulate(team(tmp_path, stamps, pole=0.9), tmp_path / "out", lags=1, loss=0.2)
    model = load_joint_model(tmp_path / "out")
    assert (run["samples"], run["warnings"]) == (ROWS - 1, [])
    assert model.sample_time == pytest.approx(period, rel=0.003)
    assert model.output_gains[0] == pytest.approx(0.9 * np.eye(3), abs=1e-5)
    assert model.input_gains[0] == pytest.approx(GAINS, abs=1e-5)


def test_rows_lost_at_random_do_not_stretch_a_lag(tmp_path):
    kept = np.flatnonzero(np.random.default_rng(2).random(ROWS) < 0.55)
    run = simulate(team(tmp_path, [COUNT] * 3, [kept] * 3, pole=0.9), tmp_path / "out", lags=1)
    model = load_joint_model(tmp_path / "out")
    assert (model.sample_time, run["samples"]) == (1, np.sum(np.diff(kept) == 1))
    assert model.output_gains[0] == pytest.approx(0.9 * np.eye(3), abs=1e-5)


@pytest.mark.parametrize("steps", [(1, 1, 4), (2, 3, 1)])
def test_logs_of_unlike_rates_meet_at_a_stated_sample_time(tmp_path, steps):
    run = simulate(team(tmp_path, [COUNT] * 3, [COUNT[::it] for it in steps]), tmp_path / "out")
    assert saved_matrix(tmp_path / "out") == pytest.approx(GAINS, abs=1e-5)
    assert run["sample_time"] == np.lcm.reduce(steps)
    assert any("rows of a are left out" in text for text in run["warnings"])


def test_a_large_offset_is_a_warning_and_half_a_sample_no_match(tmp_path):
    run = simulate(team(tmp_path, [COUNT, COUNT, COUNT + 0.25]), tmp_path / "out")
    assert "25% of a sample away" in run["warnings"][0]
    with pytest.raises(InputError, match="in common: too few samples"):
        simulate(team(tmp_path, [COUNT, COUNT, COUNT + 0.5]), tmp_path / "other")


@pytest.mark.parametrize(
    ("rows", "late", "words"),
    [
        ([np.delete(COUNT, 3), COUNT, COUNT], 0, "matched by time. Name their column 'Zeit'"),
        ([COUNT] * 3, 7, "have times that differ, yet are matched by position.*'Zeit'"),
        ([COUNT[:-5], COUNT, COUNT], 0, None),
    ],
)
def test_times_that_the_scenario_does_not_name(tmp_path, rows, late, words):
    stamps = [dates(COUNT), dates(COUNT), dates(COUNT + late)]
    run = simulate(team(tmp_path, stamps, rows, header="Zeit", time=None), tmp_path / "out")
    assert saved_matrix(tmp_path / "out") == pytest.approx(GAINS, abs=1e-5)
    assert [bool(re.search(words, it)) for it in run["warnings"]] == [True] * bool(words)


def test_a_clock_that_keeps_standard_time_is_named(tmp_path):
    start = datetime(2024, 3, 30, 12)
    stamps = [dates(900 * COUNT + 3600 * (COUNT >= 56), start)] * 2 + [dates(900 * COUNT, start)]
    run = simulate(team(tmp_path, stamps), tmp_path / "out")
    assert "On 2024-03-31 the clock of a.csv seems to change" in run["warnings"][0]


def test_dropped_outliers_are_named_by_line(tmp_path):
    scenario = team(tmp_path, [COUNT] * 3)
    lines = (tmp_path / "b.csv").read_text().splitlines()
    lines[40] = lines[40].rpartition(",")[0] + ",0"
    (tmp_path / "b.csv").write_text("\n".join(lines))
    assert "outliers in b/v" in simulate(scenario, tmp_path / "warn")["warnings"][0]
    run = simulate(scenario, tmp_path / "out", outliers="drop")
    assert run["warnings"] == ["Gross outliers were dropped from b.csv, line 41."]
    assert saved_matrix(tmp_path / "out") == pytest.approx(GAINS, abs=1e-5)


def test_each_host_hears_the_verdict_without_the_others_files(spawn, probe, tmp_path):
    reports = probe.collect(DiagnosticArray, "/diagnostics")
    words = *UNDRAWN, "run", team(tmp_path, CLOCKS["jitter"][1]), "features:=raw", "method:=masked"
    hosts = [spawn(*words, f"agents:={it}", f"out:={it[0]}") for it in ("a", "b,c")]

    def is_poor(status):
        values = {pair.key: pair.value for pair in status.values}
        return (values["converged"], values["quality"], status.level) == ("True", "poor", b"\1")

    probe.wait(lambda: any(is_poor(it.status[0]) for it in reports), "the verdict")
    lines = dict(line.split(None, 1) for line in hosts[0].finish().splitlines())
    hosts[1].finish()
    assert lines["Identification"].startswith("Converged")
    assert lines["Model"].startswith("POOR: R² -")
    summary = summary_of(tmp_path / "a")
    assert (summary["quality"], list(summary["r_squared"]), summary["samples"]) == (
        "poor",
        ["a/v"],
        ROWS,
    )
    assert "offset in a/v, b/v, c/v. Set features: centred" in summary["warnings"][0]
    assert json.loads((tmp_path / "b" / "models" / "c.json").read_text())["held_out"]["v"] < 0


def test_a_fit_out_of_all_reason_is_refused_and_a_long_one_ends_on_sigterm(spawn, tmp_path):
    scenario = write_logs(tmp_path, *random_team(0, [1, 1], [1, 0], 20_000))
    words = *DMID, "run", scenario, "transport:=memory", "out:=out"
    assert "Use fewer lags" in spawn(*words, "lags:=1000").finish(2)
    command = spawn(*words, "lags:=500", "method:=masked")
    wait_until((tmp_path / "out" / "agents" / "a001" / "record.json").exists, "the fit")
    command.process.send_signal(signal.SIGTERM)
    assert command.process.wait(30) == 1
