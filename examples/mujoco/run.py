"""The sheet and its team, without `ros2`. Arguments like out:=DIR go to `dmid run`."""

import sys
import time
from pathlib import Path

from dmid_nodes.launching.beside import run_beside

HERE = Path(__file__).resolve().parent


def main() -> int:
    given = dict(word.partition(":=")[::2] for word in sys.argv[1:])
    out = Path(given.setdefault("out", time.strftime("out/mujoco-%Y%m%d-%H%M%S"))).resolve()
    parameters = {"speed": float(given.pop("speed", 10)), "picture": out / "sheet.png"}
    return run_beside(HERE / "sheet_node.py", parameters, HERE / "scenario.yaml", given)


if __name__ == "__main__":
    sys.exit(main())
