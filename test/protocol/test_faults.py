"""Faults on the in-memory network, whose clock is simulated."""

import json
import random
import stat

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from device_schedules import RECOVERED
from schedules import PATIENCE, WHOLE, WITHOUT_ONE, Bench, outcome
from support import error, plan_for, random_team, simulate, swept

from dmid_nodes.identification.method import Status
from dmid_nodes.plants.robots.sheet import Sheet
from dmid_nodes.protocol.faults import Faults
from dmid_nodes.protocol.messages import PLANT, Ask, Order, Roll, Round
from dmid_nodes.runtime.agent_runner import AgentRunner
from dmid_nodes.runtime.memory import MemoryNetwork
from dmid_nodes.runtime.plant_runner import PlantRunner
from dmid_nodes.scenario.prepare import prepare


@pytest.mark.parametrize("batch", [0, 1, *map(swept, range(2, 10))])
def test_seeded_fault_schedules(batch):
    for seed in range(50 * batch, 50 * batch + 50):
        assert outcome(seed) in (WHOLE, WITHOUT_ONE, RECOVERED), f"seed {seed}"


@pytest.mark.parametrize("sealed", [False, True])
@pytest.mark.parametrize("victim", range(5))
@pytest.mark.parametrize("round_", range(5))
def test_any_role_of_masked_may_crash_in_any_round(victim, round_, sealed):
    """On this line agent 2 is the top, 1 the other mixer, and 3 the solver."""
    bench = Bench(
        "line", 5, faults=Faults(random.Random(0), delay=0.01), sealed=sealed, method="masked"
    )
    rounds = []
    bench.network.tap = lambda _, it: rounds.append(it.round) if isinstance(it, Round) else None
    bench.start()
    while round_ not in rounds:
        bench.network.advance()
    bench.start(victim)
    bench.run_until(bench.network.now + 1)
    bench.settle()
    assert all(bench.check(agent) for agent in range(5))


def test_a_long_message_is_given_time_to_arrive():
    def asks_in_a_second(samples):
        bench = Bench(size=2, faults=Faults(random.Random(0), delay=0.3))
        bench.inputs, bench.outputs = random_team(0, [1, 1], [1, 1], samples)
        bench.start()
        identifier = bench.agents[0].identifier
        while not (identifier.attempt and identifier.attempt.fit):
            assert bench.network.now < PATIENCE, "the fit never began"
            bench.network.advance()
        identifier.outbox.clear()
        for tick in range(100):
            identifier.tick(bench.network.now + tick / 100)
        return sum(isinstance(message, Ask) for message in identifier.outbox)

    assert 0 < asks_in_a_second(20_000) < asks_in_a_second(20) / 3


@pytest.mark.parametrize("method", ["accelerated", "gradient", "adam", "adam-as-printed"])
def test_faults_cost_time_but_change_no_bit(method):
    models = []
    for faults in (None, Faults(random.Random(0), 0.3, 0.01, 0.1, 0.2)):
        bench = Bench(faults=faults, method=method, mask=False, max_rounds=100)
        bench.start()
        bench.settle()
        models.append([agent.last.model for agent in bench.agents.values()])
    assert np.array_equal(*models)


@pytest.mark.parametrize("method", ["accelerated", "masked"])
def test_the_rest_carry_on_and_name_the_silent_agent(method):
    bench = Bench(method=method)
    bench.start(0, 1, 3)
    bench.settle()
    for k, agent in bench.agents.items():
        bench.check(k)
        assert agent.last.status == Status.CONVERGED
        assert "without a2, whose inputs are unmodelled" in agent.progress().message
    assert any("a2 is silent" in text for text in bench.agents[1].health.notices)


def test_a_split_team_keeps_its_last_good_model():
    bench = Bench("line", 5)
    bench.start()
    bench.settle()
    before = bench.agents[0].model
    del bench.agents[2]
    bench.start(1)
    bench.run_until(1)
    bench.settle()
    assert bench.agents[0].last.status == Status.CUT_OFF
    assert "a2" in bench.agents[0].last.message
    assert bench.agents[0].model is before


def test_a_link_that_works_one_way_only_does_not_hang_the_team():
    bench = Bench("line", 3)
    bench.network.blocked = {(2, 1)}
    bench.start()
    bench.run_until(10 * PATIENCE)
    bench.settle()
    assert "keep failing" in bench.agents[2].last.message
    assert bench.agents[0].last.absent == ("a2",)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda it: it._replace(payload=it.payload[1:]), "wrong shape"),
        (lambda it: it._replace(payload=it.payload * np.nan), "NaN or infinity"),
        (lambda it: it._replace(stamp=(1, it.stamp[1]), payload=2 * it.payload), "another run"),
        (lambda it: it._replace(stamp=(it.stamp[0], 1), payload=2 * it.payload), "other settings"),
    ],
)
def test_bad_messages_are_dropped_counted_and_reported(spoil, reason):
    bench = Bench()

    def inject(sender, message):
        if sender == 1 and isinstance(message, Round) and message.round < 5:
            bench.agents[0].receive(1, spoil(message), bench.network.now)

    bench.network.tap = inject
    bench.start()
    bench.settle()
    assert bench.check(0)
    assert f"Dropped 5 from a1: {reason}" in bench.agents[0].progress().message


def test_an_agent_with_other_settings_is_left_out():
    bench = Bench()
    bench.start(0, 1, 2)
    bench.start(3, tolerance=1e-3)
    bench.settle()
    assert bench.agents[0].last.absent == ("a3",)
    assert bench.agents[3].last.status == Status.CUT_OFF
    assert "a3: other settings" in bench.agents[0].progress().message


def test_a_wrong_key_is_refused_by_name():
    bench = Bench(sealed=True, method="masked")
    bench.start(0, 1, 2)
    bench.start(3, key=X25519PrivateKey.generate())
    bench.run_until(10 * PATIENCE)
    assert bench.agents[0].last.absent == ("a3",)
    assert "the key of a3 is not the pinned one" in bench.agents[0].progress().message


@pytest.mark.parametrize("point", [bytes(32), (1).to_bytes(32, "little")])
def test_a_public_key_of_low_order_is_a_dropped_message(point):
    bench = Bench(method="masked")
    bench.start(0)
    roll = bench.agents[0].identifier.attempt.call
    cards = {k: point + bytes(16) for k in (1, 2, 3)}
    bench.agents[0].receive(1, Roll(bench.agents[0].seat.stamp, roll.epoch, cards, roll.samples), 0)
    bench.start(1, 2, 3)
    bench.settle()
    assert bench.check(0)
    assert "the public key of a1 is not valid" in bench.agents[0].progress().message


def test_nothing_that_was_sent_before_a_restart_opens_after_it():
    bench, recorded = Bench(sealed=True, method="masked"), []
    bench.start()
    receive = bench.agents[0].receive
    bench.agents[0].receive = lambda *given: (recorded.append(given[:2]), receive(*given))
    bench.settle()
    for restarted in ((), (0,), (1, 3), range(4)):
        if restarted:
            bench.start(*restarted)
            bench.run_until(bench.network.now + 1)
            bench.settle()
        agent, opened = bench.agents[0], []
        dropped, take = agent.health.dropped.total(), agent._receive
        agent._receive = lambda *given, opened=opened: opened.append(given)
        for sender, message in list(recorded):
            type(agent).receive(agent, sender, message, 0)
        agent._receive = take
        assert not opened
        assert agent.health.dropped.total() - dropped > len(recorded) / 3
        bench.settle()
        assert bench.check(0)


@pytest.mark.parametrize(
    ("lost", "step"), [("bus_734", -50), swept("bus_736", 20), swept("bus_741", -140)]
)
def test_the_feeder_is_still_regulated_with_one_agent_gone(tmp_path, lost, step):
    def observe(network):
        receive = network.stepper.receive

        def receive_and_kill(*given):
            if network.stepper.step >= step:
                network.agents.pop(names.index(lost), None)
            receive(*given)

        network.stepper.receive = receive_and_kill

    names = plan_for("ieee37", tmp_path).team.names
    common = {"duration": 300, "patience": 2, "startup": 2}
    free = simulate("ieee37", tmp_path / "none", control="none", **common)
    run = simulate("ieee37", tmp_path / "lost", observe, method="masked", **common)
    assert run["converged"]
    assert run["violation"] < 0.1 * free["violation"]
    assert f"{lost} is silent" in " ".join(run["warnings"])


class Rig:
    """The robots' run, with its files, for faults that involve the plant."""

    def __init__(self, out, **arguments):
        self.plan = plan = plan_for("robots", out, duration=150, patience=2, **arguments)
        prepare(plan)
        self.plant = PlantRunner(plan.team, plan.plant, plan.settings)
        self.network = MemoryNetwork(self.plant.stepper)
        self.runners = {}
        for agent in range(4):
            self.start(agent)

    def start(self, agent):
        plan = self.plan
        runner = AgentRunner(plan.team.names[agent], plan.team, plan.plant, plan.settings)
        self.runners[agent] = runner
        self.network.add(runner.agent)

    def run_until(self, condition):
        while not condition():
            assert self.network.now < 600, "hung"
            self.network.advance()
            for agent in self.network.agents:
                self.runners[agent].save()


@pytest.mark.parametrize("when", ["fitting", "controlling"])
def test_a_device_agent_rejoins_from_its_checkpoint(tmp_path, when):
    rig = Rig(tmp_path)
    victim = rig.runners[1].agent
    rig.run_until(
        lambda: victim.identifier.busy if when == "fitting" else rig.plant.stepper.step > 20
    )
    checkpoint = rig.plan.folder.own("robot_2", "checkpoint.npz")
    assert stat.S_IMODE(checkpoint.stat().st_mode) == 0o600
    rig.start(1)
    rig.run_until(lambda: rig.network.done)
    for runner in (*rig.runners.values(), rig.plant):
        runner.close()
    record = json.loads(rig.plan.folder.own("robot_2", "record.json").read_text())
    assert record["last_fit"]["status"] == "converged"
    assert record["last_fit"]["absent"] == []
    model = np.hstack([runner.agent.model for runner in rig.runners.values()])
    assert error(model, Sheet(4, 0).nominal_model()) < 0.05
    assert not checkpoint.exists()


def test_a_damaged_checkpoint_is_passed_over(tmp_path):
    rig = Rig(tmp_path)
    rig.run_until(lambda: rig.plant.stepper.step > 0)
    checkpoint = rig.plan.folder.own("robot_2", "checkpoint.npz")
    checkpoint.write_bytes(checkpoint.read_bytes()[:200])
    rig.start(1)
    assert rig.runners[1].agent.model is None
    rig.plant.close()


def test_stale_measurements_lead_to_the_safe_setpoint(tmp_path):
    kinds = []

    def observe(network):
        receive = network.stepper.receive

        def record(agent, setpoint, now):
            if network.stepper.step == 10:
                network.blocked = {(PLANT, 0)}
            kinds.append((agent, setpoint.kind))
            receive(agent, setpoint, now)

        network.stepper.receive = record

    run = simulate("ieee37", tmp_path, observe, control="known", duration=60, patience=2)
    assert (0, Order.SAFE) in kinds
    assert run["results"].table("powers.csv")[-1, :2].tolist() == [0, 0]
    assert "bus_703 is silent" in " ".join(run["warnings"])
