"""How hard an agent probes, where it may choose."""

from __future__ import annotations

from math import inf, sqrt

import numpy as np

from dmid_nodes.identification.coupling import Coupling
from dmid_nodes.identification.method import Array

WEAKEST = 0.005
"""As a share of the rating."""
WATCHING = 0.35
"""As a share of what learning took."""
MOST_RIPPLE = 0.03
"""As a share of an output's range."""


class Probing:
    def __init__(self, first: float, most: float) -> None:
        self.needed, self._most = first, most
        self._bearable = inf

    def size(self, *, is_faint: bool) -> float:
        return min(self.needed, self._bearable) * (WATCHING if is_faint else 1)

    @property
    def strongest(self) -> float:
        """The cheapest way to learn where a dip costs by its depth, and teaches by the square."""
        return min(self._most, self._bearable)

    def scale(self, factor: float) -> None:
        self.needed = min(max(self.size(is_faint=False) * factor, WEAKEST), self._most)

    def spare(self, effects: Array, coupling: Coupling, agents: int) -> None:
        """If all agents do this, the outputs that have a range bear MOST_RIPPLE on average.

        `effects` holds how each of the agent's inputs, at its rating, moves each output.
        """
        shares = np.nan_to_num(effects) / coupling.widths[:, None]
        limited = max(int(np.isfinite(coupling.widths).sum()), 1)
        # Steps that are held for a while reach their full size about half of the time.
        ripple = sqrt(float(np.sum(shares**2)) / limited * agents / 2)
        self._bearable = MOST_RIPPLE / ripple if ripple else inf
