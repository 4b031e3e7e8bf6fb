"""The robots' sensors under `conditions:=field`."""

from dataclasses import dataclass

from dmid_nodes.plants.conditions import Conditions


@dataclass(frozen=True)
class RobotConditions(Conditions):
    marker_noise: float = 1e-3
    """The standard deviation of the noise on each marker's position, in m."""
    position_noise: float = 1e-4
    """The same for each robot's own position."""
