"""The default IEEE 37 run against real time: the whole command, start-up and report included."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from benchmarks.common import children, header, resident_megabytes, row, scratch, started
from dmid_nodes.settings import Settings


def largest_agent(launcher: int) -> float:
    largest = 0.0
    with suppress(OSError):
        for child in children(launcher):
            if "--agents" in Path(f"/proc/{child}/cmdline").read_text():
                largest = max(largest, resident_megabytes(child, "VmHWM"))
    return largest


def measure(out: Path) -> Iterator[str]:
    yield header("control", "transport", "seconds", "times real time", "largest agent process, MB")
    for control, transport in (("offline", "ros"), ("online", "ros"), ("offline", "processes")):
        start, memory = time.perf_counter(), 0.0
        with (
            scratch() as folder,
            started("ieee37", folder, control=control, transport=transport) as run,
        ):
            while run.poll() is None:
                memory = max(memory, largest_agent(run.pid))
                time.sleep(0.2)
        took = time.perf_counter() - start
        if run.returncode:
            raise RuntimeError(f"the run ended with status {run.returncode}")
        speed = Settings.duration / took
        yield row(
            control, transport, f"{took:.0f}", f"{speed:.0f}", f"{memory:.0f}" if memory else ""
        )
