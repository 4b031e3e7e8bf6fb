"""Large teams, from logs."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

import networkx as nx

from benchmarks.common import header, random_case, row, run, scratch
from dmid_nodes.graph import Graph


def measure(out: Path) -> Iterator[str]:
    yield header("agents", "processes", "method", "seconds in all", "rounds", "error")
    for agents, processes in ((40, 40), (500, 0)):
        transport = "processes" if processes else "memory"
        graph = Graph.of(agents, nx.random_regular_graph(3, agents, seed=0).edges)
        with scratch() as folder:
            scenario = random_case("", graph, 5 * agents).write_logs(folder)
            for method in ("accelerated", "masked") if agents <= 40 else ("masked",):
                start = time.perf_counter()
                summary = run(scenario, method=method, transport=transport, processes=processes)
                took = f"{time.perf_counter() - start:.0f}"
                whole = summary["converged"] and not summary["absent"]
                error = f"{summary['error_vs_central']:.0e}" if whole else summary["message"]
                yield row(agents, processes or "in memory", method, took, summary["rounds"], error)
