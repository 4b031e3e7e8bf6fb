"""The emulated feeder and its team, without `ros2`.

start:=, irradiance:=, seed:= and scenario:= are for the feeder. Other arguments go to `dmid run`.
"""

import sys
import time
from pathlib import Path

from dmid_nodes.launching.beside import run_beside

HERE = Path(__file__).resolve().parent


def main() -> int:
    given = dict(word.partition(":=")[::2] for word in sys.argv[1:])
    out = Path(given.setdefault("out", time.strftime("out/inverters-%Y%m%d-%H%M%S"))).resolve()
    scenario = Path(given.pop("scenario", HERE / "scenario.yaml"))
    parameters: dict[str, object] = {"scenario": scenario, "scores": out / "feeder.json"}
    parameters |= {it: f"'{given.pop(it)}'" for it in given.keys() & {"start", "irradiance"}}
    parameters["seed"] = given.pop("seed", 0)
    return run_beside(HERE / "feeder_node.py", parameters, scenario, given)


if __name__ == "__main__":
    sys.exit(main())
