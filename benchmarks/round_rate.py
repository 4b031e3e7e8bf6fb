"""Rounds a second over ROS, against bare nodes with messages of the same size on the same ring.

A shared machine's speed drifts by more than the two differ. So both teams are started once, and
then run in turns of a few seconds while the other is suspended.
"""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import islice, takewhile
from pathlib import Path
from statistics import median
from typing import NamedTuple

import rclpy
from diagnostic_msgs.msg import DiagnosticArray

from benchmarks.common import children, header, random_case, row, scratch, started
from dmid_nodes.graph import Graph
from dmid_nodes.identification.iterative import PROBE_ROWS, Sums

AGENTS, SAMPLES = 18, 140
VALUES = (AGENTS + PROBE_ROWS) * SAMPLES + AGENTS * len(Sums._fields) + AGENTS
TURNS, TURN_SECONDS, SETTLE_SECONDS = 11, 2.5, 0.3
STARTS, START_DEADLINE = 5, 200
# Together the teams would pass the 32 participants that find each other in one domain.
BARE_DOMAIN = "87"

Marks = list[tuple[float, int]]
"""Times, and the first node's round at each."""


class Team(NamedTuple):
    pids: Callable[[], Sequence[int]]
    marks: Callable[[], Marks]


@contextmanager
def bare(folder: Path, transport: str) -> Iterator[Team]:
    groups = [range(AGENTS)] if transport == "ros" else [[agent] for agent in range(AGENTS)]
    command = [sys.executable, "-m", "benchmarks.bare_nodes", str(AGENTS), str(VALUES)]
    environment, log = {**os.environ, "ROS_DOMAIN_ID": BARE_DOMAIN}, folder / "marks.txt"

    def marks() -> Marks:
        return [(float(at), int(k)) for at, k in map(str.split, log.read_text().splitlines())]

    with ExitStack() as stack:
        file, pids = stack.enter_context(log.open("w")), []
        for own in groups:
            node = subprocess.Popen([*command, *map(str, own)], stdout=file, env=environment)
            stack.enter_context(node)
            stack.callback(node.kill)
            pids.append(node.pid)
        yield Team(lambda: pids, marks)


@contextmanager
def agents(folder: Path, transport: str) -> Iterator[Team]:
    marks: Marks = []

    def hear(message: DiagnosticArray) -> None:
        (status,), stamp = message.status, message.header.stamp
        if (status.name, status.hardware_id) == ("dmid: a0", folder.name):
            round_ = next(int(pair.value) for pair in status.values if pair.key == "round")
            marks.extend([(stamp.sec + stamp.nanosec / 1e9, round_)] if round_ else [])

    def heard() -> Marks:
        for _ in range(4 * AGENTS * int(TURN_SECONDS + 1)):
            rclpy.spin_once(listener, timeout_sec=0)
        return marks

    listener = rclpy.create_node("round_rate")
    listener.create_subscription(DiagnosticArray, "/diagnostics", hear, 1000)
    # Nearly collinear inputs keep the fit going for long enough.
    case = random_case("ring", Graph.shaped("ring", AGENTS), SAMPLES, own_share=1e-4)
    arguments = {
        "transport": transport,
        "method": "accelerated",
        "run": folder.name,
        "max_rounds": 10**6,
        "patience": 60,  # so that a suspension does not count as silence
    }
    with ExitStack() as stack:
        stack.callback(listener.destroy_node)
        scenario = case.write_logs(folder)
        run = stack.enter_context(started(scenario, folder / "out", tolerance=1e-15, **arguments))
        yield Team(lambda: [run.pid, *children(run.pid)], heard)


@contextmanager
def suspended(team: Team) -> Iterator[None]:
    pids = team.pids()
    try:
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        yield
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGCONT)


def rate(team: Team, rival: Team) -> float:
    with suspended(rival):
        start = time.time() + SETTLE_SECONDS
        time.sleep(SETTLE_SECONDS + TURN_SECONDS)
    marks = [mark for mark in team.marks() if start <= mark[0] <= start + TURN_SECONDS]
    rounds = [it for _, it in marks]
    if len(marks) < 2 or rounds != sorted(rounds):  # It has stalled, or begun its fit anew.
        return 0.0
    return (rounds[-1] - rounds[0]) / (marks[-1][0] - marks[0][0])


def pairs(transport: str) -> list[tuple[float, float]]:
    """Now and then either team's links do not survive a suspension. Both then start afresh."""
    rates: list[tuple[float, float]] = []
    for _ in range(STARTS):
        with closing(turns(transport)) as pending:
            rates += islice(takewhile(all, pending), TURNS - len(rates))
        if len(rates) == TURNS:
            return rates
    raise RuntimeError("the teams keep stalling")


def turns(transport: str) -> Generator[tuple[float, float]]:
    with (
        scratch() as folder,
        bare(folder, transport) as theirs,
        agents(folder, transport) as ours,
    ):
        deadline = time.monotonic() + START_DEADLINE
        while not (ours.marks() and theirs.marks()):
            if time.monotonic() > deadline:
                raise TimeoutError("a team never started its rounds")
            time.sleep(0.5)
        while True:
            yield rate(theirs, ours), rate(ours, theirs)


def measure(out: Path) -> Iterator[str]:
    rclpy.init()
    yield header("18 nodes in", "bare, rounds/s", "agents, rounds/s", "ratio", "range over turns")
    for label, transport in (("one process", "ros"), ("18 processes", "processes")):
        rates = pairs(transport)
        medians = (f"{median(each):.0f}" for each in zip(*rates, strict=True))
        ratios = [ours / theirs for theirs, ours in rates]
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        yield row(label, *medians, f"{median(ratios):.2f}", spread)
    rclpy.shutdown()
