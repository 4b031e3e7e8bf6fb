"""The memory of an online IEEE 37 run over ROS, at ten times the default length."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import header, resident_megabytes, row, scratch, started
from dmid_nodes.settings import Settings

DURATION = 10 * Settings.duration
MARKS = (0.1, 0.25, 0.5, 0.75, 0.99)


def measure(out: Path) -> Iterator[str]:
    yield header("simulated seconds", "resident MB, all nodes", "over the first")
    first = 0.0
    with (
        scratch() as folder,
        started(
            "ieee37", folder, control="online", duration=DURATION, refresh=70, start="10:30"
        ) as run,
    ):
        voltages = folder / "voltages.csv"
        for step in (int(mark * DURATION) for mark in MARKS):
            while not voltages.exists() or voltages.read_bytes().count(b"\n") < step:
                if run.poll() is not None:
                    raise RuntimeError(f"the run ended early, with status {run.returncode}")
                time.sleep(1)
            memory = resident_megabytes(run.pid)
            first = first or memory
            yield row(f"{step:,}", f"{memory:.0f}", f"{memory / first:.3f}")
