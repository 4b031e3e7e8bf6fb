"""A SimBench day with all agents against pandapower's time series; and the village's whole run."""

from __future__ import annotations

import io
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from importlib.util import find_spec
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


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
        work()
    return time.perf_counter() - start


def _time_series(steps: int) -> None:
    """It recycles its model, and works these results out in one batch at the end."""
    net, rows = pp.from_json(str(SIMBENCH["network"])), pd.read_csv(SIMBENCH["profiles"])
    seconds, known = 10 * np.arange(steps), np.arange(len(rows)) * DAY / len(rows)
    columns = {it: np.interp(seconds, known, rows[it]) for it in rows if it != "time"}
    data = DFData(pd.DataFrame(columns))
    for table, quantity in (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")):
        names = [f"{table}/{it}/{quantity}" for it in net[table].index]
        ConstControl(net, table, quantity, net[table].index, names, data)
    OutputWriter(net, range(steps), output_path=None, log_variables=RESULTS)
    run_timeseries(net, range(steps), verbose=False)


def _day(name: str) -> None:
    with scratch() as folder:
        dmid_nodes.run(write_day(folder, CASES[name]), out=folder / "out")


def measure(out: Path) -> Iterator[str]:
    _seconds(lambda: _time_series(10))  # Compiling is not counted.
    peer = _seconds(lambda: _time_series(DAY // 10))
    helps = [it for it in ("numba", "lightsim2grid") if find_spec(it)]
    yield header("a SimBench day at 10 s", "seconds", "times as fast")
    yield row(
        f"`run_timeseries` with {' and '.join(helps) or 'no numba'}, no control", f"{peer:.0f}", ""
    )
    for name, agents in (
        ("SimBench", "9 agents"),
        ("SimBench, batteries", "14 agents, with batteries"),
    ):
        own = _seconds(lambda name=name: _day(name))  # type: ignore[misc]
        yield row(f"{agents}, with learning and the report", f"{own:.0f}", f"{peer / own:.1f}")
    yield header("command", "seconds", "over `ieee37`")
    seconds = {it: _seconds(lambda it=it: run(it)) for it in ("ieee37", "village")}  # type: ignore[misc]
    for name, own in seconds.items():
        yield row(f"`dmid run {name}`", f"{own:.0f}", f"{own / seconds['ieee37']:.2f}")
