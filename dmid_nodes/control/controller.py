"""What an agent needs of a controller."""

from __future__ import annotations

from abc import ABC, abstractmethod
from math import inf
from typing import NamedTuple, Protocol

import numpy as np

Array = np.ndarray


class Sensed(Protocol):
    """One measurement of the agent's own device."""

    @property
    def inputs(self) -> Array: ...
    @property
    def outputs(self) -> Array: ...
    @property
    def reference(self) -> Array: ...


class Pace(NamedTuple):
    """How many samples a device takes to follow a command, beyond the one that all take."""

    own: float = 0.0
    team: float = 0.0
    """That of the slowest."""
    team_reach: float = 0.0
    """The greatest `Controller.reach`."""


class Controller(ABC):
    """One that takes no model needs no `use`, `duals` or `command`."""

    references: tuple[int, ...]
    """How many reference values a measurement may bring."""
    obedient: slice = slice(None)
    """The inputs that follow their commands, with nothing else to hold them back."""
    reach = 0.0
    """How strongly it moves the outputs of agents that have no inputs, and so cannot tell."""
    is_helpless = False
    """Whether the team has done all that it can, and an own output is still beyond its limits."""
    bearable_probing = inf
    """The most that the outputs will stand, as a share of the rating."""
    pace = Pace()

    def observe(self, sensed: Sensed) -> None:  # noqa: B027
        """Is shown every measurement first."""

    def use(self, model: Array) -> None:
        """Takes a new X_i, and derives the gains from it."""
        raise NotImplementedError

    def duals(self, sensed: Sensed, probing: float) -> Array:
        """Updates and returns the multipliers of the agent's own outputs."""
        raise NotImplementedError

    def command(self, sensed: Sensed, duals: Array) -> Array:
        """The next inputs, within the device's limits, from the whole team's multipliers."""
        raise NotImplementedError

    def alone(self, sensed: Sensed) -> Array | None:
        """The next inputs while there is no model to trust, or None for no command."""
        return None

    @abstractmethod
    def probe(self, sensed: Sensed, command: Array | None, shares: Array, *, faint: bool) -> Array:
        """`command`, or else the device's resting inputs, moved by `shares` of its rating.

        `faint` asks for as little cost as still shows every input.
        """

    def release(self) -> None:  # noqa: B027
        """The device is left to itself, so the next command starts from what is then measured."""

    @abstractmethod
    def safe(self) -> Array:
        """The inputs for when measurements are stale."""
