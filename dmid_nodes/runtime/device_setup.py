"""What a device's agent is told, on a simulated plant or a real one, and how it is made."""

from __future__ import annotations

import inspect
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf
from typing import Any

import numpy as np

from dmid_nodes.control.catalogue import controller_type
from dmid_nodes.control.curves import Curves, VoltVar
from dmid_nodes.control.loop import Loop, Rule
from dmid_nodes.devices.battery import Battery
from dmid_nodes.devices.catalogue import device_type
from dmid_nodes.devices.device import Device
from dmid_nodes.devices.heater import Heater
from dmid_nodes.devices.inverter import Inverter
from dmid_nodes.devices.meter import ACTIVE, Meter
from dmid_nodes.errors import InputError
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.runtime.device_agent import DeviceAgent
from dmid_nodes.scenario.options import restored
from dmid_nodes.scenario.plant import AgentSetup
from dmid_nodes.settings import Settings
from dmid_nodes.team import FlowBounds, Member

OF_THE_RUN = ("v_min", "v_max", "objective")
"""A device that has an option of such a name, and is not given it, takes the run's."""
GOLDEN_SECTION = 0.618034
"""Its multiples lie evenly between 0 and 1, however many are taken."""
# In pu, and in MW.
VOLTAGE_WIDTH, SMALLEST_FLOW = 0.1, 0.02


@dataclass(frozen=True)
class DeviceSetup(AgentSetup):
    kind: str
    options: Mapping[str, Any]
    fallbacks: Mapping[str, float | str] = field(default_factory=dict)
    """By input, where the scenario gives this agent its own."""
    unread: Sequence[int] = ()
    """The inputs that are not read back."""
    lag: float = 3.0
    """Seconds that the device takes to follow a command, as long as that is not measured."""

    @property
    def of_the_run(self) -> list[str]:
        taken = inspect.signature(device_type(self.kind)).parameters
        return [it for it in OF_THE_RUN if it in taken]

    def member(self, name: str) -> Member:
        device = self.device(Settings())
        inputs, outputs = (tuple(it.name for it in own) for own in (device.inputs, device.outputs))
        units = tuple(it.unit for it in device.inputs) + tuple(it.unit for it in device.outputs)
        about = _importance(device), _flow_limits(device), device._is_private
        return Member(name, inputs, outputs, "", units, *about)

    def device(self, settings: Settings) -> Device:
        kind = device_type(self.kind)
        shared = {it: getattr(settings, it) for it in self.of_the_run if hasattr(settings, it)}
        device = kind(**shared | restored(kind, self.options))
        # Version 1 of the scenario has a silent inverter produce nothing.
        usual = settings.fallback or ("zero" if isinstance(device, Inverter) else "hold")
        device.inputs = tuple(
            replace(
                it,
                fallback=self.fallbacks.get(it.name, usual if it.fallback is None else it.fallback),
            )
            for it in device.inputs
        )
        if len({it.fallback == "release" for it in device.inputs}) > 1:
            raise InputError("a device is released as a whole: give all its inputs that fallback.")
        return device

    def check(self, settings: Settings) -> None:
        device = self.device(settings)
        if isinstance(device, Heater) and not settings.settling:
            raise InputError("a room is slow, so a heater needs settling, under plant.")
        self._controller(device, settings)()

    def agent(self, seat: Seat, *, stepped: bool) -> DeviceAgent:
        settings = seat.settings
        device = self.device(settings)
        if isinstance(device, Battery):
            limits = seat.team.flow_limits.values()
            device.is_needed_empty = any(it.most_export is not None for it in limits)
        loop = Loop(
            device,
            self._controller(device, settings),
            _rule(device, settings),
            period=settings.period,
            # On a slow plant, a lag that cannot be measured is part of the step responses.
            lag=self.lag * (not settings.settling) if settings.in_the_field else None,
            # Seeded in a simulation. On a real plant nobody else may be able to predict probing.
            secrets=np.random.default_rng([settings.seed, 5, seat.agent] if stepped else None),
            unread=self.unread,
            stagger=seat.agent * GOLDEN_SECTION % 1,
        )
        agent = DeviceAgent(seat, loop, stepped=stepped)
        is_by_default = isinstance(device, Inverter) and not (settings.fallback or self.fallbacks)
        has_a_place = any(it.fallback != "hold" for it in device.inputs)
        agent.pilot.falls_back_at_the_end = has_a_place and not is_by_default
        return agent

    @staticmethod
    def _controller(device: Device, settings: Settings) -> partial[Any]:
        kind = controller_type(settings.controller)
        return partial(kind, device, **restored(kind, json.loads(settings.controller_options)))


def _importance(device: Device) -> float:
    """A flow's range counts as much as the usual one of a voltage."""
    ends = [abs(end) for it in device.outputs if it.unit == ACTIVE for end in it.range]
    if not (finite := [it for it in ends if it < inf]):
        return 1.0
    return VOLTAGE_WIDTH / (2 * max(*finite, SMALLEST_FLOW))


def _flow_limits(device: Device) -> tuple[FlowBounds, ...]:
    ranges = device.narrowest if isinstance(device, Meter) else device.ranges
    return tuple(
        FlowBounds(place, *(abs(end) if abs(end) < inf else None for end in ends))
        for place, (it, ends) in enumerate(zip(device.outputs, ranges, strict=False))
        if it.unit == ACTIVE
    )


def _rule(device: Device, settings: Settings) -> Rule | None:
    if settings.control == "volt-var":
        return VoltVar(device, Curves()) if isinstance(device, Inverter) else None
    return device.without_model if settings.in_the_field else device.at_rest
