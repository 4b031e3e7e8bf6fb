"""Whole commands, start-up and report included, against real time and against release 1."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from benchmarks.common import DMID, header, row, scratch
from benchmarks.feeders import FIELD, SHARED, plan_for
from dmid_nodes.settings import Settings

RELEASE_1 = "4be483b"
ROOT = Path(__file__).resolve().parents[1]
# The ROS wheels of one environment must not see those of another.
CLEAN = {
    key: it
    for key, it in os.environ.items()
    if key not in ("_ROS_WHEELS_BOOTSTRAP_COMPLETE", "LD_LIBRARY_PATH", "PYTHONPATH")
}


def release_1(out: Path) -> list[str]:
    """Its `dmid`, in an environment of its own that is kept for the next time."""
    environment = out.resolve() / "release-1"
    if not (environment / "bin" / "dmid").exists():
        with scratch() as source:
            archive = subprocess.check_output(["git", "archive", RELEASE_1], cwd=ROOT)
            subprocess.run(["tar", "-x"], input=archive, cwd=source, check=True)
            subprocess.run([sys.executable, "-m", "venv", environment], check=True)
            install = [str(environment / "bin" / "pip"), "install", "-qc", "constraints.txt", "."]
            subprocess.run(install, cwd=source, env=CLEAN, check=True)
    return [str(environment / "bin" / "dmid")]


def seconds(dmid: Sequence[str], scenario: object, arguments: Mapping[str, object]) -> float:
    words = [f"{name}:={value}" for name, value in arguments.items()]
    with scratch() as folder:
        start, command = time.perf_counter(), [*dmid, "run", str(scenario), *words, "out:=out"]
        environment = os.environ if dmid is DMID else CLEAN
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        return time.perf_counter() - start


def measure(out: Path) -> Iterator[str]:
    yield header("`ieee37`", "seconds", "release 1", "times as fast")
    old = release_1(out)
    for transport in ("ros", "processes"):
        now, then = (seconds(it, "ieee37", {"transport": transport}) for it in (DMID, old))
        yield row(f"`transport:={transport}`", f"{now:.0f}", f"{then:.0f}", f"{then / now:.2f}")

    yield header("with `transport:=ros`", "seconds", "times real time")
    took = seconds(DMID, "ieee37", FIELD | {"control": "online"})
    yield row("two hours of `ieee37` in the field, online", f"{took:.0f}", f"{7200 / took:.0f}")
    if SHARED.is_dir():
        with scratch() as folder:
            plan_for("IEEE 123", folder, {})
            took = seconds(DMID, folder / "scenario.yaml", {"transport": "ros"})
        yield row("half an hour of IEEE 123", f"{took:.0f}", f"{Settings.duration / took:.0f}")
