"""An agent's time for a round and its memory, against the size of its z."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.common import Case, header, random_case, row, run, scratch
from benchmarks.methods import peak_bytes
from dmid_nodes.graph import Graph
from dmid_nodes.identification.iterative import PROBE_ROWS
from dmid_nodes.identification.method import Options, Turn
from dmid_nodes.identification.solve import assemble, converse

SIZES = ((18, 140), (18, 1400), (18, 10_000), (18, 100_000), (180, 1400))
# Enough work for a steady figure at every size.
LEAST_VALUES = 2 * 10**7


def one_agent(case: Case, values: int) -> tuple[float, float]:
    """Seconds for a round and peak bytes, each for one agent.

    The fourth sweep is timed: until then some memory is touched for the first time.
    """
    sweep, size = case.graph.diameter, case.graph.size

    def fit(sweeps: int) -> dict[int, float]:
        began: dict[int, float] = {}

        def mark(agent: int, turn: Turn) -> None:
            began.setdefault(turn.round, time.perf_counter())

        options = Options(tolerance=1e-15, max_rounds=sweeps * sweep)
        converse(assemble(case.data, case.graph, "accelerated", options, mask=False), mark)
        return began

    fits = (fit(5) for _ in range(max(LEAST_VALUES // (values * size * sweep), 1)))
    seconds = median(began[4 * sweep] - began[3 * sweep] for began in fits) / sweep
    return seconds / size, peak_bytes(lambda: fit(2)) / size


def measure(out: Path) -> Iterator[str]:
    yield header(
        "agents", "samples", "z, kB", "ms a round", "MB", "growth of z", "of time", "of memory"
    )
    first = None
    for agents, samples in SIZES:
        case = random_case("", Graph.shaped("ring", agents), samples)
        values = (agents + PROBE_ROWS) * samples
        figures = 8 * values, *one_agent(case, values)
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
