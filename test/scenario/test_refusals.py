"""Bad input ends with status 2 and its cause, before anything is written."""

import signal

import pytest
from support import UNDRAWN, random_team, write_logs

from dmid_nodes import cli
from dmid_nodes.files import table
from dmid_nodes.settings import MAX_AGENTS


@pytest.fixture
def refused(tmp_path, capsys):
    def check(*words):
        numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
        handlers = {number: signal.getsignal(number) for number in numbers}
        try:
            assert cli.main([*map(str, words), f"out:={tmp_path / 'out'}"]) == 2
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        assert not (tmp_path / "out").exists()
        return capsys.readouterr().err

    return check


@pytest.fixture
def scenario(tmp_path):
    return write_logs(tmp_path, *random_team(0, [2] * 4, [1] * 4, 20), list("abcd"))


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run smal", "Did you mean 'small'"),
        ("run missing.yaml", "missing.yaml: cannot be read"),
        ("run small metod:=adam", "Did you mean 'method'"),
        ("run small method=adam", "like method:=adam"),
        ("run small method:=adan", "Did you mean 'adam'"),
        ("run small seed:=1.5", "whole number"),
        ("run small noise:=nan", "must be a number"),
        ("run small loss:=2", "at most 1"),
        ("run small window:=5", "too few samples"),
        ("run small control:=known", "control means nothing for small"),
        ("run small graph:=physical", "needs a plant with a layout"),
        ("run small agents:=agent_9", "there is no 'agent_9'"),
        ("run small transport:=memory hold:=1", "needs real nodes"),
        ("run ieee37 irradiance:=cloudi", "Did you mean 'cloudy'"),
        ("run ieee37 start:=noon", "time of day"),
        ("run ieee37 event_time:=9 event_line:=702-730", "no line '702-730'"),
        ("run ieee37 models:=nowhere", "nowhere/bus_703.csv"),
        ("compare small seed:=1", "exactly one argument"),
        ("compare small method:=adam,nope", "cannot be 'nope'"),
        ("audit ieee37 control:=none", "needs a fit"),
    ],
)
def test_arguments(refused, command, words):
    assert words in refused(*command.split())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version: 1", "version: 3", "line 1: this dmid_nodes reads scenarios of versions 1 and 2"),
        (
            "version: 1",
            "version: 1\nfeature: raw",
            "line 2: unknown key 'feature'. Did you mean 'features'",
        ),
        ("version: 1", "version: 1\nseed: 1\nseed: 2", "line 3: 'seed' stands twice"),
        ("version: 1", "version: 1\nlags: many", "line 2: lags must be a number"),
        ("version: 1", "version: 1\nprobing: 0.1", "line 2: probing means nothing"),
        ("version: 1", "version: 1\nlags: 3", "too few samples"),
        ("version: 1", "version: 1\ngraph: [[a, b], [c, d]]", "parts: {a, b}, {c, d}"),
        ("version: 1", "version: 1\ngraph: [[a, e]]", "line 2: the graph has no agent 'e'"),
        ("version: 1", "version: 1\ngraph: [[a, b, c]]", "line 2: an edge is a pair"),
        ("version: 1", "version: [1", "not valid YAML"),
        ("kind: logs", "kind: log", "line 3: kind cannot be 'log'"),
        ("  b:", "  A:", "'a' and 'A' have the same name"),
        ("log: 1.csv", "log: none.csv", "none.csv: cannot be read"),
        ("- y0", "- y9", "0.csv, line 1: no column 'y9'"),
        ("- u1", "- u0", "lists 'u0' twice"),
    ],
)
def test_scenario_files(refused, scenario, old, new, words):
    scenario.write_text(scenario.read_text().replace(old, new))
    assert words in refused("run", scenario)


def test_an_empty_row_that_could_shift_a_log_matched_by_position(refused, scenario):
    path = scenario.with_name("1.csv")
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines[:5], ",,", *lines[6:]]))
    assert "1.csv, line 6: this empty row is ambiguous" in refused("run", scenario)


def test_limits(refused, scenario, monkeypatch):
    monkeypatch.setattr(table, "MAX_SAMPLES", 10)
    assert "more rows than the limit" in refused("run", scenario)
    with scenario.with_name("0.csv").open("wb") as file:
        file.truncate(table.MAX_BYTES + 1)
    assert "past the limit" in refused("run", scenario)
    scenario.write_text(scenario.read_text() + "".join(f"  x{k}:\n" for k in range(MAX_AGENTS)))
    assert "2 to 1,000 agents" in refused("run", scenario)


def test_earlier_results_are_replaced_only_on_request(spawn, tmp_path):
    words = (*UNDRAWN, "run", "small", "transport:=memory", "out:=out")
    spawn(*words).finish()
    (tmp_path / "out" / "notes.txt").write_text("mine")
    model = tmp_path / "out" / "models" / "agent_1.csv"
    before = model.read_text()
    assert "holds earlier results" in spawn(*words, "seed:=1").finish(2)
    assert model.read_text() == before
    spawn(*words, "seed:=1", "overwrite:=true").finish()
    assert model.read_text() != before
    assert (tmp_path / "out" / "notes.txt").read_text() == "mine"
