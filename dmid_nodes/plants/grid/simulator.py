"""A feeder at each sample: the sun, the loads and the inverters, around a power flow."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from dmid_nodes.devices.inverter import within_limits
from dmid_nodes.errors import InputError
from dmid_nodes.plants.conditions import Hardware
from dmid_nodes.plants.grid import profiles
from dmid_nodes.plants.grid.disturbances import Disturbances
from dmid_nodes.plants.grid.flow import Flow, Situation
from dmid_nodes.plants.grid.setup import GridConditions, GridSettings
from dmid_nodes.protocol.messages import Array, Reading
from dmid_nodes.protocol.stepper import PlantError
from dmid_nodes.scenario.plant import Simulator
from dmid_nodes.team import Member

_NONE = np.zeros(0)


class Grid(Simulator):
    def __init__(
        self,
        flow: Flow,
        settings: GridSettings,
        typical_load: float = 1.0,
        conditions: GridConditions | None = None,
    ) -> None:
        """`conditions` is None where they are ideal."""
        self.flow, self.settings = flow, settings
        self.sites = [site for site in flow.sites if site.rating]
        """The inverters. Meters follow them in the team."""
        self.ratings = np.array([site.rating for site in self.sites])
        ends = np.cumsum([len(site.phases) for site in flow.sites]).tolist()
        self.rows = [range(first, end) for first, end in pairwise([0, *ends])]
        """Where each agent's voltages stand among the team's."""
        self.movable = [
            2 * k + it for k, site in enumerate(self.sites) for it in range(site.inputs)
        ]
        """Which of all (p, q) are the team's inputs."""
        self._peaks = np.array([site.peak for site in self.sites])
        self._is_solar = np.array([site.is_solar for site in self.sites])
        self._start = profiles.start_second(settings)
        self._irradiance = profiles.irradiance(settings)
        self._load = profiles.load(settings, typical_load)
        self._conditions = conditions
        if conditions:
            self._hardware = Hardware(conditions, len(flow.sites), settings.seed, settings.period)
            self._disturbances = Disturbances(
                conditions, flow.loads, settings.seed, settings.period
            )
        self._powers = np.zeros((len(self.sites), 2))
        self._is_capped = [False] * len(self.sites)
        self._has_stepped = False
        self._lowest, self._highest = np.full((2, len(flow.points)), np.nan)
        self._violations = np.zeros(len(flow.points))

    def check(self) -> tuple[list[str], list[str]]:
        step = self.settings.first_step
        if self.flow.regulate(self.uncontrolled(step), self.situation(step), None) is None:
            cause = self.flow.diagnosis(self.situation(step))
            raise InputError(f"The network's power flow has no solution. {cause}")
        return self.flow.notes, [*self._irradiance.doubts, *self._load.doubts]

    def columns(self, member: Member, part: str) -> list[str]:
        if part == "reference":
            return [f"{member.name}/p_available"] if member.inputs else []
        if part == "inputs" and member.inputs:
            return [f"{member.name}/p", f"{member.name}/q"]
        is_plain = part == "outputs" and len(member.outputs) == 1
        return [member.name] if is_plain else super().columns(member, part)

    def overall_columns(self) -> list[str]:
        return ["lowest", "highest", *self.flow.tap_names]

    def overall(self) -> Array:
        voltages = self.flow.everywhere()
        np.fmin(self._lowest, voltages, out=self._lowest)
        np.fmax(self._highest, voltages, out=self._highest)
        self._violations += self.settings.period * self.excess(voltages)
        return np.append([np.fmin.reduce(voltages), np.fmax.reduce(voltages)], self.flow.taps())

    def totals(self) -> dict[str, Any]:
        kept = {"lowest": self._lowest, "highest": self._highest, "violation": self._violations}
        return {"buses": list(map(str, self.flow.points))} | {
            k: it.tolist() for k, it in kept.items()
        }

    def excess(self, voltages: Array) -> Array:
        """Beyond the limits."""
        return np.fmax(
            np.maximum(voltages - self.settings.v_max, self.settings.v_min - voltages), 0
        )

    def step(self, step: int, commands: Sequence[Array | None]) -> list[Reading]:
        """An inverter with no command gives all that the sun allows, and no reactive power."""
        available, count = self.available(step), len(self.sites)
        commands = [it if it is None or len(it) != 1 else np.append(it, 0.0) for it in commands]
        if self._conditions:
            passed = self._hardware.obeyed(commands)
            commands = self._followed(passed[:count], available.tolist())
        powers = self._powers = np.zeros((count, 2))
        for power, command, most, site in zip(
            powers, commands[:count], available.tolist(), self.sites, strict=True
        ):
            p, q = (most, 0.0) if command is None else command.tolist()
            power[:] = within_limits(p, q, most, site.rating, site.reactive_range)
        seconds, self._has_stepped = self.settings.period if self._has_stepped else None, True
        voltages = _solved(self.flow.regulate(powers, self.situation(step), seconds), step)
        return [
            Reading(
                powers[i] if i < count else _NONE,
                voltages[it.start : it.stop],
                available[i : i + 1],
            )
            for i, it in enumerate(self.rows)
        ]

    def sensed(self, readings: list[Reading]) -> list[Reading]:
        if len(self.movable) < self._powers.size:
            readings = [
                it._replace(inputs=it.inputs[: site.inputs])
                for it, site in zip(readings, self.flow.sites, strict=True)
            ]
        if not (given := self._conditions):
            return readings
        ratings = np.array([site.rating for site in self.flow.sites])
        noise = given.power_noise * ratings, given.voltage_noise, given.voltage_resolution
        sensed = self._hardware.sensed(readings, *noise)
        return (
            sensed
            if given.reports_available
            else [it._replace(reference=np.zeros(0)) for it in sensed]
        )

    def available(self, step: int) -> Array:
        sun = (
            max(self._irradiance.at(self._start + step * self.settings.period), 0)
            / profiles.FULL_SUN
        )
        return np.minimum(np.where(self._is_solar, sun, 1) * self._peaks, self.ratings)

    def uncontrolled(self, step: int) -> Array:
        return np.column_stack([self.available(step), np.zeros(len(self.sites))])

    def situation(self, step: int) -> Situation:
        loads, upstream = (
            self._disturbances.at(step) if self._conditions else (np.ones(self.flow.loads), 0.0)
        )
        second = step * self.settings.period
        event = 0 < self.settings.event_time <= second
        return Situation(loads * self._load.at(self._start + second), upstream, event)

    def solve(self, step: int, powers: Array) -> Array:
        """The agents' voltages in pu at that step, for their (p, q), with the taps as they are."""
        return _solved(self.flow.solve(powers, self.situation(step)), step)

    def jacobian(self, step: int, powers: Array) -> Array:
        """The true dv/d(p, q) of the AC power flow, at that step and those powers."""
        return _solved(self.flow.sensitivities(powers, self.situation(step)), step)

    def nominal_model(self) -> Array:
        """LinDistFlow: the power flow linearised at no load, which holds for meshes too."""
        unloaded = Situation(np.zeros(self.flow.loads), idle=True)
        if (slopes := self.flow.sensitivities(np.zeros((len(self.sites), 2)), unloaded)) is None:
            raise InputError("The network has no known model: its power flow fails with no load.")
        return slopes[:, self.movable]

    def _followed(self, commands: Sequence[Array | None], available: list[float]) -> list[Array]:
        """A command for p is a cap that moves slowly. Below it, power follows the sun at once."""
        followed = []
        each = zip(commands, self._powers.tolist(), self._hardware.shares.tolist(), strict=False)
        for site, (command, (p, q), share) in enumerate(each):
            most, rating = available[site], self.sites[site].rating
            cap, wanted = (rating, 0.0) if command is None else command.tolist()
            start = most if not self._is_capped[site] else p
            p = min(start + share * (cap - start), most)
            self._is_capped[site] = p < most
            followed.append(np.array([p, q + share * (wanted - q)]))
        return followed


def _solved(values: Array | None, step: int) -> Array:
    if values is None:
        raise PlantError(f"The power flow did not converge at time step {step}.")
    return values
