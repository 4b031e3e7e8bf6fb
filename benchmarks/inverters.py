"""`make inverters` from a cold start: a team on the emulated feeder, through the real driver."""

from __future__ import annotations

import json
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import yaml

from benchmarks.common import chosen, header, row, scratch

EXAMPLE = Path(__file__).parents[1] / "examples" / "inverters"
CASES: dict[str, dict[str, object]] = {
    "noon": {},
    "cloudy": {"irradiance": "cloudy"},
    # Its lead-in comes on top of `duration`.
    "day": {"start": "00:00", "duration": 8580},
}
PARTS = {"with the model": "with_the_model", "whole run": "whole_run"}


def on_free_ports(folder: Path) -> Path:
    """A copy of the example's scenario."""
    scenario = yaml.safe_load((EXAMPLE / "scenario.yaml").read_bytes())
    with ExitStack() as sockets:
        for agent in scenario["agents"].values():
            taken = sockets.enter_context(socket.create_server(("127.0.0.1", 0)))
            agent["sunspec"]["port"] = taken.getsockname()[1]
    (folder / "inverters.yaml").write_text(json.dumps(scenario))
    return folder / "inverters.yaml"


def scores(**arguments: object) -> dict[str, Any]:
    with scratch() as folder:
        arguments |= {"scenario": on_free_ports(folder), "out": folder / "run"}
        words = [f"{name}:={value}" for name, value in arguments.items()]
        subprocess.run([sys.executable, EXAMPLE / "run.py", *words], capture_output=True)
        return dict(json.loads((folder / "run" / "feeder.json").read_text()))


def measure(out: Path, seeds: Sequence[int] = (0, 1, 2), only: Sequence[str] = ()) -> Iterator[str]:
    """A whole day takes ten minutes, so it has the first seed alone."""
    columns = ["violation removed", "overload removed", "curtailed, kWh", "over the least"]
    yield header("case", "seed", "model after, min", "part", *columns, "trips")
    writes = {}
    for case, arguments in chosen(CASES, only).items():
        for seed in seeds[:1] if case == "day" else seeds:
            it = scores(seed=seed, **arguments)
            assert not it["not_as_found"], it["not_as_found"]
            writes[case], minutes = it["writes"], f"{it['learned_after'] / 60:.0f}"
            for part, key in PARTS.items():
                yield row(case, seed, minutes, part, *_cells(it[key]), it["trips"])
    yield header("writes", *next(iter(writes.values())))
    for case, counts in writes.items():
        yield row(case, *(f"{it:,}" for it in counts.values()))


def _cells(totals: dict[str, float]) -> Iterator[str]:
    for key in ("violation", "overload_kvah"):
        yield f"{1 - totals[key] / totals[f'{key}_uncontrolled']:.1%}"
    yield f"{totals['curtailed_kwh']:.1f}"
    yield f"{totals['curtailed_kwh'] / totals['least_curtailed_kwh']:.2f}"
