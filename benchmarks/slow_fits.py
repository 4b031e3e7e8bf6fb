"""What one fit of a slow model costs, against a static one of the same signals and samples."""

from __future__ import annotations

import io
import time
from collections.abc import Iterator
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np

from benchmarks.common import header, random_case, row, scratch
from dmid_nodes.graph import Graph
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.runtime.agent_runner import AgentRunner
from dmid_nodes.runtime.memory import MemoryNetwork
from dmid_nodes.scenario.plan import make_plan
from dmid_nodes.scenario.prepare import prepare

TEAMS = (2, 500), (4, 1000), (8, 1000), (18, 2000), (32, 3000)
REPEATS = 5


def _seconds(scenario: Path) -> float:
    """Of all agents together, from their samples to the verdict."""
    out = scenario.with_suffix("")
    plan, times = make_plan(KINDS, str(scenario), {"transport": "memory", "out": str(out)}), []
    prepare(plan)
    for _ in range(REPEATS):
        agents = [
            AgentRunner(it, plan.team, plan.plant, plan.settings).agent for it in plan.devices
        ]
        network, start = MemoryNetwork(), time.perf_counter()
        for agent in agents:
            network.add(agent)
        while not network.done:
            network.advance()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def measure(out: Path) -> Iterator[str]:
    yield header("agents, of two inputs each", "samples", "static, ms", "slow, ms", "ratio")
    for agents, samples in TEAMS:
        with scratch() as folder, redirect_stderr(io.StringIO()):
            static = random_case("", Graph.shaped("ring", agents), samples).write_logs(folder)
            slow = static.with_name("slow.yaml")
            slow.write_text(static.read_text().replace('"logs"', '"logs", "settling": 100'))
            first, second = _seconds(static), _seconds(slow)
        yield row(
            agents, samples, f"{1e3 * first:.0f}", f"{1e3 * second:.0f}", f"{second / first:.1f}"
        )
