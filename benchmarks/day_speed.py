"""A SimBench day with all agents against pandapower's time series; and the village's whole run."""

from __future__ import annotations

import io
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import dmid_nodes
from benchmarks.common import header, row, run, scratch
from benchmarks.days import CASES, SIMBENCH, write_day
from dmid_nodes.devices.schedule import DAY

RESULTS = [("res_bus", "vm_pu"), ("res_trafo", "loading_percent"), ("res_line", "loading_percent")]
PEERS = {"`run_timeseries`, with no control": False, "the same with numba": True}
TEAMS = {"9 agents": "SimBench", "14 agents, with the batteries": "SimBench, batteries"}
TURNS = 3


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
        work()
    return time.perf_counter() - start


def _time_series(steps: int, *, numba: bool) -> None:
    """It recycles its model, and works these results out in one batch at the end."""
    net, rows = pp.from_json(str(SIMBENCH["network"])), pd.read_csv(SIMBENCH["profiles"])
    seconds, known = 10 * np.arange(steps), np.arange(len(rows)) * DAY / len(rows)
    columns = {it: np.interp(seconds, known, rows[it]) for it in rows if it != "time"}
    data = DFData(pd.DataFrame(columns))
    for table, quantity in (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")):
        names = [f"{table}/{it}/{quantity}" for it in net[table].index]
        ConstControl(net, table, quantity, net[table].index, names, data)
    OutputWriter(net, range(steps), output_path=None, log_variables=RESULTS)
    run_timeseries(net, range(steps), verbose=False, numba=numba)


def _day(name: str) -> None:
    with scratch() as folder:
        dmid_nodes.run(write_day(folder, CASES[name]), out=folder / "out")


def _best(works: Mapping[str, Callable[[], object]]) -> dict[str, float]:
    """They take turns, since a machine's speed drifts."""
    turns = [{name: _seconds(work) for name, work in works.items()} for _ in range(TURNS)]
    return {name: min(it[name] for it in turns) for name in works}


def measure(out: Path) -> Iterator[str]:
    _seconds(partial(_time_series, 10, numba=True))  # Compiling is not counted.
    peers = {name: partial(_time_series, DAY // 10, numba=it) for name, it in PEERS.items()}
    seconds = _best(peers | {name: partial(_day, it) for name, it in TEAMS.items()})
    yield header("a SimBench day at 10 s", "seconds", "times as fast", "against numba")
    for name, own in seconds.items():
        ratios = (f"{seconds[it] / own:.1f}" * (name in TEAMS) for it in PEERS)
        yield row(name, f"{own:.0f}", *ratios)
    yield header("command", "seconds", "over `ieee37`")
    seconds = _best({it: partial(run, it) for it in ("ieee37", "village")})
    for name, own in seconds.items():
        yield row(f"`dmid run {name}`", f"{own:.0f}", f"{own / seconds['ieee37']:.2f}")
