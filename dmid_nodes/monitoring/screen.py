"""Catches values that no signal can have."""

from __future__ import annotations

from math import isfinite

from dmid_nodes.devices.device import Range
from dmid_nodes.monitoring.faults import Kind

STRIKES = 3
"""Bad values that make a fault. Fewer are glitches, which the last good value bridges."""
PARDON = 0.25
"""What a good value takes off them."""
NEAR_ZERO = 0.1
"""As a share of the least that is plausible."""


class Screen:
    def __init__(self, plausible: Range, at_first: Range | None = None) -> None:
        """Until one value has been within `at_first`, no other counts as plausible."""
        self._plausible = plausible
        self._low, self._high = at_first or plausible
        self.strikes = 0.0
        self.fault: Kind | None = None
        self.last_good: float | None = None
        self.last_bad = 0.0

    def passes(self, value: float) -> bool:
        if self._low <= value <= self._high and isfinite(value):
            self._low, self._high = self._plausible
            self.last_good = value
            if self.strikes:
                self.strikes = max(self.strikes - PARDON, 0.0)
                self.fault = self.fault if self.strikes else None
            return True
        self.strikes, self.last_bad = min(self.strikes + 1, STRIKES), value
        if self.strikes == STRIKES:
            is_zero = abs(value) < NEAR_ZERO * self._plausible[0]
            self.fault = Kind.ZERO if is_zero else Kind.UNIT if isfinite(value) else Kind.NAN
        return False
