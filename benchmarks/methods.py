"""Every method as shipped and the tuned peer, side by side, to a relative error of 1e-6."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import geometric_mean, mean

import networkx as nx
import numpy as np

from benchmarks.common import Case, header, random_case, row, scratch, started
from benchmarks.peer import Admm
from dmid_nodes.files.agent_files import AgentFiles
from dmid_nodes.files.folder import Folder, read_json
from dmid_nodes.graph import Graph
from dmid_nodes.identification.features import Features
from dmid_nodes.identification.method import Options, Turn
from dmid_nodes.identification.paper import PAPER_STEP
from dmid_nodes.identification.review import Review
from dmid_nodes.identification.share import Share
from dmid_nodes.identification.solve import assemble, converse
from dmid_nodes.plants.logs.small_system import small_example
from dmid_nodes.report.page import COLOURS, new_figure
from dmid_nodes.team import Team

TARGET = 1e-6
PAPER_ROUNDS, OTHER_ROUNDS = 1_000_000, 5_000
# Memory has reached its level by then, and tracing it is slow.
TRACED_ROUNDS = 100
RUNS = 5


@dataclass
class Cost:
    rounds: int = 0
    messages: int = 0
    bytes: int = 0
    seconds: float = 0.0
    memory: int = 0
    error: float = np.inf
    trace: list[tuple[int, float]] = field(default_factory=list)


def cases() -> Iterator[Case]:
    system = small_example(0)
    data = list(zip(system.inputs, system.outputs, strict=True))
    yield Case("paper's example", data, Graph.shaped("ring", 5))
    yield ieee37_window()
    tree = Graph.of(18, nx.random_labeled_tree(18, seed=1).edges)
    yield random_case("ring, 18", Graph.shaped("ring", 18), 140)
    yield random_case("tree, 18", tree, 140)
    yield random_case(
        "random, 18", Graph.of(18, nx.connected_watts_strogatz_graph(18, 4, 0.5, seed=1).edges), 140
    )
    yield random_case("star, 10", Graph.shaped("star", 10), 80)
    small_tree = Graph.of(10, nx.random_labeled_tree(10, seed=2).edges)
    yield random_case("collinear tree, 10", small_tree, 80, own_share=0.1)


def ieee37_window() -> Case:
    with scratch() as out:
        with started("ieee37", out, duration=1, transport="memory", mask=0) as process:
            process.wait()
        team = Team.from_json(read_json(Folder(out).team))
        fits = [AgentFiles(Folder(out), name).last_fit() for name in team.names]
    return Case("IEEE 37", [(it["inputs"], it["outputs"]) for it in fits if it], team.graph)


def seconds(work: Callable[[], object]) -> float:
    """The best of three runs, or of one where it is long."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 3:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def ours(case: Case, method: str, options: Options, *, mask: bool = True) -> Cost:
    """Until the agents stop by themselves and have reviewed their model.

    A message counts once for each neighbour that receives it, as ADMM's do.
    """
    cost, every = Cost(), 100 if method == "gradient" else 1

    def team(limit: Options = options) -> list[Review]:
        shares = [Share.of(Features(), u, y, np.arange(u.shape[1])) for u, y in case.data]
        methods = assemble(case.data, case.graph, method, limit, mask=mask)
        return [Review(*pair) for pair in zip(methods, shares, strict=True)]

    def listen(agent: int, turn: Turn) -> None:
        assert turn.payload is not None
        cost.messages += len(case.graph.neighbours[agent])
        cost.bytes += len(case.graph.neighbours[agent]) * turn.payload.nbytes
        if agent == len(watched) - 1 and turn.round % every == 0:
            cost.trace.append((turn.round, case.error([it.model() for it in watched])))

    watched, start = team(), time.perf_counter()
    _, cost.rounds = converse(watched, listen)
    cost.error = case.error([it.model() for it in watched])
    cost.seconds = time.perf_counter() - start
    if mask:
        # Secrets differ from run to run, and so do the rounds.
        cost.rounds = round(mean([cost.rounds, *(converse(team())[1] for _ in range(RUNS - 1))]))
        cost.seconds = seconds(lambda: converse(team()))
    cost.memory = peak_bytes(lambda: converse(team(replace(options, max_rounds=TRACED_ROUNDS))))
    return cost


def side_by_side(case: Case) -> dict[str, Cost]:
    is_papers = case.name == "paper's example"
    paper = (
        Options(TARGET, PAPER_ROUNDS, PAPER_STEP) if is_papers else Options(TARGET, OTHER_ROUNDS)
    )
    costs = {
        "gradient": ours(case, "gradient", paper, mask=False),
        "accelerated": ours(case, "accelerated", Options()),
        "masked": ours(case, "masked", Options()),
    }
    admm = Admm(case, TARGET)
    tuning = admm.tune()
    errors = admm.with_closed_form(tuning, watch=True)
    messages = 2 * len(case.graph.edges) * tuning.rounds
    size = 8 * len(case.answer) * case.data[0][0].shape[1]
    closed = Cost(tuning.rounds, messages, messages * size, error=errors[-1])
    closed.trace = list(enumerate(errors))
    stock, short = replace(closed), replace(tuning, rounds=2)
    closed.seconds = seconds(lambda: admm.with_closed_form(tuning))
    closed.memory = peak_bytes(lambda: admm.with_closed_form(short))
    stock.seconds = seconds(lambda: setattr(stock, "error", admm.with_stock_costs(tuning)))
    stock.memory = peak_bytes(lambda: admm.with_stock_costs(short))
    floor = Cost(
        seconds=seconds(case.solve_centrally), memory=peak_bytes(case.solve_centrally), error=0
    )
    label = f"tvopt ({tuning.penalty:.2g}, {tuning.relaxation})"
    return costs | {label: stock, "tvopt, own prox": closed, "lstsq": floor}


def measure(out: Path) -> Iterator[str]:
    yield header(
        "problem", "method", "rounds", "messages", "MB sent", "seconds", "peak MB", "error"
    )
    results = {}
    for case in cases():
        results[case.name] = costs = side_by_side(case)
        for method, it in costs.items():
            traffic = f"{it.rounds:,}", f"{it.messages:,}", f"{it.bytes / 1e6:,.1f}"
            name = case.name if method == "gradient" else ""
            yield row(
                name,
                method,
                *traffic,
                f"{it.seconds:.3g}",
                f"{it.memory / 1e6:.1f}",
                f"{it.error:.0e}",
            )

    paper, accelerated, masked, stock, closed, _ = (
        dict(zip(results, column, strict=True))
        for column in zip(*(costs.values() for costs in results.values()), strict=True)
    )
    yield header("accelerated over", "geometric mean", "worst")
    for what, other, key in (
        ("tvopt, rounds", stock, "rounds"),
        ("tvopt, seconds", stock, "seconds"),
        ("tvopt with own prox, seconds", closed, "seconds"),
    ):
        ratios = [getattr(accelerated[name], key) / getattr(other[name], key) for name in results]
        yield row(what, f"{geometric_mean(ratios):.2g}", f"{max(ratios):.3g}")
    fewer = paper["paper's example"].rounds / accelerated["paper's example"].rounds
    share = masked["IEEE 37"].bytes / stock["IEEE 37"].bytes
    yield f"\nOn its example the paper's settings take {fewer:,.0f} times accelerated's rounds."
    yield f"On IEEE 37 masked moves {share:.1%} of tvopt's bytes."
    plot(
        out / "performance.png",
        {"gradient": paper, "tvopt ADMM, tuned": closed, "accelerated": accelerated},
    )


def plot(path: Path, methods: dict[str, dict[str, Cost]]) -> None:
    figure = new_figure(3.0)
    names = ("paper's example", "IEEE 37", "collinear tree, 10")
    for axes, name in zip(figure.subplots(1, 3, sharey=True), names, strict=True):
        for (label, costs), colour in zip(methods.items(), COLOURS[2::-1], strict=True):
            axes.semilogy(*zip(*costs[name].trace, strict=True), color=colour, label=label)
        right = 1.1 * max(costs[name].rounds for costs in list(methods.values())[1:])
        axes.set(title=name, xlabel="round", xlim=(0, right), ylim=(TARGET, 1e3))
    figure.axes[0].set_ylabel("relative error")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=100)
