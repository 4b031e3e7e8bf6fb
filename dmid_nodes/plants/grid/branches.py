"""Transformers, lines and connections to the grid above, and how heavily they are loaded."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from dmid_nodes.protocol.messages import Array

MOST_ENDS = 3
PHASES = ("a", "b", "c")


class Branch(NamedTuple):
    kind: str
    """`transformer`, `line` or `connection`."""
    table: str
    key: Any
    """With `table`, as its engine knows it."""
    name: str
    buses: Sequence[Any]
    volts: Sequence[float]
    """At each end: 1 pu, from a phase to neutral."""
    phases: Sequence[str] = ("",)
    kva: Sequence[float] = ()
    """A transformer's rating, at each end."""
    amps: float = inf
    """A line's."""

    @property
    def rated_kva(self) -> float:
        """Infinite where it has no rating."""
        count = len(self.phases) if self.phases[0] else 3
        return max(self.kva) if self.kva else self.amps * self.volts[0] * count / 1e3

    @property
    def rating(self) -> tuple[str, float]:
        """As a meter's limit."""
        return ("kva", self.rated_kva) if self.kva else ("amps", self.amps)

    def __str__(self) -> str:
        return self.name if self.kind in self.name.lower() else f"{self.kind} {self.name}"


class Terminals(NamedTuple):
    """Branches by ends by conductors: a, b, c and the neutral, or one for all if balanced."""

    powers: Array
    """p + jq into the branch, in MVA."""
    voltages: Array
    """In pu. Infinite where there is no such phase."""


class BranchLoading(NamedTuple):
    """Of each branch, as shares of its rating."""

    ends: Array
    worst: Array
    """A transformer with two windings is rated at its upper one."""


class Branches(list[Branch]):
    def __init__(self, branches: Sequence[Branch]) -> None:
        super().__init__(branches)
        self.rated_kva = np.array([it.rated_kva for it in self])
        self._kva, self._volts = np.full((2, len(self), MOST_ENDS), inf)
        for k, it in enumerate(self):
            self._kva[k, : len(it.kva)] = it.kva
            self._volts[k, : len(it.volts)] = np.multiply(it.volts, 1 if it.phases[0] else 3)
        self._counts = np.ones((len(self), MOST_ENDS), bool)
        self._counts[[len(it.kva) == 2 for it in self], 1] = False
        self._has_three_phases = np.array([len(it.phases) == len(PHASES) for it in self], bool)
        self._amps = np.array([it.amps for it in self])[:, None]

    def empty(self) -> Terminals:
        shape = len(self), MOST_ENDS, 1 + len(PHASES) * any(it.phases[0] for it in self)
        return Terminals(np.zeros(shape, complex), np.full(shape, inf))

    def amps(self, at: Terminals) -> Array:
        """At each end, in the worst phase."""
        return 1e6 * (np.abs(at.powers) / np.maximum(at.voltages, 1e-3)).max(axis=2) / self._volts

    def load(self, at: Terminals) -> BranchLoading:
        """By kVA in a transformer, and by current in a line."""
        shares = 1e3 * np.abs(at.powers.sum(axis=2)) / self._kva + self.amps(at) / self._amps
        return BranchLoading(shares, shares.max(axis=1, initial=0, where=self._counts))

    def phase_loadings(self, at: Terminals) -> Array:
        """Of a three-phase transformer's worst phase, against a third of its rating. Else zero."""
        shares = 3e3 * np.abs(at.powers[:, :, : len(PHASES)]).max(axis=2) / self._kva
        return shares.max(axis=1, initial=0) * self._has_three_phases

    def loadings(self, at: Terminals) -> Array:
        return self.load(at).worst
