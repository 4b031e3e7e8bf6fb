"""An inverter's agent, on a simulated feeder or a real one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmid_nodes.control.active_only import ActiveOnly
from dmid_nodes.control.controller import Controller
from dmid_nodes.control.curves import Curves, VoltVarController
from dmid_nodes.control.inverter import InverterController
from dmid_nodes.control.meter import MeterController
from dmid_nodes.control.paper import PaperController
from dmid_nodes.control.voltage import Surroundings, VoltageController
from dmid_nodes.errors import InputError
from dmid_nodes.protocol.agent import Agent
from dmid_nodes.protocol.device_agent import DeviceAgent
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.scenario.plant import Device
from dmid_nodes.settings import Purpose, Settings, argument
from dmid_nodes.team import Member


@dataclass(frozen=True)
class VoltageSettings(Settings):
    v_min: float = argument(Purpose.CONTROL, 0.95, "Lower voltage limit in pu")
    v_max: float = argument(Purpose.CONTROL, 1.05, "Upper voltage limit in pu")
    objective: str = argument(
        Purpose.CONTROL,
        "paper",
        "What voltage control minimises, the paper's cost or the curtailed energy",
        choices=("paper", "energy"),
        shared=True,
    )

    def __post_init__(self) -> None:
        if self.v_min >= self.v_max:
            raise InputError("v_min must be below v_max.")


def inverter_member(name: str) -> Member:
    return Member(name, ("p", "q"), ("v",), units=("MW", "Mvar", "pu"))


@dataclass(frozen=True)
class Inverter(Device):
    ratings: Sequence[float]
    """In MVA, of the whole team; 0 for a meter. They stand in the scenario that all have."""
    as_in_the_paper: bool = False
    reactive: Sequence[float] = ()
    """Its own least and most Mvar, where its rating is not the only limit."""
    rated_power: float = 0.0
    """Its own, in MW, where that is known. Otherwise it is taken to be the rating."""

    def agent(self, seat: Seat, *, stepped: bool) -> Agent:
        controller = self._controller(seat)
        if self.reactive and isinstance(controller, InverterController):
            low, high = controller.reactive = self.reactive[0], self.reactive[1]
            controller = controller if low < high else ActiveOnly(controller)
        return DeviceAgent(seat, controller, stepped=stepped)

    def _controller(self, seat: Seat) -> Controller:
        settings, team, rating = seat.settings, seat.team, self.ratings[seat.agent]
        assert isinstance(settings, VoltageSettings)
        own, limits = team.rows[seat.agent], (settings.v_min, settings.v_max)
        if settings.control == "volt-var" and rating:
            return VoltVarController(rating, self.rated_power or rating, Curves())
        if self.as_in_the_paper and settings.objective == "paper" and not settings.in_the_field:
            return PaperController(rating, own.start, limits, team.graph.diameter)
        counts = [len(member.outputs) for member in team.members]
        hops = team.graph.hops(seat.agent)
        surroundings = Surroundings(
            np.repeat(np.divide(self.ratings, counts), counts),
            np.repeat([hops[agent] for agent in range(len(counts))], counts),
            own,
            float(np.mean([it for it in self.ratings if it])),
        )
        if not rating:
            return MeterController(surroundings, limits, settings.objective)
        return VoltageController(rating, surroundings, limits, settings.objective)
