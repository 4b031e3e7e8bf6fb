import json

import numpy as np
import pytest
from support import (
    DMID,
    EXAMPLES,
    NEVER_STOP,
    UNDRAWN,
    plan_for,
    random_team,
    write_logs,
    write_scenario,
)

from dmid_nodes.commands.audit.audit import audited, run_audit
from dmid_nodes.commands.audit.scores import CLEARLY
from dmid_nodes.identification import masked, tree
from dmid_nodes.identification.bands import layout_of
from dmid_nodes.identification.masks import Stream
from dmid_nodes.identification.mixing import GAIN_BITS
from dmid_nodes.scenario.prepare import prepare


@pytest.fixture
def audit(tmp_path):
    """Without the report, whose figures take longer than the audit."""

    def findings(scenario, out="out", **arguments):
        plan = plan_for(scenario, tmp_path / out, **arguments)
        prepare(plan)
        found = [
            {"observer": observer, "secret": secret, "leaks": it.leaks, **vars(it)}
            for (observer, secret), by_agent in audited(plan, NEVER_STOP).items()
            for it in by_agent.values()
        ]

        def select(secret, observer=None):
            rows = [
                it for it in found if it["secret"] == secret and observer in (None, it["observer"])
            ]
            assert rows
            return rows

        return select

    return findings


@pytest.fixture
def unmixed(monkeypatch):
    def scale_alone(words, cells, secret):
        words <<= np.uint64(GAIN_BITS)

    monkeypatch.setattr(masked, "mix", scale_alone)


def mean_excess(rows):
    return sum(row["score"] - row["unrelated"] for row in rows) / len(rows)


def test_the_audit_finds_the_leaks_of_the_papers_start(audit):
    found = audit("small", method="gradient", mask="0", max_rounds="200")
    for secret in ("outputs", "inputs"):
        assert [row["score"] > 0.99 for row in found(secret, "every link")] == [True] * 5
    assert all(row["score"] > 0.99 for row in found("outputs", "one agent"))


@pytest.mark.parametrize("method", ["accelerated", "gradient"])
def test_secret_starts_hide_outputs_but_not_the_inputs_span(audit, method):
    found = audit("small", method=method, graph="line", max_rounds="200")
    assert not any(row["leaks"] for row in found("outputs"))
    assert mean_excess(found("outputs")) < 0.1
    assert all(row["score"] > 0.99 for row in found("inputs", "every link"))


@pytest.mark.parametrize("graph", ["star", "line"])
def test_masked_pins_nothing_on_an_agent_even_for_a_leafs_parent(audit, graph):
    """Secrets cannot be seeded. A lucky guess moves from run to run, and a leak would not."""
    runs = [audit("small", f"out{k}", method="masked", graph=graph) for k in range(3)]
    for secret in ("inputs", "outputs", "model"):
        by_run = [found(secret) for found in runs]
        assert all(mean_excess(rows) < CLEARLY for rows in zip(*by_run, strict=True))
        assert mean_excess([row for rows in by_run for row in rows]) < 0.1


def probed_logs(folder, samples):
    """Twelve agents with two-level inputs, as probing gives, and noise."""
    draw = np.random.default_rng(0)
    u = draw.choice([-1.0, 1.0], (24, samples))
    y = draw.normal(draw.standard_normal((12, 24)) @ u, 3)
    return write_logs(folder, np.split(u, 12), np.split(y, 12), features="centred")


@pytest.mark.parametrize("samples", [140, 3600])
def test_no_single_observer_of_masked_does_better_than_chance(audit, tmp_path, samples):
    found = audit(probed_logs(tmp_path, samples))
    for observer in ("every link", "one agent", "the solver", "a mixer"):
        for secret in ("inputs", "outputs", "residual", "model"):
            assert abs(mean_excess(found(secret, observer))) < 0.1, (observer, secret)
    for secret in ("unlabelled span", "unlabelled waveforms"):
        assert abs(mean_excess(found(secret, "the solver"))) < 0.1
    assert not any(row["leaks"] for row in found("range of input sizes"))
    assert len(found("likeness to own outputs", "its own data alone")) == 12


def test_without_the_turn_of_time_the_solver_sees_waveforms(audit, tmp_path, unmixed):
    found = audit(probed_logs(tmp_path, 1800))
    for secret in ("unlabelled span", "unlabelled waveforms", "residual"):
        assert np.mean([row["score"] for row in found(secret, "the solver")]) > 0.75


@pytest.mark.parametrize(("samples", "without_it"), [(120, 0.8), (1000, 0.15)])
def test_the_solver_uses_its_own_signals_unless_the_cells_are_bounded(
    audit, tmp_path, monkeypatch, samples, without_it
):
    logs = random_team(0, [2] * 3, [1] * 3, samples, noise=3)
    scenario = write_logs(tmp_path, *logs, features="centred", lags=3, graph="line")
    bounded = audit(scenario, "bounded")
    assert all(row["score"] < 0.1 + row["unrelated"] for row in bounded("residual", "the solver"))

    monkeypatch.setattr(masked, "safe_layout", lambda known, _: layout_of(known.shape[1]))
    # Secrets cannot be seeded, and from some of them the search ends in a false minimum.
    runs = (audit(scenario, f"out{k}")("residual", "the solver") for k in range(8))
    assert any(
        row["score"] > without_it and "known plaintext" in row["how"] for it in runs for row in it
    )


def test_without_the_masks_a_listener_and_a_mixer_see_all(audit, tmp_path, unmixed, monkeypatch):
    inputs, outputs = random_team(0, [2] * 3, [1] * 3, 60)
    inputs[0] *= 1e4
    scenario = write_logs(tmp_path, inputs, outputs)
    hidden = audit(scenario, "hidden")
    monkeypatch.setattr(Stream, "add_to", lambda *_, **__: None)
    monkeypatch.setattr(tree, "_veiled", lambda words, *_: words)
    shown = audit(scenario, "shown")
    for secret in ("condition number", "range of input sizes"):
        assert shown(secret)[0]["score"] > 0.9
        assert not hidden(secret)[0]["leaks"]
    for observer in ("every link", "a mixer"):
        assert max(row["score"] for row in shown("inputs", observer)) > 0.99


@pytest.mark.parametrize(
    ("method", "observer"),
    [("accelerated", "every link"), ("accelerated", "one agent"), ("gradient", "every link")],
)
def test_the_iterative_methods_show_the_residual(audit, method, observer):
    found = audit("small", method=method, noise=10, max_rounds=200)
    assert all(row["score"] > 0.99 for row in found("residual", observer))


def test_the_stopping_table_shows_input_sizes_only_without_masks(audit):
    assert all(
        row["score"] > 0.8 and row["leaks"] for row in audit("small", "plain", mask=0)("input size")
    )
    assert not any(row["leaks"] for row in audit("small")("input size"))


@pytest.mark.parametrize(("refresh", "leaks"), [(1, True), (30, False)])
def test_a_series_of_fits_shows_the_residual_only_if_they_are_close(audit, refresh, leaks):
    options = {"control": "online", "method": "masked", "noise": 1e-3, "window": 200}
    found = audit("robots", refresh=refresh, duration=40 * refresh, **options)
    assert (mean_excess(found("residual over many fits", "the solver")) > 0.1) == leaks


def test_with_two_agents_the_sum_itself_reveals_the_other(audit, tmp_path, capsys):
    scenario = write_logs(tmp_path, *random_team(0, [2, 2], [1, 1], 60))
    found = audit(scenario)
    run_audit(str(scenario), {"out": str(tmp_path / "report")}, NEVER_STOP)
    assert max(row["score"] for row in found("inputs", "one agent")) > 0.99
    assert "with two agents" in capsys.readouterr().out


def test_the_duals_leak_is_printed(capsys, tmp_path):
    arguments = {"method": "masked", "duration": "100", "out": str(tmp_path / "out")}
    assert run_audit("ieee37", arguments, NEVER_STOP) == 0
    rows = json.loads((tmp_path / "out" / "audit.json").read_text())["findings"]

    def found(secret):
        return [row for row in rows if row["secret"] == secret]

    assert max(row["score"] for row in found("outputs under control")) > 0.99
    assert all(mean_excess(found(secret)) < 0.1 for secret in ("inputs", "outputs", "model"))
    assert not any(row["leaks"] for row in found("outputs"))
    assert "Leak to every link: the outputs under control" in capsys.readouterr().out
    assert (tmp_path / "out" / "figures" / "audit.png").exists()


def test_pinned_keys_from_keygen_work_and_stay_out_of_the_results(spawn, tmp_path):
    text = (
        (EXAMPLES / "logs" / "scenario.yaml").read_text().replace("log: ", f"log: {EXAMPLES}/logs/")
    )
    for name in ("kitchen", "study", "weather"):
        pin = spawn(*DMID, "keygen", f"{name}.key").finish().strip()
        text = text.replace(f"  {name}: {{", f"  {name}: {{key: {name}.key, {pin}, ")
    (tmp_path / "pinned.yaml").write_text(text)
    words = *UNDRAWN, "run", "pinned.yaml", "method:=masked", "transport:=memory"
    spawn(*words, "out:=out").finish()
    key = tmp_path / "study.key"
    assert key.stat().st_mode & 0o077 == 0
    secret = key.read_bytes().splitlines()[1]
    assert not any(secret in it.read_bytes() for it in (tmp_path / "out").rglob("*.*"))

    assert "never replaced" in spawn(*DMID, "keygen", "study.key").finish(2)
    key.write_bytes((tmp_path / "kitchen.key").read_bytes())
    assert "not the key that is pinned for study" in spawn(*words).finish(2)


def test_the_audit_finds_what_prices_and_late_inputs_show(audit, tmp_path):
    plant = {"kind": "grid", "network": "village", "period": 60, "chargers": []}
    scenario = write_scenario(
        tmp_path, plant=plant, conditions="ideal", start="03:00", duration=720
    )
    found = audit(scenario)
    assert max(row["score"] for row in found("effects learned late", "one agent")) > 0.9
    assert min(row["score"] for row in found("charge", "every link")) > 0.7
    assert mean_excess(found("inputs", "every link")) < 0.1
