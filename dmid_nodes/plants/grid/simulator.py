"""A feeder at each sample: its devices and their sensors, around a power flow."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from dmid_nodes.devices.inverter import within_limits
from dmid_nodes.errors import InputError
from dmid_nodes.plants.conditions import Hardware
from dmid_nodes.plants.grid.days import Days
from dmid_nodes.plants.grid.element_profiles import ElementProfiles
from dmid_nodes.plants.grid.flexible import SimulatedBattery, SimulatedCar
from dmid_nodes.plants.grid.flow import Flow, Situation
from dmid_nodes.plants.grid.records import Records, voltage_excess
from dmid_nodes.plants.grid.setup import GridConditions, GridSettings
from dmid_nodes.protocol.messages import Array, Reading
from dmid_nodes.protocol.stepper import PlantError
from dmid_nodes.scenario.plant import Simulator

_NONE = np.zeros(0)


class Grid(Simulator):
    def __init__(
        self,
        flow: Flow,
        settings: GridSettings,
        typical_load: Sequence[float] = (1.0,),
        conditions: GridConditions | None = None,
        profiles: ElementProfiles | None = None,
    ) -> None:
        """`conditions` is None where they are ideal."""
        self.flow, self.settings = flow, settings
        self.sites = [site for site in flow.sites if site.rating]
        """The generators, the batteries and the chargers. Meters follow them in the team."""
        self.generators = [site for site in self.sites if site.is_generator]
        self.ratings = np.array([site.rating for site in self.sites])
        counts = [len(it.phases) for it in flow.sites if not it.guard]
        ends = np.cumsum([*counts, *map(len, flow.meters.names)]).tolist()
        self.rows = [range(first, end) for first, end in pairwise([0, *ends])]
        """Where each agent's outputs stand among the team's."""
        self.movable = [
            2 * k + it for k, site in enumerate(self.sites) for it in range(site.inputs)
        ]
        """Which of all (p, q) are the team's inputs."""
        self.days = Days(flow, settings, typical_load, conditions, profiles)
        self.available, self.situation = self.days.available, self.days.situation
        self.records, self._flexible = Records(flow, settings), self.new_flexible()
        self._conditions = conditions
        if conditions:
            self._hardware = Hardware(conditions, len(flow.sites), settings.seed, settings.period)
            self._noise = self._sensors(conditions)
        self._powers = np.zeros((len(self.sites), 2))
        self._is_capped = [False] * len(self.generators)
        self._has_stepped = False

    def new_flexible(self) -> list[SimulatedBattery | SimulatedCar]:
        """As they are at the start."""
        made: list[SimulatedBattery | SimulatedCar] = []
        for it in self.sites:
            if it.storage:
                made.append(SimulatedBattery(it.rating, it.storage, self.days.wish(it)))
            elif it.visit:
                made.append(SimulatedCar(it.rating, it.visit))
        return made

    def check(self) -> tuple[list[str], list[str]]:
        step = self.settings.first_step
        if self.flow.regulate(self.uncontrolled(step), self.situation(step), None) is None:
            cause = self.flow.diagnosis(self.situation(step))
            raise InputError(f"The network's power flow has no solution. {cause}")
        return self.flow.notes, self.days.doubts

    def own_columns(self, table: str) -> list[str]:
        return self.records.columns()[table]

    def own_row(self, table: str) -> Array:
        return self.records.rows[table]

    def totals(self) -> dict[str, Any]:
        pairs = zip(self.sites[len(self.generators) :], self._flexible, strict=True)
        cars = {
            site.name: {"asked_kwh": it.asked, "unserved_kwh": it.unserved}
            for site, it in pairs
            if isinstance(it, SimulatedCar)
        }
        return self.records.totals() | {"cars": cars}

    def excess(self, voltages: Array) -> Array:
        """Beyond the limits."""
        return voltage_excess(voltages, self.settings)

    def step(self, step: int, commands: Sequence[Array | None]) -> list[Reading]:
        """With no command, a device does what its owner wants, and gives no reactive power."""
        flow, available, second = self.flow, self.available(step), self.days.second(step)
        powers = self._powers = self._act(commands, available.tolist(), second)
        seconds, self._has_stepped = self.settings.period if self._has_stepped else None, True
        voltages = _solved(flow.regulate(powers, self.situation(step), seconds), step)
        load = flow.branches.load(at := flow.terminals())
        flows, limits = _NONE, list[dict[str, float]]()
        if flow.meters.sites:
            flows, limits = flow.meters.outputs(at), flow.meters.limits(load, second)
        if step >= 0:
            self.records.note(
                voltages,
                np.concatenate([powers.ravel(), available]),
                np.concatenate([flows, flow.meters.excess(at, flows, limits)]),
                [it.state for it in self._flexible],
                at,
                load.worst,
            )
        references = [
            *available[:, None],
            *(np.array(it.reference(second)) for it in self._flexible),
        ]
        references += [_NONE] * (len(self.rows) - len(references) - len(limits))
        references += [np.array([*it.values()]) for it in limits]
        outputs, inputs = np.concatenate([voltages, flows]), [*powers, *[_NONE] * len(self.rows)]
        return [
            Reading(own, outputs[rows.start : rows.stop], reference)
            for own, rows, reference in zip(inputs, self.rows, references, strict=False)
        ]

    def sensed(self, readings: list[Reading]) -> list[Reading]:
        if len(self.movable) < self._powers.size:
            readings = [
                Reading(it.inputs[:1], *it[1:]) if site.inputs == 1 else it
                for it, site in zip(readings, self.flow.sites, strict=True)
            ]
        if not self._conditions:
            return readings
        sensed = self._hardware.sensed(readings, *self._noise)
        blind = len(self.generators) * (not self._conditions.reports_available)
        return [it._replace(reference=_NONE) for it in sensed[:blind]] + sensed[blind:]

    def uncontrolled(self, step: int) -> Array:
        """With batteries and chargers at rest."""
        powers = np.zeros((len(self.sites), 2))
        powers[: len(self.generators), 0] = self.available(step)
        return powers

    def solve(self, step: int, powers: Array) -> Array:
        """The agents' outputs at that step, for their (p, q), with the taps as they are."""
        return _solved(self.flow.outputs(powers, self.situation(step)), step)

    def jacobian(self, step: int, powers: Array) -> Array:
        """The true d(outputs)/d(p, q) of the AC power flow, at that step and those powers."""
        return _solved(self.flow.sensitivities(powers, self.situation(step)), step)

    def nominal_model(self) -> Array:
        """LinDistFlow: the power flow linearised at no load, which holds for meshes too."""
        unloaded = Situation(np.zeros(self.flow.loads), idle=True)
        if (slopes := self.flow.sensitivities(np.zeros((len(self.sites), 2)), unloaded)) is None:
            raise InputError("The network has no known model: its power flow fails with no load.")
        return slopes[:, self.movable]

    def _sensors(self, given: GridConditions) -> tuple[Array, Array, Array]:
        """The noise on each agent's inputs; and on each output, with its resolution."""
        meters = self.flow.meters
        sizes = [0.0] * sum(len(it.phases) for it in self.flow.sites)
        sizes += [
            meters.size(k) * (it[0] != "v") for k, own in enumerate(meters.names) for it in own
        ]
        flows = np.array(sizes)
        return (
            given.power_noise * np.array([site.rating for site in self.flow.sites]),
            np.where(flows, given.power_noise * flows, given.voltage_noise),
            np.where(flows, 0, given.voltage_resolution),
        )

    def _act(
        self, commands: Sequence[Array | None], available: list[float], second: float
    ) -> Array:
        """A generator's p is a cap that moves slowly. Below it, power follows the sun at once."""
        commands = [it if it is None or len(it) != 1 else np.append(it, 0.0) for it in commands]
        shares = [1.0] * len(commands)
        if self._conditions:
            commands, shares = self._hardware.obeyed(commands), self._hardware.shares.tolist()
        powers, count = np.zeros((len(self.sites), 2)), len(self.generators)
        each = zip(self.sites, commands, self._powers.tolist(), shares, strict=False)
        for k, (site, command, (p, q), share) in enumerate(each):
            told = None if command is None else tuple(command.tolist())
            if k >= count:
                own = self._flexible[k - count]
                aim = own.aim(told, second)
                moved = p + share * (aim[0] - p), q + share * (aim[1] - q)
                powers[k] = own.run(moved, second, self.settings.period)
                continue
            most, (cap, wanted) = available[k], told or (site.rating, 0.0)
            if self._conditions:
                start = p if self._is_capped[k] else most
                cap, wanted = min(start + share * (cap - start), most), q + share * (wanted - q)
                self._is_capped[k] = cap < most
            powers[k] = within_limits(cap, wanted, most, site.rating, site.reactive_range)
        return powers


def _solved(values: Array | None, step: int) -> Array:
    if values is None:
        raise PlantError(f"The power flow did not converge at time step {step}.")
    return values
