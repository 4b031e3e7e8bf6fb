import pytest
from support import plan_for, simulate

from dmid_nodes.protocol.health import Level, Progress
from dmid_nodes.protocol.messages import Round
from dmid_nodes.runtime.watch import Watch


@pytest.mark.parametrize("patience", [1, 10])
@pytest.mark.parametrize(
    ("phase", "done"),
    [("Waiting", False), ("Paused", False), ("Fitting", False), ("Controlling", False), ("", True)],
)
def test_a_dead_agent_is_named_within_patience_in_every_phase(tmp_path, patience, phase, done):
    plan = plan_for("robots", tmp_path, patience=patience)
    watch, named = Watch(plan.settings, plan.plant, ["robot_1", "robot_2"]), {}
    for now in (k / 10 for k in range(20 * patience)):
        for name in ("robot_1", "robot_2")[: 1 + (now == 0)]:
            watch.hear(Progress(name, Level.OK, phase, done), now)
        for report in watch.missing(now):
            watch.hear(report, now)
            named.setdefault(report.name, now)
    assert list(named) == ["robot_2"]
    assert patience / 2 < named["robot_2"] < patience
    watch.hear(Progress("robot_2", Level.OK, phase, done), now)
    assert not watch.health.warnings


def test_pace_slows_the_rounds_and_changes_no_result(tmp_path):
    times = {}

    def observe(network):
        def tap(sender, message):
            if isinstance(message, Round):
                times.setdefault(message.round, network.now)

        network.tap = tap

    paced = simulate("small", tmp_path / "a", observe, mask=0, pace=0.5, transport="ros")
    assert times[50] - times[10] == pytest.approx(40 / 5, rel=0.15)
    free = simulate("small", tmp_path / "b", mask=0)
    assert paced["error_vs_central"] == free["error_vs_central"]


@pytest.mark.parametrize(("started", "leaves"), [(0.0, 5.0), (4.0, 9.0)])
def test_a_split_run_outlasts_the_discovery_of_its_last_node(tmp_path, started, leaves):
    plan = plan_for("small", tmp_path, agents="agent_1", transport="ros")
    watch = Watch(plan.settings, plan.plant, ["agent_1"])
    for now in (k / 10 for k in range(100)):
        if now >= started:
            watch.hear(Progress("agent_1", Level.OK, "", done=True), now)
        assert watch.is_over(now) == (now >= leaves)
