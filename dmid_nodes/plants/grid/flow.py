"""The one interface behind which power flows stand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dmid_nodes.plants.grid.branches import Branch, Branches, Terminals
from dmid_nodes.plants.grid.meters import Meters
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
    followed: Array | None = None
    """p + jq of each element that follows a profile, in MVA and with its table's own sign."""


class Element(NamedTuple):
    """Something in the network that a profile can move."""

    table: str
    """`load`, `sgen` or `storage`."""
    key: Any
    """As its engine knows it."""
    name: str
    power: complex
    """In MVA, before `scaling`."""
    rating: float = 0.0
    scaling: float = 1.0
    is_working: bool = True

    def __str__(self) -> str:
        return f"{self.table}/{self.key}"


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

    def __init__(self, sites: Sequence[Site], branches: Sequence[Branch]) -> None:
        """Devices with a rating come first, and meters of flows last."""
        self.sites, self.branches = sites, Branches(branches)
        self.meters = Meters(sites, self.branches)
        self.notes: list[str] = []
        """What it leaves out."""

    @abstractmethod
    def solve(self, powers: Array, situation: Situation) -> Array | None:
        """The agents' voltages in pu, for each inverter's (p, q). None if it does not converge."""

    @abstractmethod
    def everywhere(self) -> Array:
        """The voltages of all `points`, at the last solution."""

    @abstractmethod
    def terminals(self) -> Terminals:
        """Of all `branches`, at the last solution."""

    @abstractmethod
    def follow(self, elements: Sequence[Element]) -> None:
        """Says which elements a Situation has `followed`."""

    def outputs(self, powers: Array, situation: Situation) -> Array | None:
        """`solve`, and then all that the meters of flows measure."""
        voltages = self.solve(powers, situation)
        if voltages is None or not self.meters.sites:
            return voltages
        return np.concatenate([voltages, self.meters.outputs(self.terminals())])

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
        """`outputs` by each device's p and q, for each MW and Mvar."""
        sizes = NUDGE * np.repeat([site.rating for site in self.sites[: len(powers)]], 2)
        nudged = [self.outputs(powers + it.reshape(-1, 2), situation) for it in np.diag(sizes)]
        if (outputs := self.outputs(powers, situation)) is None or any(it is None for it in nudged):
            return None
        return (np.array(nudged) - outputs).T / sizes
