"""What PV inverters and batteries share: p in MW and q in Mvar, within one apparent rating."""

from __future__ import annotations

import numpy as np

from dmid_nodes.devices.device import Array, Device, Range
from dmid_nodes.errors import InputError


class Converter(Device):
    """With no reactive range, p is its one input."""

    _feeds_the_grid = True

    def _rate(self, kva: float, kw: float | None, kvar: Range | None) -> None:
        low, high = (it / 1e3 for it in kvar or (-kva, kva))
        if not (kva > 0 and (kw is None or kw > 0)):
            raise InputError("kva and kw must be above 0.")
        if not low <= 0 <= high:
            raise InputError("kvar is the least and the most reactive power, with 0 between.")
        self.rating, self.rated_power = kva / 1e3, min(kw or kva, kva) / 1e3
        self.reactive = max(low, -self.rating), min(high, self.rating)
        self._count = 1 + (low < high)

    def _powers(self, inputs: Array) -> tuple[float, float]:
        values = inputs.tolist()
        return values[0], values[1] if self._count == 2 else 0.0

    def _shaped(self, p: float, q: float) -> Array:
        return np.array((p, q)[: self._count])
