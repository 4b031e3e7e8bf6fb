"""What the solver's cells could show it at most, if it found its own signals in the sum exactly."""

import numpy as np
import pytest
from scipy.fft import idct
from scipy.signal import lfilter
from support import central, error, plan_for, random_team, simulate, write_logs

from dmid_nodes.files.models import load_joint_model
from dmid_nodes.graph import Graph
from dmid_nodes.identification import Features
from dmid_nodes.identification.exposure import MOST_EXPOSED, safe_layout
from dmid_nodes.identification.method import Options
from dmid_nodes.identification.roles import Roles
from dmid_nodes.identification.solve import assemble, converse
from dmid_nodes.report.summary import in_words
from dmid_nodes.scenario.prepare import prepare


def share_in(rows, signals):
    along = signals @ np.linalg.qr(rows.T)[0]
    return np.sum(along**2, axis=1)


def gained(known, secrets, layout):
    """The share of each secret's variance that the cells add to the whole window."""
    spread = secrets.var(axis=1) * secrets.shape[1]
    secrets = secrets - secrets.mean(axis=1, keepdims=True)
    before = share_in(np.vstack([known, np.ones(known.shape[1])]), secrets)
    known, secrets = layout.transform(known), layout.transform(secrets)
    cells = [cell for fold in layout.cells for cell in fold]
    by_cell = sum(share_in(known[:, cell], secrets[:, cell]) for cell in cells)
    return (by_cell - before) / spread


def team_of(seed):
    """3 to 18 agents and 0 to 5 lags, from the shortest window up, with white or slow signals."""
    draw = np.random.default_rng(seed)
    agents, lags = int(draw.integers(3, 19)), int(draw.integers(6)) * (seed % 2)
    inputs = int(draw.integers(1, 3))
    samples = agents * (inputs + lags * (inputs + 1)) + lags + int(10 ** draw.uniform(0.5, 3.4))

    def signals(count):
        pole = draw.choice([0, 0, 0.9, 0.999])
        return lfilter([1], [1, -pole], draw.standard_normal((count, samples)))

    u = signals(agents * inputs)
    y = draw.standard_normal((agents, len(u))) @ u * draw.uniform(0, 0.5) + signals(agents)
    features = Features(draw.choice(["raw", "centred", "differences"]), lags)
    pairs = zip(np.split(u + 3, agents), np.split(y, agents), strict=True)
    return [features.apply(*it) for it in pairs], features


@pytest.mark.parametrize("seed", range(40))
def test_the_cells_expose_at_most_a_tenth_and_the_fit_stays_exact(seed):
    data, features = team_of(seed)
    graph = Graph.shaped(["line", "ring", "star"][seed % 3], len(data))
    team = assemble(data, graph, "masked", Options(), mask=True, features=features)
    converse(team)
    inputs, outputs = zip(*data, strict=True)
    model = np.hstack([it.model() for it in team])
    assert error(model, central(inputs, outputs)) < 1e-6

    (solver,) = [k for k, it in enumerate(team) if it.team_sum is not None]
    residuals = np.delete(np.vstack(outputs) - model @ np.vstack(inputs), solver, axis=0)
    # What drives the solver's own output shows in it with no message at all. These do not.
    white = np.random.default_rng([seed, 1]).standard_normal((4, residuals.shape[1]))
    apart = [lfilter([1], [1, -pole], white) for pole in (-0.9, 0, 0.9, 0.999)]
    secrets = np.vstack([residuals, *apart])
    assert gained(np.vstack(data[solver]), secrets, team[0].layout).max() < MOST_EXPOSED


def test_cells_are_as_fine_as_the_solvers_signals_allow():
    white = np.random.default_rng(0).standard_normal((3, 4000))
    shapes = [
        (len(layout.cells), layout.bands)
        for layout in (
            safe_layout(white, 1),
            safe_layout(white.cumsum(axis=1), 1),
            safe_layout(white[:, :400], 1),
            safe_layout(white, 0.25),
            safe_layout(white[:, :100], 1),
        )
    ]
    assert shapes == [(5, 4), (1, 2), (1, 2), (1, 3), (1, 1)]


@pytest.mark.parametrize("days", [14, 30, 60])
def test_daily_cycles_that_all_agents_share_are_not_exposed(days):
    phases, hours = np.random.default_rng(days), np.arange(96 * days) / 4

    def daily(count):
        cycles = [
            np.cos(2 * np.pi * (hours / it + phases.random((count, 1)))) for it in (24, 12, 6)
        ]
        return sum(cycles) + 0.3 * phases.standard_normal((count, len(hours)))

    for _ in range(5):
        known = np.vstack([daily(2), phases.standard_normal(len(hours))])
        assert gained(known, daily(20), safe_layout(known, 1)).max() < MOST_EXPOSED


def test_a_series_of_overlapping_fits_exposes_no_more_than_one_may():
    known, secrets = np.random.default_rng(0).standard_normal((2, 2, 12_000))

    def exposed(last_use):
        rows = []
        for first in range(0, 8001, 500):
            own = known[:, first : first + 4000]
            layout = safe_layout(own, last_use)
            turned = layout.transform(own)
            for fold, cells in zip(layout.folds, layout.cells, strict=True):
                for cell in cells:
                    part, row = np.zeros_like(own), np.zeros_like(known)
                    part[:, cell] = turned[:, cell]
                    row[:, first:][:, fold] = idct(part[:, fold], norm="ortho")
                    rows.append(row)
        return (share_in(np.vstack(rows), secrets) / np.sum(secrets**2, axis=1)).max()

    assert exposed(500 / 4000) < MOST_EXPOSED / 2 < exposed(1)


@pytest.mark.parametrize(("outputs", "lags", "weak"), [(4, 0, True), (4, 1, False), (1, 0, False)])
def test_a_solver_with_several_slow_outputs_is_named(tmp_path, outputs, lags, weak):
    u, y = random_team(0, [2] * 3, [outputs] * 3, 1000)
    noise = np.random.default_rng(1).standard_normal((3, outputs, 1000))
    y = 0.1 * np.array(y) + lfilter([1], [1, -0.99], noise)
    scenario = write_logs(tmp_path, u, y, features="centred", lags=lags)
    before = prepare(plan_for(scenario, tmp_path / "unused"))
    line = simulate(scenario, tmp_path / "out")["privacy"]
    assert (f"Privacy: {line}" in before, "so slow" in line) == (weak, weak)


@pytest.mark.parametrize(("arguments", "weak"), [({}, False), ({"window": 60}, True)])
def test_the_closing_table_of_a_field_run_answers_for_every_fit(tmp_path, arguments, weak):
    run = simulate("robots", tmp_path, conditions="field", duration=300, **arguments)
    assert run["fits"]
    assert ("Weak" in run["privacy"]) == weak


def test_the_solver_is_the_child_with_the_fewest_signals():
    assert Roles.of(Graph.shaped("star", 4), [0, 3, 1, 3], [1] * 4) == (0, 1, 2)


@pytest.mark.parametrize(
    ("scenario", "arguments", "words"),
    [
        ("robots", {"control": "online", "window": 200, "refresh": 10}, "only 10 samples apart"),
        ("robots", {"window": 40}, "only 40 samples"),
        ("robots", {"control": "online", "window": 200}, ""),
        ("robots", {"control": "online", "conditions": "field", "window": 120}, ""),
        ("robots", {"control": "online", "conditions": "field"}, ""),
    ],
)
def test_a_bound_that_cannot_hold_is_named_before_the_run(tmp_path, scenario, arguments, words):
    plan = plan_for(scenario, tmp_path, method="masked", **arguments)
    said = [note for note in prepare(plan) if note.startswith("Privacy: Weak")]
    assert [words in note for note in said] == [True] * bool(words)


@pytest.mark.parametrize(
    ("agents", "samples", "weak"), [(2, 500, True), (3, 20, True), (3, 100, False)]
)
def test_the_closing_table_says_the_same(tmp_path, agents, samples, weak):
    scenario = write_logs(tmp_path, *random_team(0, [2] * agents, [1] * agents, samples))
    before = prepare(plan_for(scenario, tmp_path / "unused"))
    run = simulate(scenario, tmp_path / "out")
    assert (f"Privacy: {run['privacy']}" in before, "Weak" in run["privacy"]) == (weak, weak)
    assert ("a changing system" in run["unchecked"]) == (agents == 3)


def test_without_folds_the_agents_score_each_sample_under_a_fit_to_the_others(tmp_path):
    inputs, outputs = random_team(0, [5] * 3, [1] * 3, 100, noise=2)
    run = simulate(write_logs(tmp_path, inputs, outputs), tmp_path / "out")
    u, y = np.vstack(inputs), np.vstack(outputs)
    errors = [
        y[:, k] - central([np.delete(u, k, 1)], [np.delete(y, k, 1)]) @ u[:, k] for k in range(100)
    ]
    unexplained = 1 - np.array(list(run["held_out"].values()))
    assert unexplained == pytest.approx(np.mean(np.square(errors), 0) / y.var(1), rel=0.05)
    rows = dict(in_words(run, None))
    assert "leaving one sample out" in rows["Model"]
    assert rows["Not checked"].startswith("Missing dynamics, a changing system")
    with pytest.warns(UserWarning, match="poor model|not tested") as caught:
        assert "a changing system" in load_joint_model(tmp_path / "out").unchecked
    assert any("not tested for missing dynamics" in str(it.message) for it in caught)
