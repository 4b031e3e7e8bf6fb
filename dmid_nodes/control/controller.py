"""What an agent needs of a controller."""

from __future__ import annotations

from typing import Protocol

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


class Controller(Protocol):
    references: int
    """How many reference values a measurement brings."""

    def use(self, model: Array) -> None:
        """Takes a new X_i, and derives the gains from it."""

    def duals(self, sensed: Sensed) -> Array:
        """Updates and returns the multipliers of the agent's own outputs."""

    def command(self, sensed: Sensed, duals: Array) -> Array:
        """The next inputs, within the device's limits, from the whole team's multipliers."""

    def probe(self, sensed: Sensed, command: Array | None, shares: Array) -> Array:
        """`command`, or else the device's resting inputs, moved by `shares` of its rating."""

    def safe(self) -> Array:
        """The inputs for when measurements are stale."""
