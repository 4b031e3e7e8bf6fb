"""A car's charger, or any load that needs energy by a time. Its p is in MW, and negative."""

from __future__ import annotations

from math import log

import numpy as np

from dmid_nodes.devices.device import Array, Device, Input, Probe, Sample
from dmid_nodes.devices.meter import voltages
from dmid_nodes.devices.prices import Objective, price_scale
from dmid_nodes.errors import InputError

# In kW: IEC 61851's least current of 6 A at 230 V, and the most that one phase gives at 32 A.
LEAST_A_PHASE, MOST_ON_ONE_PHASE = 1.38, 7.5
# Its price rises by SLOPE from full power to none. It rises by as much each time that its slack
# shrinks to about a third, between these many seconds; and by SHORTFALL if it will get nothing.
SLOPE, LONG_SLACK, SHORT_SLACK, SHORTFALL = 0.25, 4 * 3600, 180, 5.0
# Probing costs a load no energy, so its moves are shares of this multiple of its power.
BOLDNESS = 3.0
# It takes at least this many seconds, and samples, to come up to full power.
RAMP_SECONDS, RAMP_SAMPLES = 120, 8
# Shares of its least power at which it switches on and off, and the least seconds between.
ON, OFF, DWELL = 0.9, 0.5, 60
# With no model, it backs off by this share in a sample for each pu that it is too near v_min.
OWN_GAIN, OWN_MARGIN = 4.0, 0.003


def least_power(kw: float, least_kw: float | None) -> float:
    """In kW, like both arguments."""
    usual = LEAST_A_PHASE * (3 if kw > MOST_ON_ONE_PHASE else 1)
    return min(usual, kw) if least_kw is None else least_kw


class Charger(Device):
    """It charges at once and in full. Under a call, whoever has the most slack gives way first."""

    references = ("needed_kwh", "seconds_left")
    _feeds_the_grid = True

    def __init__(
        self,
        kw: float,
        least_kw: float | None = None,
        floor_kw: float = 0.0,
        phases: tuple[str, ...] = (),
        v_min: float = 0.95,
        v_max: float = 1.05,
        objective: Objective = "energy",
    ) -> None:
        """It draws at least `least_kw` or nothing, and never less than `floor_kw`."""
        least = least_power(kw, least_kw)
        if not kw > 0:
            raise InputError("a charger needs kw above 0.")
        for key, value in (("least_kw", least), ("floor_kw", floor_kw)):
            if not 0 <= value <= kw:
                raise InputError(f"{key} must be from 0 to kw, which is {kw:g}.")
        self._full, self._least = kw / 1e3, least / 1e3
        self._floor = max(floor_kw, least) / 1e3 if floor_kw else 0.0
        slowly = -max(self._floor, self._least)
        rating = BOLDNESS * self._full
        own = Input("p", (-self._full, 0), fallback=slowly, unit="MW", rating=rating, obeys=False)
        super().__init__([own], voltages(phases, v_min, v_max))
        self._scale, self._lowest = price_scale(objective), v_min + OWN_MARGIN
        self.weights = np.array([self._full / SLOPE / self._scale])
        self._whole_need = self._urgency = self._most = self._since_a_switch = 0.0
        self._is_on, self._own_share = False, 1.0

    def observe(self, sample: Sample) -> None:
        needed, left = sample.reference.tolist()
        self._since_a_switch += sample.period
        if needed <= 0:
            self._whole_need = self._most = 0.0
            self._is_on, self.is_free = False, np.array([False])
            return
        self._whole_need = max(self._whole_need, needed)
        kwh_a_second = self._full / 3.6
        slack = max(left, 0.0) - needed / kwh_a_second
        self._urgency = SLOPE * log(1 + LONG_SLACK / (max(slack, 0.0) + SHORT_SLACK))
        self._urgency += SHORTFALL * max(-slack, 0.0) * kwh_a_second / self._whole_need
        drawn = max(-float(sample.held[0]), 0.0)
        # With no slack left, a gentle start would itself leave the car short.
        ramp = min(sample.period / RAMP_SECONDS, 1 / RAMP_SAMPLES) if slack > SHORT_SLACK else 1
        self._most = min(max(drawn + ramp * self._full, self._floor), self._full)
        can_vary = self._full > max(self._floor, self._least)
        self.is_free = np.array([self._is_on and can_vary and slack > RAMP_SAMPLES * SHORT_SLACK])

    def project(self, inputs: Array) -> Array:
        return np.array([-min(max(-float(inputs[0]), self._floor), self._most)])

    def gradient(self, inputs: Array) -> Array:
        return self._scale * (self._urgency + SLOPE * (1 + inputs / self._full))

    def at_rest(self, sample: Sample) -> Array:
        return np.array([-self._full])

    def without_model(self, sample: Sample) -> Array:
        step = OWN_GAIN / (1.5 + sample.lag) * (float(sample.outputs.min()) - self._lowest)
        self._own_share = min(max(self._own_share + step, 0.0), 1.0)
        return np.array([-self._own_share * self._full])

    def probe(self, inputs: Array, probe: Probe) -> Array:
        """Between its least power and its full power, so that it never switches."""
        lowest = max(self._floor, self._least)
        if (drawn := -float(inputs[0])) < lowest:
            return inputs
        moved = drawn + float(self.ratings[0] * probe.shares[0])
        return np.array([-min(max(moved, lowest), self._full)])

    def command(self, inputs: Array) -> Array:
        """With no car it offers its floor, so that one that arrives has it at once."""
        drawn = -float(inputs[0])
        wants = drawn > (OFF if self._is_on else ON) * self._least
        if wants != self._is_on and self._since_a_switch >= DWELL * bool(self._least):
            self._is_on, self._since_a_switch = wants, 0.0
        return np.array([-max(max(drawn, self._least) * self._is_on, self._floor)])
