import json

import pytest
from support import DMID, EXAMPLES, NEVER_STOP, random_team, write_logs

from dmid_nodes.commands.audit.audit import run_audit
from dmid_nodes.commands.audit.scores import CLEARLY


@pytest.fixture
def audit(tmp_path):
    def findings(scenario, out="out", **arguments):
        run_audit(str(scenario), {"out": str(tmp_path / out), **arguments}, NEVER_STOP)
        found = json.loads((tmp_path / out / "audit.json").read_text())["findings"]

        def select(secret, observer=None):
            rows = [
                it for it in found if it["secret"] == secret and observer in (None, it["observer"])
            ]
            assert rows
            return rows

        return select

    return findings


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
    assert all(row["score"] > 0.99 for row in runs[0]("unlabelled span"))


def test_with_two_agents_the_sum_itself_reveals_the_other(audit, tmp_path, capsys):
    found = audit(write_logs(tmp_path, *random_team(0, [2, 2], [1, 1], 60)), method="masked")
    assert max(row["score"] for row in found("inputs", "one agent")) > 0.99
    assert "with two agents" in capsys.readouterr().out


def test_the_duals_leak_is_printed(audit, capsys, tmp_path):
    found = audit("ieee37", method="masked", duration="100")
    assert max(row["score"] for row in found("outputs under control")) > 0.99
    assert all(mean_excess(found(secret)) < 0.1 for secret in ("inputs", "outputs", "model"))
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
    words = *DMID, "run", "pinned.yaml", "method:=masked", "transport:=memory"
    spawn(*words, "out:=out").finish()
    key = tmp_path / "study.key"
    assert key.stat().st_mode & 0o077 == 0
    secret = key.read_bytes().splitlines()[1]
    assert not any(secret in it.read_bytes() for it in (tmp_path / "out").rglob("*.*"))

    assert "never replaced" in spawn(*DMID, "keygen", "study.key").finish(2)
    key.write_bytes((tmp_path / "kitchen.key").read_bytes())
    assert "not the key that is pinned for study" in spawn(*words).finish(2)
