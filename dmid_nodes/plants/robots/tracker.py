"""The agent of a device that brings its outputs to targets, simulated or real."""

from __future__ import annotations

from dataclasses import dataclass

from dmid_nodes.control.tracking import TrackingController
from dmid_nodes.protocol.agent import Agent
from dmid_nodes.protocol.device_agent import DeviceAgent
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.scenario.plant import Device


@dataclass(frozen=True)
class Tracker(Device):
    limit: float
    """Each input stays within this of zero."""

    def agent(self, seat: Seat, *, stepped: bool) -> Agent:
        graph, sizes = seat.team.graph, (len(seat.member.inputs), len(seat.member.outputs))
        controller = TrackingController(self.limit, *sizes, graph.size, graph.diameter)
        return DeviceAgent(seat, controller, stepped=stepped)
