"""What a step in memory costs, with all fits."""

from __future__ import annotations

import io
import time
from collections.abc import Iterator
from contextlib import redirect_stderr
from pathlib import Path

from benchmarks.common import header, row, scratch
from dmid_nodes.commands.run import run_in_memory
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.process import collect_seldom
from dmid_nodes.scenario.plan import make_plan
from dmid_nodes.scenario.prepare import prepare

REPEATS = 4
FIELD = "conditions=field objective=energy"
CASES = {
    "`ieee37`": "ieee37 control=known duration=1500",
    "`ieee37` in the field, from a known model": f"ieee37 control=known duration=1500 {FIELD}",
    "`ieee37` in the field, online": f"ieee37 control=online duration=3000 {FIELD}",
    "8 robots in the field": "robots control=known duration=900 conditions=field robots=8",
}


def milliseconds(scenario: str, *words: str) -> float:
    given = dict(it.split("=") for it in words) | {"transport": "memory"}
    with scratch() as out, redirect_stderr(io.StringIO()):
        prepare(plan := make_plan(KINDS, scenario, given | {"out": str(out)}))
        ready: list[float] = []
        run_in_memory(plan, observer=lambda _: ready.append(time.process_time()))
        return 1e3 * (time.process_time() - ready[0]) / plan.settings.duration


def measure(out: Path) -> Iterator[str]:
    collect_seldom()
    yield header("run", "CPU ms a step")
    for name, words in CASES.items():
        yield row(name, f"{min(milliseconds(*words.split()) for _ in range(REPEATS)):.2f}")
