"""The memory of an online IEEE 37 run in the field over ROS, for twenty simulated hours."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import header, resident_megabytes, row, scratch, started
from benchmarks.feeders import FIELD

DURATION = 72_000
MARKS = (0.1, 0.25, 0.5, 0.75, 0.99)


def measure(out: Path) -> Iterator[str]:
    yield header("simulated seconds", "resident MB, all nodes", "over the first")
    first = 0.0
    with (
        scratch() as folder,
        started("ieee37", folder, **FIELD | {"control": "online", "duration": DURATION}) as run,
    ):
        voltages = folder / "voltages.csv"
        for step in (int(mark * DURATION) for mark in MARKS):
            while not voltages.exists() or voltages.read_bytes().count(b"\n") < step:
                if run.poll() is not None:
                    raise RuntimeError(f"the run ended early, with status {run.returncode}")
                time.sleep(3)
            memory = resident_megabytes(run.pid)
            first = first or memory
            yield row(f"{step:,}", f"{memory:.0f}", f"{memory / first:.3f}")
