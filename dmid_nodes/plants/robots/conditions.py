"""The robots' sensors under `conditions:=field`."""

from dataclasses import dataclass

from dmid_nodes.plants.conditions import Conditions


@dataclass(frozen=True)
class RobotConditions(Conditions):
    """In m."""

    marker_noise: float = 1e-3
    position_noise: float = 1e-4
