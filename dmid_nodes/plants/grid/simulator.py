"""The grid simulator: pandapower's AC power flow, once a second."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
import pandapower as pp
from pandapower.pypower.dSbus_dV import dSbus_dV
from scipy import sparse
from scipy.sparse.linalg import splu

from dmid_nodes.control.voltage import within_limits
from dmid_nodes.errors import InputError
from dmid_nodes.plants.grid import profiles
from dmid_nodes.plants.grid.feeder import Network, find
from dmid_nodes.plants.grid.setup import GridSettings, Site
from dmid_nodes.protocol.messages import Array, Reading
from dmid_nodes.protocol.stepper import PlantError
from dmid_nodes.scenario.plant import Simulator
from dmid_nodes.team import Member

# Between steps only injections change. Filling the result tables would take five times as long
# as the power flow, so voltages are read from the solver's own arrays.
SOLVER = {"numba": False, "only_v_results": True, "tolerance_mva": 1e-9, "max_iteration": 30}
RECYCLE = {"bus_pq": True, "trafo": False, "gen": False}


class Grid(Simulator):
    def __init__(
        self, net: Network, sites: Sequence[Site], settings: GridSettings, typical_load: float = 1.0
    ) -> None:
        self.net, self.sites = net, sites
        self.settings = settings
        self._start = profiles.start_second(settings)
        self._irradiance = profiles.irradiance(settings)
        self._load = profiles.load(settings, typical_load)
        self._buses = [site.bus for site in sites]
        self._peaks = np.array([site.peak for site in sites])
        self._ratings = np.array([site.rating for site in sites])

        net.sgen = net.sgen.drop([index for site in sites for index in site.sgens])
        pp.create_sgens(net, self._buses, p_mw=0.0)
        self._own = slice(len(net.sgen) - len(sites), None)
        self._powers = net.sgen[["p_mw", "q_mvar"]].to_numpy(float, copy=True)
        self._load_scaling = net.load["scaling"].to_numpy(float, copy=True)

        self._event_line = self._find_event_line() if settings.event_time else None
        self._lines = net.line[["r_ohm_per_km", "x_ohm_per_km"]].copy()
        self._after_event: bool | None = None

    def columns(self, member: Member, part: str) -> list[str]:
        if part == "inputs":
            return super().columns(member, part)
        return [member.name if part == "outputs" else f"{member.name}/p_available"]

    def step(self, step: int, commands: Sequence[Array | None]) -> list[Reading]:
        """An inverter with no command gives all that the sun allows, and no reactive power."""
        second = self._start + step
        sun = max(self._irradiance.at(second), 0) / profiles.FULL_SUN
        available = np.minimum(sun * self._peaks, self._ratings).tolist()
        powers = np.zeros((len(self.sites), 2))
        for power, command, most, site in zip(powers, commands, available, self.sites, strict=True):
            p, q = (most, 0.0) if command is None else command.tolist()
            power[:] = within_limits(p, q, most, site.rating)
        voltages = self.solve(step, powers, self._load.at(second))
        return [
            Reading(powers[i], voltages[i : i + 1], np.array(available[i : i + 1]))
            for i in range(len(powers))
        ]

    def solve(self, step: int, powers: Array, load: float) -> Array:
        """The sites' voltages in pu, for their (p, q) and a multiple of the nominal load."""
        net = self.net
        self._powers[self._own] = powers
        net.sgen["p_mw"], net.sgen["q_mvar"] = self._powers.T
        net.load["scaling"] = load * self._load_scaling
        after_event = self._event_line is not None and step >= self.settings.event_time
        try:
            if after_event == self._after_event:
                pp.runpp(net, recycle=RECYCLE, **SOLVER)
            else:
                self._solve_afresh(after_event)
            converged = net._ppc["success"]
        except pp.LoadflowNotConverged:
            converged = False
        if not converged:
            self._after_event = None
            raise PlantError(f"The power flow did not converge at time step {step}.")
        return self.voltages(self._buses)

    def voltages(self, buses: Sequence[int]) -> Array:
        """In pu, at the last solution."""
        return np.abs(self.net._ppc["internal"]["V"][self.net._pd2ppc_lookups["bus"][buses]])

    def nominal_model(self) -> Array:
        """LinDistFlow: the power flow linearised at no load, which holds for meshes too."""
        others = self._powers.copy()
        self._powers[:] = 0
        try:
            self.solve(0, np.zeros((len(self.sites), 2)), load=0.0)
        except PlantError:
            raise InputError("The network's power flow fails even with no load.") from None
        self._powers = others
        return self._sensitivities()

    def jacobian(self, step: int, powers: Array) -> Array:
        """The true dv/d(p, q) of the AC power flow, at that step and those powers."""
        self.solve(step, powers, self._load.at(self._start + step))
        return self._sensitivities()

    def _solve_afresh(self, after_event: bool) -> None:
        lines = self._lines.copy()
        if after_event:
            lines.loc[self._event_line] *= self.settings.event_factor
        self.net.line[lines.columns] = lines
        with warnings.catch_warnings(action="ignore"):
            pp.runpp(self.net, **SOLVER)
        self._after_event = after_event

    def _find_event_line(self) -> int:
        settings = self.settings
        if not settings.event_line:
            raise InputError("event_time needs event_line: the name or index of a line.")
        if settings.event_time >= settings.duration:
            raise InputError(f"event_time is past the run's duration of {settings.duration} s.")
        return find(self.net, "line", settings.event_line)

    def _sensitivities(self) -> Array:
        """n x 2n in pu/MW and pu/Mvar, at the last solution."""
        solved = self.net._ppc["internal"]
        by_magnitude, by_angle = (part.tocsr() for part in dSbus_dV(solved["Ybus"], solved["V"]))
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
