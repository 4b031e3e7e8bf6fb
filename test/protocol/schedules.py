"""Teams of log agents on the in-memory network, and seeded schedules of faults for them.

One schedule in a hundred is for a team of devices, from device_schedules.py.
"""

import random
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from device_schedules import outcome_for_devices
from support import central, random_team

from dmid_nodes.files.keys import public_hex
from dmid_nodes.graph import Graph
from dmid_nodes.identification.method import Status
from dmid_nodes.protocol.agent import LogAgent
from dmid_nodes.protocol.faults import Faults
from dmid_nodes.protocol.fit import Samples
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.runtime.memory import MemoryNetwork
from dmid_nodes.settings import Settings
from dmid_nodes.team import Member, Team

WHOLE, WITHOUT_ONE, GAVE_UP = "whole", "without the agent that left", "gave up"
PATIENCE = 3.0


class Bench:
    """A team of log agents with one input and one output each."""

    def __init__(self, shape="ring", size=4, seed=0, faults=None, sealed=False, **options):
        self.keys = [X25519PrivateKey.generate() for _ in range(size)]
        pins = [public_hex(key) if sealed else "" for key in self.keys]
        members = (Member(f"a{k}", ("u",), ("y",), pins[k]) for k in range(size))
        self.team = Team(tuple(members), Graph.shaped(shape, size))
        self.options = {"patience": PATIENCE, "startup": PATIENCE, **options}
        self.inputs, self.outputs = random_team(seed, [1] * size, [1] * size, 4 * size)
        self.network = MemoryNetwork(faults=faults)
        self.agents = self.network.agents
        self.withholds = set()
        """The agents whose outputs are doubted."""

    def start(self, *agents, key=None, **changes):
        for k in agents or range(self.team.graph.size):
            settings = Settings(**self.options | changes)
            seat = Seat(k, self.team, settings, key or self.keys[k])
            samples = Samples(np.arange(self.inputs[k].shape[1]), self.inputs[k], self.outputs[k])
            if k in self.withholds:
                samples = replace(samples, outputs=self.outputs[k][:0], withheld=(0,))
            self.network.add(LogAgent(seat, samples))

    def run_until(self, moment):
        while self.network.now < moment:
            self.network.advance()

    def settle(self):
        deadline = self.network.now + 600
        while not all(agent.done for agent in self.agents.values()):
            assert self.network.now < deadline, "hung"
            self.network.advance()

    def check(self, agent):
        """A converged model must be least squares over the agents that took part."""
        result = self.agents[agent].last
        if result.status != Status.CONVERGED:
            assert result.message
            return False
        present = [k for k, name in enumerate(self.team.names) if name not in result.absent]
        rows = [k for k in present if k not in self.withholds]
        assert np.flatnonzero(np.isfinite(result.model)).tolist() == rows
        truth = central([self.inputs[k] for k in present], [self.outputs[k] for k in rows])
        gap = result.model[rows, 0] - truth[:, present.index(agent)]
        assert np.linalg.norm(gap) < 1e-5 * np.linalg.norm(truth)
        return not result.absent


def outcome(seed):
    """Raises AssertionError for a wrong model, or a team that hangs."""
    if seed % 100 == 99:
        return outcome_for_devices(seed)
    draw = random.Random(seed)
    loss, delay, repeat = draw.uniform(0, 0.3), draw.uniform(0, 0.01), draw.uniform(0, 0.2)
    faults = Faults(draw, loss, delay, draw.choice([0.005, 0.05, 0.3]), repeat)
    method = draw.choice(["accelerated", "masked"]) if seed % 50 else "gradient"
    shape, size = draw.choice(["ring", "line", "star", "complete"]), draw.randint(2, 5)
    bench = Bench(
        shape, size if seed % 50 else 2, seed, faults, sealed=draw.random() < 0.5, method=method
    )
    if seed % 4 == 1:
        bench.withholds = {seed // 4 % len(bench.keys)}
    bench.start()

    bench.run_until(draw.choice([0.05, 0.5, 3]) * draw.random())
    victim, fault = (
        draw.choice(list(bench.agents)),
        draw.choice(["crash"] * 4 + ["cut", "gone"]),
    )
    if fault == "cut":
        edges = bench.team.graph.edges
        cuts = draw.sample(edges, draw.randint(1, len(edges)))
        bench.network.blocked = {*cuts, *(edge[::-1] for edge in cuts)}
    else:
        del bench.agents[victim]
    if fault != "gone":
        bench.run_until(bench.network.now + draw.uniform(0, 3 * PATIENCE))
        bench.network.blocked = set()
        if fault == "crash":
            bench.start(victim)
        bench.run_until(bench.network.now + 2 * PATIENCE)
    bench.settle()
    whole = [bench.check(agent) for agent in bench.agents]
    if all(whole):
        return WHOLE
    return WITHOUT_ONE if fault == "gone" else GAVE_UP


def _judged(seed):
    try:
        return outcome(seed)
    except AssertionError as error:
        print(f"seed {seed}: {'hung' if 'hung' in str(error) else 'wrong'} {error}", flush=True)
        return "FAILED"


if __name__ == "__main__":
    counts = Counter()
    with ProcessPoolExecutor() as pool:
        for result in pool.map(_judged, range(total := int(sys.argv[1])), chunksize=50):
            counts[result] += 1
            if counts.total() % 1000 == 0 or counts.total() == total:
                print(counts.total(), dict(counts), flush=True)
    sys.exit("FAILED" in counts)
