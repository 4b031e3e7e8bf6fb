"""Rounds a second over ROS, against bare nodes with messages of the same size on the same ring."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import rclpy
from diagnostic_msgs.msg import DiagnosticArray

from benchmarks.bare_nodes import ROUNDS, WARM_UP
from benchmarks.common import Case, header, random_case, row, scratch, started
from dmid_nodes.graph import Graph
from dmid_nodes.identification.iterative import PROBE_ROWS, Sums

AGENTS, SAMPLES = 18, 140
VALUES = (AGENTS + PROBE_ROWS) * SAMPLES + AGENTS * len(Sums._fields) + AGENTS
REPEATS = 3
DEADLINE = 200


def bare(transport: str) -> float:
    groups = [range(AGENTS)] if transport == "ros" else [[agent] for agent in range(AGENTS)]
    command = [sys.executable, "-m", "benchmarks.bare_nodes", str(AGENTS), str(VALUES)]
    nodes = [
        subprocess.Popen(
            [*command, *map(str, own)], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        for own in groups
    ]
    try:
        assert nodes[0].stdout is not None
        return float(nodes[0].stdout.readline())
    finally:
        for node in nodes:
            node.terminate()
        for node in nodes:
            node.communicate()


def agents(case: Case, transport: str) -> float:
    """Read from the first agent's reports on /diagnostics."""
    marks: list[tuple[float, int]] = []

    def hear(message: DiagnosticArray) -> None:
        (status,), stamp = message.status, message.header.stamp
        if (status.name, status.hardware_id) == ("dmid: a0", run):
            round_ = next(int(pair.value) for pair in status.values if pair.key == "round")
            if round_ >= WARM_UP:
                marks.append((stamp.sec + stamp.nanosec / 1e9, round_))

    run = f"rate{os.getpid()}"
    node = rclpy.create_node("round_rate")
    node.create_subscription(DiagnosticArray, "/diagnostics", hear, 100)
    deadline = time.monotonic() + DEADLINE
    with (
        scratch() as folder,
        started(
            case.write_logs(folder), folder / "out", transport=transport, run=run, tolerance=1e-15
        ),
    ):
        while not marks or marks[-1][1] < marks[0][1] + ROUNDS:
            if time.monotonic() > deadline:
                raise TimeoutError("the agents never reached the last round")
            rclpy.spin_once(node, timeout_sec=0.5)
    node.destroy_node()
    return (marks[-1][1] - marks[0][1]) / (marks[-1][0] - marks[0][0])


def measure(out: Path) -> Iterator[str]:
    # Nearly collinear inputs keep the fit going for long enough.
    case = random_case("ring", Graph.shaped("ring", AGENTS), SAMPLES, own_share=0.003)
    rclpy.init()
    yield header("18 nodes in", "bare, rounds/s", "agents, rounds/s", "ratio", "each pair")
    for label, transport in (("one process", "ros"), ("18 processes", "processes")):
        pairs = [(bare(transport), agents(case, transport)) for _ in range(REPEATS)]
        rates = (f"{median(each):.0f}" for each in zip(*pairs, strict=True))
        ratios = [ours / theirs for theirs, ours in pairs]
        yield row(label, *rates, f"{median(ratios):.2f}", ", ".join(f"{it:.2f}" for it in ratios))
    rclpy.shutdown()
