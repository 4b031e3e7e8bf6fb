"""What a step in memory costs, against release 2."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import header, row, scratch

ROOT = Path(__file__).resolve().parents[1]
RELEASE_2, REPEATS = "4279652", 4
FIELD = "conditions=field objective=energy"
CASES = {
    "`ieee37`": "ieee37 control=known duration=1500",
    "`ieee37` in the field, from a known model": f"ieee37 control=known duration=1500 {FIELD}",
    "`ieee37` in the field, online": f"ieee37 control=online duration=3000 {FIELD}",
    "8 robots in the field": "robots control=known duration=900 conditions=field robots=8",
}
# It runs under both releases, so it keeps to what they have in common.
PROGRAM = """
import sys, time, types
from dmid_nodes.commands.run import run_in_memory
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.process import collect_seldom
from dmid_nodes.scenario.plan import make_plan
from dmid_nodes.scenario.prepare import prepare

collect_seldom()
given = dict(it.split("=") for it in sys.argv[2:]) | {"transport": "memory", "out": "out"}
prepare(plan := make_plan(KINDS, sys.argv[1], given))
marks = []
never = types.SimpleNamespace(requested=False)
run_in_memory(plan, never, lambda _: marks.append(time.process_time()))
print((time.process_time() - marks[0]) / plan.settings.duration)
"""


def milliseconds(source: Path, words: str) -> float:
    with scratch() as folder:
        done = subprocess.run(
            [sys.executable, "-P", "-c", PROGRAM, *words.split()],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(source)},
            capture_output=True,
            check=True,
        )
    return 1e3 * float(done.stdout)


def measure(out: Path) -> Iterator[str]:
    yield header("run", "CPU ms a step", "release 2", "over release 2")
    with scratch() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE_2, "dmid_nodes"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
        for name, words in CASES.items():
            pairs = [[milliseconds(it, words) for it in (ROOT, old)] for _ in range(REPEATS)]
            now, then = map(min, zip(*pairs, strict=True))
            yield row(name, f"{now:.2f}", f"{then:.2f}", f"{now / then:.2f}")
