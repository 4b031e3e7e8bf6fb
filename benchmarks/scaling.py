"""An agent's time for a round and its memory, against the size of its z."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import Case, header, random_case, row, run, scratch
from benchmarks.methods import peak_bytes
from dmid_nodes.graph import Graph
from dmid_nodes.identification.iterative import PROBE_ROWS
from dmid_nodes.identification.method import Options
from dmid_nodes.identification.solve import assemble, converse

SIZES = ((18, 140), (18, 1400), (18, 100_000), (180, 1400))


def one_agent(case: Case) -> tuple[float, float]:
    """Seconds for a round and bytes, each for one agent, over three sweeps or 90 rounds."""
    samples = case.data[0][0].shape[1]
    options = Options(max_rounds=max(3 * case.graph.diameter, min(90, 10**6 // samples)))

    def fit() -> float:
        team = assemble(case.data, case.graph, "accelerated", options, mask=False)
        start = time.perf_counter()
        _, rounds = converse(team)
        return (time.perf_counter() - start) / rounds

    return fit() / case.graph.size, peak_bytes(fit) / case.graph.size


def measure(out: Path) -> Iterator[str]:
    yield header(
        "agents", "samples", "z, kB", "ms a round", "MB", "growth of z", "of time", "of memory"
    )
    first = None
    for agents, samples in SIZES:
        case = random_case("", Graph.shaped("ring", agents), samples)
        figures = 8 * (agents + PROBE_ROWS) * samples, *one_agent(case)
        first = first or figures
        z, seconds, memory = figures
        growth = (f"{now / then:,.1f}" for now, then in zip(figures, first, strict=True))
        yield row(
            agents,
            f"{samples:,}",
            f"{z / 1e3:,.0f}",
            f"{1e3 * seconds:.3g}",
            f"{memory / 1e6:.3g}",
            *growth,
        )

    yield header("5 agents, T = 100,000 from logs, over ROS", "seconds in all", "rounds", "error")
    with scratch() as folder:
        scenario = random_case("", Graph.shaped("ring", 5), 100_000).write_logs(folder)
        for method in ("accelerated", "masked"):
            start = time.perf_counter()
            summary = run(scenario, method=method, transport="processes")
            took = time.perf_counter() - start
            yield row(
                method, f"{took:.0f}", summary["rounds"], f"{summary['error_vs_central']:.0e}"
            )
