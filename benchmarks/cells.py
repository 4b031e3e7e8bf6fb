"""How much of another agent's residual the solver recovers, with and without its bound on cells."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

from benchmarks.common import header, random_case, row, scratch
from dmid_nodes.commands.audit.audit import audited
from dmid_nodes.graph import Graph
from dmid_nodes.identification import masked
from dmid_nodes.identification.bands import layout_of
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.process import Stop
from dmid_nodes.scenario.plan import make_plan
from dmid_nodes.scenario.prepare import prepare

SAMPLES = (120, 200, 1000)
RUNS = 5
ARGUMENTS = {"transport": "memory", "method": "masked", "features": "centred", "lags": "3"}


def _recovered(samples: int, stop: Stop) -> float:
    """The R² of the residual that the audit recovers best, in one run."""
    case = random_case("", Graph.shaped("line", 3), samples, noise=3)
    with scratch() as folder:
        scenario = str(case.write_logs(folder))
        plan = make_plan(KINDS, scenario, ARGUMENTS | {"out": str(folder / "out")})
        prepare(plan)
        return max(it.score for it in audited(plan, stop)["the solver", "residual"].values())


def _worst(stop: Stop) -> list[str]:
    """Secrets cannot be seeded, so runs on the same data differ."""
    return [f"{max(_recovered(it, stop) for _ in range(RUNS)):.2f}" for it in SAMPLES]


def measure(out: Path) -> Iterator[str]:
    stop = Stop()
    yield header("cells", *(f"{it:,} samples" for it in SAMPLES))
    with patch.object(masked, "safe_layout", lambda known, _: layout_of(known.shape[1])):
        yield row("the finest", *_worst(stop))
    yield row("those that the solver names", *_worst(stop))
