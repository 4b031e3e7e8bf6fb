"""The one interface behind which power flows stand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from dmid_nodes.protocol.messages import Array


class Situation(NamedTuple):
    """All that is not the agents' doing."""

    loads: Array
    """What multiplies each load."""
    upstream: float = 0.0
    """What is added to the source's voltage, in pu."""
    event: bool = False
    idle: bool = False
    """Whether other generators are off, as for the model of a data sheet."""


class Drawing(NamedTuple):
    """Planar points, a row each."""

    wires: Array
    """Pairs of them."""
    sources: Array
    sites: Array


class Flow(ABC):
    loads: int
    """How many."""

    @abstractmethod
    def solve(self, powers: Array, situation: Situation) -> Array | None:
        """The agents' voltages in pu, for each site's (p, q). None if it does not converge."""

    @abstractmethod
    def drawing(self) -> Drawing: ...

    @abstractmethod
    def sensitivities(self) -> Array:
        """Those voltages by each site's p and q, in pu/MW and pu/Mvar, at the last solution."""
