"""Problems, runs and tables that the benchmarks share."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from dmid_nodes.errors import suggest
from dmid_nodes.graph import Graph

Array = np.ndarray
Item = TypeVar("Item")
DMID = (sys.executable, "-P", "-m", "dmid_nodes.cli")


@dataclass(frozen=True)
class Case:
    name: str
    data: list[tuple[Array, Array]]
    graph: Graph

    def solve_centrally(self) -> Array:
        inputs, outputs = (np.vstack(part) for part in zip(*self.data, strict=True))
        return np.linalg.lstsq(inputs.T, outputs.T, rcond=None)[0].T

    @cached_property
    def answer(self) -> Array:
        return self.solve_centrally()

    def error(self, blocks: Sequence[Array]) -> float:
        return float(np.linalg.norm(np.hstack(blocks) - self.answer) / np.linalg.norm(self.answer))

    def write_logs(self, folder: Path) -> Path:
        agents = {}
        for agent, (inputs, outputs) in enumerate(self.data):
            names = [f"u{k}" for k in range(len(inputs))], [f"y{k}" for k in range(len(outputs))]
            table, header = np.vstack([inputs, outputs]).T, ",".join(names[0] + names[1])
            np.savetxt(folder / f"{agent}.csv", table, delimiter=",", header=header, comments="")
            agents[f"a{agent}"] = {"log": f"{agent}.csv", "inputs": names[0], "outputs": names[1]}
        edges = [[f"a{a}", f"a{b}"] for a, b in self.graph.edges]
        scenario = {"version": 1, "plant": {"kind": "logs"}, "agents": agents, "graph": edges}
        (folder / "scenario.yaml").write_text(json.dumps(scenario))
        return folder / "scenario.yaml"


def random_case(
    name: str, graph: Graph, samples: int, own_share: float | None = None, noise: float = 0.1
) -> Case:
    """Two inputs and an output each. With `own_share`, all first inputs follow one signal."""
    generator = np.random.default_rng(0)
    inputs = generator.standard_normal((2 * graph.size, samples))
    if own_share:
        inputs[::2] = generator.standard_normal(samples) + own_share * inputs[::2]
    outputs = generator.standard_normal((graph.size, len(inputs))) @ inputs
    outputs = generator.normal(outputs, noise)
    parts = np.split(inputs, graph.size), np.split(outputs, graph.size)
    return Case(name, list(zip(*parts, strict=True)), graph)


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@contextmanager
def started(scenario: object, out: Path, **arguments: object) -> Iterator[subprocess.Popen[bytes]]:
    """`dmid run`, ended on the way out if it still runs."""
    words = [f"{name}:={value}" for name, value in {"out": out, **arguments}.items()]
    command = [*DMID, "run", str(scenario), *words]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


def run(scenario: object, **arguments: object) -> dict[str, Any]:
    """The summary of one whole `dmid run`."""
    with scratch() as out, started(scenario, out, **arguments) as process:
        process.wait()
        return dict(json.loads((out / "summary.json").read_text()))


def children(pid: int) -> list[int]:
    return list(map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))


def resident_megabytes(pid: int, field: str = "VmRSS") -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith(field)), 0)


def chosen(cases: Mapping[str, Item], names: Sequence[str]) -> dict[str, Item]:
    """All of them, unless some are named."""
    for name in set(names) - cases.keys():
        sys.exit(f"There is no case '{name}'. {suggest(name, cases)}")
    return {name: cases[name] for name in names or cases}


def row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def header(*cells: str) -> str:
    return "\n" + row(*cells) + "\n" + row(*["---"] * len(cells))
