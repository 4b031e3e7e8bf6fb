"""The one interface behind which power flows stand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dmid_nodes.plants.grid.setup import Site
from dmid_nodes.protocol.messages import Array

# For finite differences, as a share of the rating.
NUDGE = 1e-3


class Situation(NamedTuple):
    """All that is not the agents' doing."""

    loads: Array
    """What multiplies each load."""
    upstream: float = 0.0
    """What is added to the source's voltage, in pu."""
    event: bool = False
    idle: bool = False
    """Whether other generators are off, as for the model of a data sheet."""


class Event(NamedTuple):
    line: str
    factor: float


class Point(NamedTuple):
    """A voltage of the feeder."""

    bus: str
    phase: str = ""

    def __str__(self) -> str:
        return f"{self.bus}.{self.phase}" if self.phase else self.bus


class Flow(ABC):
    loads: int
    """How many."""
    points: Sequence[Point]
    tap_names: Sequence[str] = ()
    """Of the taps and capacitors that the network's own controllers move."""
    is_quick = True
    """Whether a solution takes less than about a millisecond."""

    def __init__(self, sites: Sequence[Site]) -> None:
        """Inverters come before meters."""
        self.sites = sites
        self.notes: list[str] = []
        """What it leaves out."""

    @abstractmethod
    def solve(self, powers: Array, situation: Situation) -> Array | None:
        """The agents' voltages in pu, for each inverter's (p, q). None if it does not converge."""

    @abstractmethod
    def everywhere(self) -> Array:
        """The voltages of all `points`, at the last solution."""

    @abstractmethod
    def diagnosis(self, situation: Situation) -> str:
        """Why there may be no solution."""

    def regulate(self, powers: Array, situation: Situation, seconds: float | None) -> Array | None:
        """`solve`, as the network's controllers act for that long, or with None until they rest."""
        return self.solve(powers, situation)

    def taps(self) -> Array:
        return np.zeros(0)

    def set_taps(self, taps: Array) -> None:  # noqa: B027
        """As `taps` gave them."""

    def sensitivities(self, powers: Array, situation: Situation) -> Array | None:
        """The agents' voltages by each inverter's p and q, in pu/MW and pu/Mvar."""
        sizes = NUDGE * np.repeat([site.rating for site in self.sites[: len(powers)]], 2)
        nudged = [self.solve(powers + it.reshape(-1, 2), situation) for it in np.diag(sizes)]
        if (voltages := self.solve(powers, situation)) is None or any(it is None for it in nudged):
            return None
        return (np.array(nudged) - voltages).T / sizes
