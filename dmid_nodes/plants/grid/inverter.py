"""An inverter's agent, on a simulated feeder or a real one."""

from __future__ import annotations

from dataclasses import dataclass

from dmid_nodes.control.voltage import VoltageController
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

    def __post_init__(self) -> None:
        if self.v_min >= self.v_max:
            raise InputError("v_min must be below v_max.")


def inverter_member(name: str) -> Member:
    return Member(name, ("p", "q"), ("v",))


@dataclass(frozen=True)
class Inverter(Device):
    rating: float
    """MVA."""

    def agent(self, seat: Seat, *, stepped: bool) -> Agent:
        settings, team = seat.settings, seat.team
        assert isinstance(settings, VoltageSettings)
        row, limits = team.rows[seat.agent].start, (settings.v_min, settings.v_max)
        controller = VoltageController(self.rating, row, limits, team.graph.diameter)
        return DeviceAgent(seat, controller, stepped=stepped)
