"""python -m benchmarks [PART ...]: prints Markdown tables, and keeps them in out/bench/."""

import argparse
import importlib
import os
from pathlib import Path

from dmid_nodes.process import use_one_thread

USUAL = ("methods", "private", "round_rate", "scaling", "speed", "steps")
LONG = (
    "study",
    "verdicts",
    "cells",
    "field",
    "curves",
    "robots",
    "periods",
    "days",
    "slow",
    "slow_fits",
    "faults",
    "false_alarms",
    "day_speed",
    "external",
    "inverters",
    "teams",
    "endurance",
)
TAKERS = {
    "seeds": ("field", "curves", "robots", "periods", "days", "slow", "inverters"),
    "only": ("field", "curves", "days", "slow", "faults", "false_alarms", "inverters"),
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", default=USUAL, help=", ".join(USUAL + LONG))
    parser.add_argument("--seeds", nargs="+", type=int, help="for those that run several")
    parser.add_argument("--only", nargs="+", metavar="CASE", help="for those with cases")
    options = {name: it for name, it in vars(parser.parse_args()).items() if it}
    parts = options.pop("parts")
    for option, takers in TAKERS.items():
        if option in options and not set(parts) <= set(takers):
            parser.error(f"--{option} is for {', '.join(takers)}")
    if unknown := set(parts) - {*USUAL, *LONG}:
        parser.error(f"unknown part: {', '.join(unknown)}")
    use_one_thread()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    out = Path("out/bench")
    out.mkdir(parents=True, exist_ok=True)
    for part in parts:
        print(f"\n## {part}\n")
        with (out / f"{part}.md").open("w") as file:
            for line in importlib.import_module(f"benchmarks.{part}").measure(out, **options):
                print(line, flush=True)
                print(line, file=file, flush=True)


if __name__ == "__main__":
    main()
