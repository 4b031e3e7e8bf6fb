"""The batteries and the cars of a simulation: what they can do now, and what becomes of them."""

from __future__ import annotations

from collections.abc import Callable
from math import hypot

from dmid_nodes.devices.battery import charge_after
from dmid_nodes.devices.schedule import DAY
from dmid_nodes.plants.grid.setup import Storage, Visit

Powers = tuple[float, float]
"""p and q as produced, in MW and Mvar."""
Wish = Callable[[float], float]


class SimulatedBattery:
    def __init__(self, rating: float, storage: Storage, wish: Wish | None) -> None:
        """`wish` gives the MW that its owner wants at each second."""
        self._rating, self._storage, self._wish = rating, storage, wish
        self.state = storage.charge
        """Its charge."""

    def aim(self, command: Powers | None, second: float) -> Powers:
        return command or (self._wish(second) if self._wish else 0.0, 0.0)

    def run(self, powers: Powers, second: float, seconds: float) -> Powers:
        """Returns what it gave of those for that long."""
        own, (p, q) = self._storage, powers
        whole = own.kwh * 3.6 / seconds
        least = -(1 - self.state) * whole / own.efficiency
        p = min(max(p, least), max(self.state - own.reserve, 0.0) * whole * own.efficiency)
        share = self._rating / max(hypot(p, q), self._rating)
        self.state = charge_after(self.state, p * share / whole, own.efficiency)
        return p * share, q * share

    def reference(self, second: float) -> list[float]:
        return [self.state, self._wish(second)] if self._wish else [self.state]


class SimulatedCar:
    def __init__(self, rating: float, visit: Visit) -> None:
        self._rating, self._visit = rating, visit
        self._stay = (visit.leave - visit.arrive) % DAY
        self._day: float | None = None
        self._leaves = self._now = 0.0
        self.state = 0.0
        """The kWh that it still needs."""
        self.asked = self._missed = 0.0
        """Over all its visits, in kWh."""

    @property
    def unserved(self) -> float:
        """With what can no longer be made up in the present visit."""
        return self._missed + max(self.state - self._at_most(self._leaves - self._now), 0.0)

    def aim(self, command: Powers | None, second: float) -> Powers:
        offered = -command[0] if command else self._rating
        is_enough = offered >= self._visit.least_kw / 1e3 * (1 - 1e-6)
        return -min(offered, self._rating) * is_enough, 0.0

    def run(self, powers: Powers, second: float, seconds: float) -> Powers:
        day, since = divmod(second - self._visit.arrive, DAY)
        if day != self._day or since >= self._stay:
            self._missed, self.state = self._missed + self.state, 0.0
        if day != self._day and since < self._stay:
            self._leaves, self.state = second - since + self._stay, self._visit.kwh
            if self._day is None and since:
                # It came before the run, which cannot know what it has had.
                self.state = min(self.state, self._at_most(self._leaves - second) / 2)
            self.asked += self.state
        self._day, self._now = day, second + seconds
        there = min(max(self._leaves - second, 0.0), seconds)
        taken = min(max(-powers[0], 0.0) * there / 3.6, self.state)
        self.state -= taken
        return -taken * 3.6 / seconds, 0.0

    def reference(self, second: float) -> list[float]:
        return [self.state, max(self._leaves - self._now, 0.0)]

    def _at_most(self, seconds: float) -> float:
        return self._rating * max(seconds, 0.0) / 3.6
