"""Runs a team beside a node that plays its plant, as the examples do without `ros2`."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path


def run_beside(
    script: Path, parameters: Mapping[str, object], scenario: Path, arguments: Mapping[str, str]
) -> int:
    """Either ends the other. The team goes first, so that it can still release its devices."""
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    node = [sys.executable, str(script), "--ros-args"]
    node += [word for name, it in parameters.items() for word in ("-p", f"{name}:={it}")]
    node += ["-r", f"__ns:=/{arguments.get('namespace', '').strip('/')}"]
    team = [sys.executable, "-P", "-m", "dmid_nodes.cli", "run", str(scenario)]
    team += [f"{name}:={value}" for name, value in arguments.items()]

    with subprocess.Popen(node) as plant, subprocess.Popen(team) as agents:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: agents.terminate())
        while agents.poll() is None and plant.poll() is None:
            time.sleep(0.2)
        agents.terminate()
        agents.wait()
        plant.terminate()
    return agents.returncode or plant.returncode
