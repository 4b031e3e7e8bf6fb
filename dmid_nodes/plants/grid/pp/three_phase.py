"""pandapower's three-phase power flow, for networks with asymmetric elements."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from copy import deepcopy

import numpy as np
import pandapower as pp

from dmid_nodes.errors import shortlist
from dmid_nodes.plants.grid.branches import PHASES, Branch
from dmid_nodes.plants.grid.flow import Event, Point, Situation
from dmid_nodes.plants.grid.pp.base import PandapowerFlow
from dmid_nodes.plants.grid.pp.network import Network, working
from dmid_nodes.plants.grid.setup import Site
from dmid_nodes.protocol.messages import Array

_ASYMMETRIC = ("asymmetric_load", "asymmetric_sgen")
_IGNORED = (
    "gen",
    "storage",
    "motor",
    "ward",
    "xward",
    "dcline",
    "svc",
    "tcsc",
    "ssc",
    "controller",
)


def is_needed(net: Network, notes: list[str]) -> bool:
    """Also whether it can be had."""
    if not any(len(working(net, table)) for table in _ASYMMETRIC):
        return False
    trial = deepcopy(net)
    for table in ("load", "sgen", *_ASYMMETRIC):
        trial[table]["scaling"] = 0.0
    try:
        with warnings.catch_warnings(action="ignore"):
            pp.runpp_3ph(trial, numba=False)
        if not np.isfinite(trial.res_bus_3ph.vm_a_pu).any():
            raise ValueError("no voltage is a number")
    except Exception as error:  # Missing zero-sequence data raise errors of every kind.
        notes.append(
            f"The network has asymmetric elements, but runpp_3ph fails ({error!r}). It is solved "
            "as if balanced, which hides each phase's voltage. Add its zero-sequence data."
        )
        return False
    return True


class ThreePhaseFlow(PandapowerFlow):
    is_quick = False

    def __init__(
        self,
        net: Network,
        sites: Sequence[Site],
        branches: Sequence[Branch],
        event: Event | None,
        live: Sequence[int],
    ) -> None:
        super().__init__(net, sites, branches, event, live)
        self.points = [Point(str(bus), phase) for bus in live for phase in PHASES]
        self._places = [self._live.index(site.bus) for site in sites if not site.guard]
        self._voltages = np.zeros((0, 3))
        ignored = [table for table in _IGNORED if len(working(net, table))]
        is_zip = working(net, "load").filter(like="const_").to_numpy().any()
        if ignored := ignored + ["voltage-dependent loads"] * bool(is_zip):
            self.notes.append(f"In three phases, pandapower leaves out: {shortlist(ignored)}.")
        if len(working(net, "asymmetric_sgen")):
            self.notes.append("Asymmetric sgens keep their power, and get no agent.")
        for table in ("load", "sgen", *_ASYMMETRIC):
            if (untyped := ~net[table]["type"].isin(["wye", "delta"])).any():
                net[table]["type"] = net[table]["type"].astype(object).mask(untyped, "wye")
                self.notes.append(
                    f"{untyped.sum()} of {table} are neither wye nor delta. runpp_3ph would drop "
                    "them, so they are taken as wye."
                )

    def solve(self, powers: Array, situation: Situation) -> Array | None:
        self._apply(powers, situation)
        if not self._attempt(pp.runpp_3ph, numba=False):
            return None
        columns = [f"vm_{phase}_pu" for phase in PHASES]
        self._voltages = self.net.res_bus_3ph.loc[self._live, columns].to_numpy(float)
        watched = self._voltages[self._places].ravel()
        return watched if np.isfinite(watched).all() else None

    def everywhere(self) -> Array:
        return self._voltages.ravel()
