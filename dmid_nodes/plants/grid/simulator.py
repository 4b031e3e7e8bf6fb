"""A feeder once a second: the sun, the loads and the inverters, around a power flow."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dmid_nodes.control.inverter import within_limits
from dmid_nodes.errors import InputError
from dmid_nodes.plants.conditions import Devices
from dmid_nodes.plants.grid import profiles
from dmid_nodes.plants.grid.disturbances import Disturbances
from dmid_nodes.plants.grid.flow import Flow, Situation
from dmid_nodes.plants.grid.setup import GridConditions, GridSettings, Site
from dmid_nodes.protocol.messages import Array, Reading
from dmid_nodes.protocol.stepper import PlantError
from dmid_nodes.scenario.plant import Simulator
from dmid_nodes.team import Member


class Grid(Simulator):
    def __init__(
        self,
        flow: Flow,
        sites: Sequence[Site],
        settings: GridSettings,
        typical_load: float = 1.0,
        conditions: GridConditions | None = None,
    ) -> None:
        """`conditions` is None where they are ideal."""
        self.flow, self.sites, self.settings = flow, sites, settings
        self.ratings = np.array([site.rating for site in sites])
        self.rows = [range(k, k + 1) for k in range(len(sites))]
        """Where each site's voltages stand among the agents'."""
        self._peaks = np.array([site.peak for site in sites])
        self._start = profiles.start_second(settings)
        self._irradiance = profiles.irradiance(settings)
        self._load = profiles.load(settings, typical_load)
        self._conditions = conditions
        if conditions:
            self._devices = Devices(conditions, len(sites), settings.seed)
            self._disturbances = Disturbances(conditions, flow.loads, settings.seed)
        self._powers = np.zeros((len(sites), 2))
        self._is_capped = [False] * len(sites)

    def columns(self, member: Member, part: str) -> list[str]:
        if part == "inputs":
            return super().columns(member, part)
        return [member.name if part == "outputs" else f"{member.name}/p_available"]

    def step(self, step: int, commands: Sequence[Array | None]) -> list[Reading]:
        """An inverter with no command gives all that the sun allows, and no reactive power."""
        available = self.available(step)
        if self._conditions:
            commands = self._followed(self._devices.commands.passed(commands), available.tolist())
        powers = self._powers = np.zeros((len(self.sites), 2))
        for power, command, most, site in zip(
            powers, commands, available.tolist(), self.sites, strict=True
        ):
            p, q = (most, 0.0) if command is None else command.tolist()
            power[:] = within_limits(p, q, most, site.rating)
        voltages = self.solve(step, powers)
        return [
            Reading(powers[i], voltages[i : i + 1], available[i : i + 1])
            for i in range(len(powers))
        ]

    def sensed(self, readings: list[Reading]) -> list[Reading]:
        if not (given := self._conditions):
            return readings
        noise = given.power_noise * self.ratings, given.voltage_noise, given.voltage_resolution
        sensed = self._devices.sensed(readings, *noise)
        return (
            sensed
            if given.reports_available
            else [it._replace(reference=np.zeros(0)) for it in sensed]
        )

    def available(self, step: int) -> Array:
        sun = max(self._irradiance.at(self._start + step), 0) / profiles.FULL_SUN
        return np.minimum(sun * self._peaks, self.ratings)

    def solve(self, step: int, powers: Array) -> Array:
        """The agents' voltages in pu at that step, for their (p, q)."""
        loads, upstream = (
            self._disturbances.at(step) if self._conditions else (np.ones(self.flow.loads), 0.0)
        )
        event = 0 < self.settings.event_time <= step
        situation = Situation(loads * self._load.at(self._start + step), upstream, event)
        if (voltages := self.flow.solve(powers, situation)) is None:
            raise PlantError(f"The power flow did not converge at time step {step}.")
        return voltages

    def nominal_model(self) -> Array:
        """LinDistFlow: the power flow linearised at no load, which holds for meshes too."""
        unloaded = Situation(np.zeros(self.flow.loads), idle=True)
        if self.flow.solve(np.zeros((len(self.sites), 2)), unloaded) is None:
            raise InputError("The network's power flow fails even with no load.")
        return self.flow.sensitivities()

    def jacobian(self, step: int, powers: Array) -> Array:
        """The true dv/d(p, q) of the AC power flow, at that step and those powers."""
        self.solve(step, powers)
        return self.flow.sensitivities()

    def _followed(self, commands: Sequence[Array | None], available: list[float]) -> list[Array]:
        """A command for p is a cap that moves slowly. Below it, power follows the sun at once."""
        followed = []
        each = zip(commands, self._powers.tolist(), self._devices.shares.tolist(), strict=True)
        for site, (command, (p, q), share) in enumerate(each):
            most, rating = available[site], self.sites[site].rating
            cap, wanted = (rating, 0.0) if command is None else command.tolist()
            start = most if not self._is_capped[site] else p
            p = min(start + share * (cap - start), most)
            self._is_capped[site] = p < most
            followed.append(np.array([p, q + share * (wanted - q)]))
        return followed
