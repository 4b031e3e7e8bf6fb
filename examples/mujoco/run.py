"""The sheet and its team, without `ros2`. Arguments like out:=DIR go to `dmid run`."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent


def main() -> int:
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    given = dict(word.partition(":=")[::2] for word in sys.argv[1:])
    out = Path(given.setdefault("out", time.strftime("out/mujoco-%Y%m%d-%H%M%S"))).resolve()
    sheet = [sys.executable, str(HERE / "sheet_node.py"), "--ros-args"]
    sheet += ["-p", f"speed:={float(given.pop('speed', 10))}", "-p", f"picture:={out}/sheet.png"]
    sheet += ["-r", f"__ns:=/{given.get('namespace', '').strip('/')}"]
    team = [sys.executable, "-P", "-m", "dmid_nodes.cli", "run", str(HERE / "scenario.yaml")]
    team += [f"{name}:={value}" for name, value in given.items()]

    with subprocess.Popen(sheet) as physics, subprocess.Popen(team) as agents:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: agents.terminate())
        while agents.poll() is None and physics.poll() is None:
            time.sleep(0.2)
        agents.terminate()
        physics.terminate()
    return agents.returncode or physics.returncode


if __name__ == "__main__":
    sys.exit(main())
