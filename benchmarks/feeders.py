"""Feeders with enough PV to pass their limit, and runs on them in this process."""

from __future__ import annotations

import io
import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
import pandapower.networks as pn

from benchmarks.common import Array, scratch
from dmid_nodes.commands.run import run_in_memory
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.plants.grid.optimum import optimum
from dmid_nodes.plants.grid.simulator import Grid
from dmid_nodes.plants.grid.study import GridStudy
from dmid_nodes.process import Stop
from dmid_nodes.report.results import Results, relative_error
from dmid_nodes.scenario.plan import Plan, make_plan
from dmid_nodes.scenario.prepare import prepare

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
FIELD = {"conditions": "field", "objective": "energy", "start": "12:00", "duration": 7200}
TAIL = 1800
"""The last half hour."""
NEGLIGIBLE = 3e-4
"""A least curtailment that no ratio is taken to."""


def _cigre() -> Any:
    net = pn.create_cigre_network_mv(with_der="pv_wind")
    net.sgen = net.sgen[net.sgen.p_mw < 1].assign(p_mw=lambda it: 60 * it.p_mw)
    net.sgen.sn_mva, net.load.scaling = net.sgen.p_mw, 0.3
    return net


def _kerber() -> Any:
    net = pn.create_kerber_landnetz_kabel_1()
    pp.create_sgens(net, net.load.bus, p_mw=0.05, sn_mva=0.05)
    net.load.scaling, net.ext_grid.vm_pu = 0.3, 1.02
    return net


def _baran_wu() -> Any:
    net = pn.case33bw()
    pp.create_sgens(net, [9, 13, 17, 24, 29, 32], p_mw=1.5, sn_mva=1.5)
    return net


def _oberrhein() -> Any:
    net = pn.mv_oberrhein()
    net.sgen.scaling = 1.0
    return net


_NETWORKS: dict[str, Callable[[], Any]] = {
    "CIGRE MV": _cigre,
    "Kerber LV": _kerber,
    "Baran-Wu": _baran_wu,
    "Oberrhein": _oberrhein,
}


# The master file, the PV, and the regulators' fixed taps.
UNBALANCED = {
    "IEEE 37, unbalanced": ("37Bus/ieee37.dss", "pv_ieee37.csv", {"reg1a": 2, "reg1c": 2}),
    "IEEE 123": ("123Bus/IEEE123Master.dss", "pv_ieee123.csv", {"reg1a": 3}),
}


def plan_for(feeder: str, folder: Path, arguments: Mapping[str, object], **more: object) -> Plan:
    """Arguments go into the scenario file, where they may be mappings. `more` is the plant's."""
    plant: dict[str, object] = {"kind": "grid", "network": "ieee37", **more}
    if feeder in _NETWORKS:
        with warnings.catch_warnings(action="ignore"):
            pp.to_json(_NETWORKS[feeder](), str(folder / "net.json"))
        plant["network"] = "net.json"
    if feeder in UNBALANCED:
        master, pv, taps = UNBALANCED[feeder]
        lines = [f'redirect "{SHARED / "opendss" / master}"', "set controlmode=off loadmult=0.45"]
        lines += [
            f"edit transformer.{name} wdg=2 tap={1 + 0.00625 * n}" for name, n in taps.items()
        ]
        (folder / "master.dss").write_text("\n".join(lines))
        plant |= {"network": "master.dss", "pv": SHARED / "opendss" / pv}
    scenario = {"version": 1, "plant": plant, "transport": "memory", "out": "out", **arguments}
    (folder / "scenario.yaml").write_text(json.dumps(scenario, default=str))
    return make_plan(KINDS, str(folder / "scenario.yaml"), {})


def excess(grid: Grid, voltages: Array) -> Array:
    """Beyond the limits, summed over the last axis."""
    limits = grid.settings
    return np.maximum(voltages - limits.v_max, limits.v_min - voltages).clip(0).sum(axis=-1)


class Trace(NamedTuple):
    """A row for each second."""

    available: Array
    powers: Array
    """By second, inverter, and p or q."""
    voltages: Array

    @property
    def lost(self) -> Array:
        return self.available - self.powers[:, :, 0]

    @property
    def curtailed(self) -> float:
        """As a share of what was available."""
        return float(self.lost.sum() / self.available.sum())

    @property
    def late(self) -> Trace:
        return Trace._make(it[-TAIL:] for it in self)


class Run(NamedTuple):
    plan: Plan
    study: GridStudy
    uncertainty_half_way: float

    @property
    def trace(self) -> Trace:
        return Trace(self.study.available, self.study.powers, self.study.voltages)

    @property
    def least(self) -> float:
        """The least curtailment over the whole run, at the seconds that summary.json takes."""
        return float(np.nanmean(self.study.optima[1]) / self.study.available.sum(axis=1).mean())


@contextmanager
def finished(feeder: str, arguments: Mapping[str, object]) -> Iterator[Run]:
    """A run, while its files last."""
    with scratch() as folder, redirect_stderr(io.StringIO()):
        plan = plan_for(feeder, folder, arguments)
        half, uncertainties = plan.settings.duration // 2, [np.nan]

        def observe(network: Any) -> None:
            def tap(sender: int, _: object) -> None:
                last = network.agents[sender].last
                if last and last.quality and network.stepper.step == half:
                    uncertainties.append(last.quality.uncertainty)

            network.tap = tap

        prepare(plan)
        run_in_memory(plan, Stop(), observe)
        study = plan.plant.study(Results(plan.settings))
        assert isinstance(study, GridStudy)
        yield Run(plan, study, uncertainties[-1])


class Outcome(NamedTuple):
    """Powers are shares of what was available."""

    removed: float
    curtailed: float
    least: float
    error_half_way: float
    uncertainty_half_way: float
    error: float
    late_peak: float
    """Over the last half hour, like all below."""
    late_curtailed: float
    late_least: float


def outcome(feeder: str, arguments: Mapping[str, object]) -> Outcome:
    with finished(feeder, arguments) as run:
        study, trace = run.study, run.trace
        grid, powers, steps = study.grid, study.powers, range(len(study.powers))

        def error(step: int) -> float:
            model = study.results.model_at(step)
            return (
                np.nan
                if model is None
                else relative_error(model, grid.jacobian(step, powers[step]))
            )

        uncontrolled = sum(excess(grid, grid.solve(k, grid.uncontrolled(k))) for k in steps)
        late_least = run.least
        if len(steps) > TAIL:
            least = np.mean([optimum(grid, k, powers[k]).curtailed for k in steps[-TAIL:][7::15]])
            late_least = float(least / trace.late.available.sum(axis=1).mean())
        return Outcome(
            1 - excess(grid, trace.voltages).sum() / uncontrolled,
            trace.curtailed,
            run.least,
            error(len(steps) // 2),
            run.uncertainty_half_way,
            error(steps[-1]),
            trace.late.voltages.max(),
            trace.late.curtailed,
            late_least,
        )
