"""Sealed links over real DDS, against a node of the test's own that has no key."""

import numpy as np
import pytest
import yaml
from support import (
    DMID,
    EXAMPLES,
    UNDRAWN,
    plan_for,
    saved_matrix,
    simulate,
    summary_of,
    write_scenario,
)

from dmid_nodes import msg
from dmid_nodes.commands.keygen import keygen
from dmid_nodes.errors import InputError
from dmid_nodes.protocol import codec
from dmid_nodes.protocol.messages import Duals, Round, Word

OPTIONS = {"control": "online", "duration": 90, "refresh": 60, "mask": 0}


def test_a_node_without_a_key_reads_nothing_and_changes_nothing(spawn, probe, tmp_path):
    scenario = write_scenario(tmp_path, plant={"kind": "robots"})
    spawn(*DMID, "keygen", scenario).finish()
    plan = plan_for(scenario, tmp_path / "unused", run="known", **OPTIONS)
    stamp, heard = plan.team.stamp(plan.settings), []
    forged = {
        msg.Z: Round(stamp, 0, 1, np.ones(8)),
        msg.Duals: Duals(stamp, Word(10**6, np.ones(16), np.full(16, 10**6), 0, is_last=True)),
    }

    def meddle(kind, topic):
        publisher, seen = probe.node.create_publisher(kind, topic, 10), set()

        def on_message(message):
            data = bytes(message.sealed)
            if not data or data in seen:
                return
            altered = data[:-20] + bytes([data[-20] ^ 1]) + data[-19:]
            seen.update([data, altered])
            heard.append(message)
            if len(heard) % 3 == 0:
                publisher.publish(message)
                publisher.publish(kind(sealed=altered, **({"kind": 3} if kind is msg.Z else {})))
                publisher.publish(codec.encode(forged[kind]))

        probe.node.create_subscription(kind, topic, on_message, 10)

    meddle(msg.Z, "/robot_1/z")
    meddle(msg.Duals, "/robot_1/duals")
    words = [f"{name}:={value}" for name, value in OPTIONS.items()]
    team = spawn(*UNDRAWN, "run", scenario, *words, "run:=known", "pace:=30", "out:=ros")
    probe.spin_until(lambda: team.process.poll() is not None, "the run")
    output = team.finish()

    assert {type(it) for it in heard} == {msg.Z, msg.Duals}
    assert all(
        it == type(it)(sealed=it.sealed, **({"kind": 3} if isinstance(it, msg.Z) else {}))
        for it in heard
    )
    bodies = np.frombuffer(b"".join(bytes(it.sealed[160:]) for it in heard), np.uint8)
    assert np.bincount(bodies >> 5) / len(bodies) == pytest.approx(1 / 8, abs=0.01)
    for reason in ("replayed", "altered", "not encrypted"):
        assert f"Dropping messages from robot_1: {reason}" in output
    assert summary_of(tmp_path / "ros")["dropped_messages"] > 30
    assert "The links are encrypted" in output

    simulate(scenario, tmp_path / "alone", **OPTIONS)
    assert np.array_equal(saved_matrix(tmp_path / "ros"), saved_matrix(tmp_path / "alone"))
    moves = [(tmp_path / it / "robots.csv").read_text() for it in ("ros", "alone")]
    assert moves[0] == moves[1]


@pytest.mark.parametrize(
    "text",
    [
        "# Mine.\nversion: 1\nplant: {kind: robots}  # Four.",
        "---\r\n  version: 1\r\n  plant:\r\n    kind: robots\r\n...\r\n",
        '{"version": 1, "plant": {"kind": "robots"}}\n',
    ],
)
def test_keygen_pins_a_scenario_and_keeps_the_rest_of_it(tmp_path, text):
    (scenario := tmp_path / "site.yaml").write_bytes(text.encode())
    for _ in range(2):
        keygen(scenario)
    pinned = scenario.read_text()
    assert yaml.safe_load(pinned).items() >= yaml.safe_load(text).items()
    assert pinned.count("#") == text.count("#")
    plan = plan_for(scenario, tmp_path / "out")
    assert plan.team.is_sealed
    assert plan.key_files["robot_4"] == str(tmp_path / "keys" / "robot_4.key")


def test_a_run_across_hosts_says_when_it_is_open(tmp_path):
    scenario = EXAMPLES / "logs" / "scenario.yaml"
    assert plan_for(scenario, tmp_path).notes == []
    (note,) = plan_for(scenario, tmp_path, transport="ros", agents="study", peers="127.0.0.1").notes
    assert "links between agents are open" in note


def test_a_pinned_key_of_low_order_is_refused(tmp_path):
    keys = {"robot_1": {"public_key": "0" * 64}}
    with pytest.raises(InputError, match="public_key must be"):
        plan_for(write_scenario(tmp_path, plant={"kind": "robots"}, keys=keys), tmp_path)
