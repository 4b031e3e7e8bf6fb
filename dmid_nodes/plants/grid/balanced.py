"""pandapower's balanced AC power flow."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
import pandapower as pp
from pandapower.pypower.dSbus_dV import dSbus_dV
from scipy import sparse
from scipy.sparse.linalg import splu

from dmid_nodes.plants.grid.feeder import Network, drawing
from dmid_nodes.plants.grid.flow import Drawing, Flow, Situation
from dmid_nodes.plants.grid.injections import Injections
from dmid_nodes.plants.grid.setup import Site
from dmid_nodes.protocol.messages import Array

# Filling the result tables would take five times as long as the power flow, so voltages are read
# from the solver's own arrays.
SOLVER = {"numba": False, "only_v_results": True, "tolerance_mva": 1e-9, "max_iteration": 30}


class BalancedFlow(Flow):
    def __init__(
        self, net: Network, sites: Sequence[Site], event_line: int | None, event_factor: float
    ) -> None:
        self.net, self.loads = net, len(net.load)
        self._buses = [site.bus for site in sites]
        net.sgen = net.sgen.drop([index for site in sites for index in site.sgens])
        pp.create_sgens(net, self._buses, p_mw=0.0)
        self._own = slice(len(net.sgen) - len(sites), None)
        self._powers = net.sgen[["p_mw", "q_mvar"]].to_numpy(float, copy=True)
        self._load_scaling = net.load["scaling"].to_numpy(float, copy=True)
        self._source = net.ext_grid["vm_pu"].to_numpy(float, copy=True)
        self._lines = net.line[["r_ohm_per_km", "x_ohm_per_km"]].copy()
        self._event = event_line, event_factor
        self._quick: Injections | None = None
        self._state: tuple[bool, bool] | None = None
        self._phasors = np.zeros(0, complex)

    def solve(self, powers: Array, situation: Situation) -> Array | None:
        state = situation.event, situation.idle
        phasors = (
            self._quick.solve(powers, situation) if self._quick and state == self._state else None
        )
        if phasors is None:
            self._quick, self._state = None, state
            if not self._run(powers, situation):
                return None
            phasors = self.net._ppc["internal"]["V"]
            self._quick = Injections.of(
                self.net, self._buses, self._load_scaling, powers, situation
            )
        self._phasors = phasors
        return self.voltages(self._buses)

    def voltages(self, buses: Sequence[int]) -> Array:
        """In pu, at the last solution."""
        return np.abs(self._phasors[self.net._pd2ppc_lookups["bus"][buses]])

    def drawing(self) -> Drawing:
        return drawing(self.net, self._buses)

    def _run(self, powers: Array, situation: Situation) -> bool:
        net, every, lines = self.net, self._powers * (not situation.idle), self._lines.copy()
        every[self._own] = powers
        net.sgen["p_mw"], net.sgen["q_mvar"] = every.T
        net.load["scaling"] = situation.loads * self._load_scaling
        net.ext_grid["vm_pu"] = self._source + situation.upstream
        if situation.event:
            lines.loc[self._event[0]] *= self._event[1]
        net.line[lines.columns] = lines
        try:
            with warnings.catch_warnings(action="ignore"):
                pp.runpp(net, **SOLVER)
        except pp.LoadflowNotConverged:
            return False
        return bool(net._ppc["success"])

    def sensitivities(self) -> Array:
        solved = self.net._ppc["internal"]
        by_magnitude, by_angle = (part.tocsr() for part in dSbus_dV(solved["Ybus"], self._phasors))
        loads = solved["pq"]
        free = np.concatenate([solved["pv"], loads])
        jacobian = sparse.bmat(
            [
                [by_angle[free][:, free].real, by_magnitude[free][:, loads].real],
                [by_angle[loads][:, free].imag, by_magnitude[loads][:, loads].imag],
            ],
            format="csc",
        )
        buses = self.net._pd2ppc_lookups["bus"][self._buses]
        at_load = loads[:, None] == buses
        injections = np.zeros((jacobian.shape[0], 2 * len(buses)))
        injections[: len(free), 0::2] = free[:, None] == buses
        injections[len(free) :, 1::2] = at_load
        return at_load.T @ splu(jacobian).solve(injections)[len(free) :] / solved["baseMVA"]
