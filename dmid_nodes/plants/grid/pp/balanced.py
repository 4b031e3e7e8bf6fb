"""pandapower's balanced AC power flow, with the network's saved options and tap controllers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandapower as pp
from pandapower.pypower.dSbus_dV import dSbus_dV
from scipy import sparse
from scipy.sparse.linalg import splu

from dmid_nodes.errors import shortlist
from dmid_nodes.plants.grid.branches import Branch, Terminals
from dmid_nodes.plants.grid.flow import Event, Point, Situation
from dmid_nodes.plants.grid.pp.base import PandapowerFlow
from dmid_nodes.plants.grid.pp.injections import Injections
from dmid_nodes.plants.grid.pp.network import Network, label, working
from dmid_nodes.plants.grid.pp.results import Ends
from dmid_nodes.plants.grid.pp.taps import TapChangers
from dmid_nodes.plants.grid.setup import Site
from dmid_nodes.protocol.messages import Array

SOLVER = {"numba": False, "lightsim2grid": False, "tolerance_mva": 1e-9, "max_iteration": 30}
# Saved options that say how to find the solution, and not what it is.
_OF_THE_SEARCH = ("algorithm", "init", "init_vm_pu", "init_va_degree", *SOLVER)
_NEVER = ("recycle", "run_control", "only_v_results", "ac", "mode")
# With these, voltages are not those of fixed injections into fixed admittances.
_OPTIONS_THAT_BEND = ("voltage_depend_loads", "distributed_slack", "tdpf")
_DEVICES_THAT_BEND = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc")
_INJECTING = (
    "load",
    "sgen",
    "storage",
    "motor",
    "ward",
    "xward",
    "asymmetric_load",
    "asymmetric_sgen",
)
MOST_TAP_MOVES = 30


class BalancedFlow(PandapowerFlow):
    def __init__(
        self,
        net: Network,
        sites: Sequence[Site],
        branches: Sequence[Branch],
        event: Event | None,
        live: Sequence[int],
    ) -> None:
        super().__init__(net, sites, branches, event, live)
        self.points = [Point(str(bus)) for bus in live]
        self._watched = [site.bus for site in sites if not site.guard]
        self._places = [self._live.index(bus) for bus in self._watched]
        saved = {k: it for k, it in net.get("user_pf_options", {}).items() if k not in _NEVER}
        physics = {key: it for key, it in saved.items() if key not in _OF_THE_SEARCH}
        self._options = [physics | SOLVER, {"numba": False} | saved]
        net.user_pf_options = {}
        self._changers = TapChangers(net, self.notes)
        self.tap_names = self._changers.names
        self._note_limits(saved)
        self._quick: Injections | None = None
        self._ends: Ends | None = None
        self._state: tuple[bool, bool] | None = None
        self._is_plain = False
        self._phasors, self._voltages = np.zeros(0, complex), np.zeros(0)
        self._lookup = np.zeros(0, int)

    def solve(self, powers: Array, situation: Situation) -> Array | None:
        state, phasors = (situation.event, situation.idle), None
        if self._quick and state == self._state:
            phasors = self._quick.solve(powers, situation)
        if phasors is not None:
            self._phasors, self._voltages = phasors, np.abs(phasors[self._lookup])
        elif not self._run(powers, situation):
            return None
        self._state = state
        return self._voltages[self._places]

    def everywhere(self) -> Array:
        return self._voltages

    def terminals(self) -> Terminals:
        if not self._quick:
            return super().terminals()
        self._ends = self._ends or Ends(self.net, self.branches)
        return self._ends.terminals(self._phasors)

    def regulate(self, powers: Array, situation: Situation, seconds: float | None) -> Array | None:
        """pandapower's controllers know no time, so they always come to rest."""
        for _ in range(MOST_TAP_MOVES):
            voltages = self.solve(powers, situation)
            if voltages is None or not self._changers.move(self._live, self._voltages):
                return voltages
            self._quick = None
        return self.solve(powers, situation)

    def taps(self) -> Array:
        return self._changers.positions()

    def set_taps(self, taps: Array) -> None:
        if not np.array_equal(taps, self.taps()):
            self._changers.set_positions(taps)
            self._quick = None

    def _note_limits(self, saved: dict[str, object]) -> None:
        gens = working(self.net, "gen").query("not slack")
        limited = gens.index[gens.reindex(columns=["min_q_mvar", "max_q_mvar"]).notna().any(axis=1)]
        if len(limited) and not saved.get("enforce_q_lims"):
            self.notes.append(
                f"The reactive limits of {shortlist(label(self.net, 'gen', it) for it in limited)} "
                "are not held, as in runpp. To hold them, save the network with "
                "set_user_pf_options(net, enforce_q_lims=True)."
            )

    def _run(self, powers: Array, situation: Situation) -> bool:
        net, self._quick, self._ends = self.net, None, None
        self._apply(powers, situation)
        if not any(self._attempt(pp.runpp, **options) for options in self._options):
            return False
        self._voltages = net.res_bus.vm_pu.loc[self._live].to_numpy(float)
        options, solved = net._options, net._ppc["internal"]
        bends = any(options.get(it) for it in _OPTIONS_THAT_BEND)
        bends |= any(len(working(net, it)) for it in _DEVICES_THAT_BEND if it in net)
        bends |= bool(options["enforce_q_lims"]) and len(solved.get("gen", ())) > len(net.ext_grid)
        self._lookup = net._pd2ppc_lookups["bus"][self._live]
        self._is_plain = not bends and options["algorithm"] == "nr" and "V" in solved
        self._is_plain = self._is_plain and self._lookup.max() < len(solved["V"])
        if self._is_plain:
            self._phasors = solved["V"]
            if len(solved["pq"]) and not len(solved["pv"]) and not self._meters_a_busy_source():
                own = self._buses, self._scalings, self._followed
                self._quick = Injections(net, *own, powers, situation)
        self.is_quick = self._quick is not None
        return bool(np.isfinite(self._voltages[self._places]).all())

    def _meters_a_busy_source(self) -> bool:
        """The quick path knows what a source's bus passes on, but not what is drawn at that bus."""
        lookup = self.net._pd2ppc_lookups["bus"]
        buses = [bus for table in _INJECTING for bus in working(self.net, table).bus]
        watched = [self.branches[it.branch] for it in self.meters.guards]
        return any(
            it.kind == "connection" and lookup[it.buses[0]] in lookup[buses] for it in watched
        )

    def sensitivities(self, powers: Array, situation: Situation) -> Array | None:
        if self.solve(powers, situation) is None:
            return None
        if self._is_plain and not self.meters.sites:
            return self._jacobian()
        return super().sensitivities(powers, situation)

    def _jacobian(self) -> Array:
        solved = self.net._ppc["internal"]
        admittance, loads = solved["Ybus"], solved["pq"]
        by_magnitude, by_angle = dSbus_dV(admittance, self._phasors)
        size, free = len(self._phasors), np.concatenate([solved["pv"], loads])
        whole = sparse.hstack([by_angle, by_magnitude], format="csr")
        kept = np.concatenate([free, size + loads])
        jacobian = sparse.vstack([whole.real, whole.imag], format="csr")[kept][:, kept].tocsc()
        buses = self.net._pd2ppc_lookups["bus"][self._buses]
        injections = np.zeros((jacobian.shape[0], 2 * len(buses)))
        injections[: len(free), 0::2] = free[:, None] == buses
        injections[len(free) :, 1::2] = loads[:, None] == buses
        watched = self.net._pd2ppc_lookups["bus"][self._watched][:, None] == loads
        return watched @ splu(jacobian).solve(injections)[len(free) :] / solved["baseMVA"]
