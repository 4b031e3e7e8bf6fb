"""The simulated meters of flows: what they measure, and the limits that they are told."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from dmid_nodes.devices.meter import metered_phases
from dmid_nodes.devices.schedule import value_at, values_of
from dmid_nodes.plants.grid.branches import PHASES, Branches, BranchLoading, Terminals
from dmid_nodes.plants.grid.setup import Guard, Site
from dmid_nodes.protocol.messages import Array


class Bound(NamedTuple):
    """On one pair of outputs, p and q, in MW and MVA."""

    meter: int
    row: int
    """Of p, among the meters' outputs."""
    rating: float
    most_import: float
    most_export: float


class Meters:
    def __init__(self, sites: Sequence[Site], branches: Branches) -> None:
        self.sites = [it for it in sites if it.guard]
        self.guards = [it.guard for it in sites if it.guard]
        self._branches = branches
        self._size_of_nothing = sum(it.rating for it in sites) / 4
        """For a limit of 0."""
        self._phases = [metered_phases(it.limits, it.phases) for it in self.guards]
        self.names = [
            [x + phase for phase in phases for x in "pq"]
            + [f"v{phase}" for phase in it.phases or [""] if "amps" in it.limits]
            for it, phases in zip(self.guards, self._phases, strict=True)
        ]
        """Of each one's outputs."""

    def size(self, meter: int) -> float:
        """In MVA: its tightest limit that is not 0. Noise and tolerances are shares of it."""
        guard = self.guards[meter]
        volts = self._branches[guard.branch].volts[guard.end] * (1 if guard.phases else 3)
        highest = (
            max(values_of(it)) * (volts / 1e3 if key == "amps" else 1)
            for key, it in guard.limits.items()
        )
        return min((it / 1e3 for it in highest if it), default=0.0) or self._size_of_nothing

    def outputs(self, at: Terminals) -> Array:
        """Power counts as exported where it flows towards the source."""
        values: list[float] = []
        for guard, phases in zip(self.guards, self._phases, strict=True):
            powers = (guard.sign * at.powers[guard.branch, guard.end]).tolist()
            for phase in phases:
                power = powers[PHASES.index(phase)] if phase else sum(powers)
                values += power.real, power.imag
            if "amps" in guard.limits:
                values += at.voltages[guard.branch, guard.end, _places(guard)].tolist()
        return np.array(values)

    def limits(self, load: BranchLoading, second: float) -> list[dict[str, float]]:
        """A rating is corrected for any other end that is loaded more than the metered one."""
        every, (shares, loadings) = [], load
        for guard in self.guards:
            limits = {key: value_at(it, second) for key, it in guard.limits.items()}
            branch, loading = self._branches[guard.branch], float(loadings[guard.branch])
            key, rated = branch.rating
            if key in limits and rated < inf and loading * rated > limits[key] / 2:
                limits[key] *= float(shares[guard.branch, guard.end]) / loading
            every.append(limits)
        return every

    def bounds(self, at: Terminals, every: Sequence[Mapping[str, float]]) -> Iterator[Bound]:
        first = 0
        for meter, limits in enumerate(every):
            guard = self.guards[meter]
            volts = self._branches[guard.branch].volts[guard.end]
            levels = iter(volts * at.voltages[guard.branch, guard.end, _places(guard)])
            for place, phase in enumerate(self._phases[meter]):
                kva, *kw = (
                    inf if phase else limits.get(key, inf)
                    for key in ("kva", "import_kw", "export_kw")
                )
                if "amps" in limits and (phase or not guard.phases):
                    kva = min(kva, limits["amps"] * next(levels) * (1 if phase else 3) / 1e3)
                yield Bound(meter, first + 2 * place, *(it / 1e3 for it in (kva, *kw)))
            first += len(self.names[meter])

    def excess(self, at: Terminals, outputs: Array, limits: Sequence[Mapping[str, float]]) -> Array:
        """For each meter, in kVA or kW: how far it is beyond its nearest limit, or else within."""
        excess, values = [-inf] * len(self.guards), outputs.tolist()
        for meter, row, rating, most_import, most_export in self.bounds(at, limits):
            p, q = values[row : row + 2]
            beyond = max(abs(complex(p, q)) - rating, p - most_export, -p - most_import)
            excess[meter] = max(excess[meter], 1e3 * beyond)
        return np.array(excess)


def _places(guard: Guard) -> list[int]:
    return [PHASES.index(it) for it in guard.phases] or [0]
