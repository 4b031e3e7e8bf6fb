"""What every controller of an inverter needs: its limits, the sun, probing and a safe state."""

from __future__ import annotations

from collections import deque
from math import ceil, copysign, hypot, inf, sqrt

import numpy as np

from dmid_nodes.control.controller import Array, Controller, Sensed

# Shares of the rating: power this far below its command is short of sun, and where the sun is
# not reported, commands leave room for it to rise by this much a sample.
SHORTFALL, SEARCH = 0.006, 0.015
LONGEST_MEMORY = 64
# Probing active power costs energy, so it gets these shares of reactive power's probing.
COSTLY, FAINT = 0.5, 0.004

Range = tuple[float, float]
ANY = (-inf, inf)


def within_limits(
    p: float, q: float, available: float, rating: float, reactive: Range = ANY
) -> Array:
    """The nearest point with 0 <= p <= available, p^2 + q^2 <= rating^2 and q in `reactive`."""
    most = min(max(available, 0.0), rating)
    clipped = min(max(p, 0.0), most)
    if hypot(clipped, q) > rating:
        clipped = min(max(p * rating / hypot(p, q), 0.0), most)
        q = copysign(sqrt(rating**2 - clipped**2), q)
    if not reactive[0] <= q <= reactive[1]:
        q = min(max(q, reactive[0]), reactive[1])
        clipped = min(max(p, 0.0), most, sqrt(rating**2 - q**2))
    return np.array([clipped, q])


class InverterController(Controller):
    obedient = slice(1, 2)
    reactive = ANY
    """The least and the most q, where the rating is not the only limit."""

    def __init__(self, rating: float) -> None:
        self.references = (1, 0)
        self.rating = rating
        self.available = 0.0
        """The power that the sun allows: as reported, or else as far as it shows."""
        self.ceiling = 0.0
        """The highest power to command, which leaves a slow device room to follow the sun up."""
        self._sent: deque[float] = deque(maxlen=LONGEST_MEMORY)

    def observe(self, sensed: Sensed) -> None:
        lag = self.pace.own
        if len(sensed.reference):
            before, self.available = self.available, float(sensed.reference[0])
            rise = max(self.available - before, 0.0) if self._sent else 0.0
            self.ceiling = self.available + (2 * lag * rise if lag > 0.5 else 0.0)
            return
        power = float(sensed.inputs[0])
        recent = list(self._sent)[-1 - ceil(3 * lag) :]
        is_short = power < min(recent, default=self.rating) - SHORTFALL * self.rating
        self.available = power if is_short else max(self.available, power)
        self.ceiling = self.available + SEARCH * (2 + lag) * self.rating

    def send(self, p: float, q: float) -> Array:
        """The command for a point within the limits. Uncurtailed, it leaves room for more sun."""
        if p >= self.available:
            p = max(min(self.ceiling, sqrt(max(self.rating**2 - q**2, 0.0))), min(p, self.rating))
        self._sent.append(p)
        return np.array([p, q])

    def probe(self, sensed: Sensed, command: Array | None, shares: Array, *, faint: bool) -> Array:
        """Steps q along the limits, which costs little, and p down from them."""
        rating = self.rating
        p, q = (self.ceiling, 0.0) if command is None else command.tolist()
        down, sideways = (rating * shares).tolist()
        if hypot(p, q) > rating * (1 - 1e-9):
            p = self.ceiling
        q = min(max(q + sideways, -rating, self.reactive[0]), rating, self.reactive[1])
        p = min(p, sqrt(rating**2 - q**2))
        if down < 0:
            p = min(p, self.available) + 2 * down * (FAINT if faint else COSTLY)
        if self._sent:
            self._sent[-1] = p
        return np.array([max(p, 0.0), q])

    def safe(self) -> Array:
        self._sent.append(0.0)
        return np.zeros(2)
