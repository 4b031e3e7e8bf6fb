"""Voltage control with no model and no network."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import exp, sqrt
from statistics import fmean
from typing import NamedTuple

import numpy as np

from dmid_nodes.control.controller import Array, Sensed
from dmid_nodes.control.inverter import InverterController, within_limits

MOST_Q = 0.44
# The local rule, in pu: where it aims inside the limit, and the band in which its droop acts.
MARGIN, BAND = 0.003, 0.03
DROOP, INTEGRAL_GAIN = 0.3, 4.0


class Curves(NamedTuple):
    """Volt/VAR and Volt/Watt: IEEE 1547-2018's defaults for category B, as OpenDER has them."""

    var_voltages: tuple[float, ...] = (0.92, 0.98, 1.02, 1.08)
    var_shares: tuple[float, ...] = (MOST_Q, 0.0, 0.0, -MOST_Q)
    """Of the rated apparent power."""
    watt_voltages: tuple[float, ...] = (1.06, 1.10)
    watt_shares: tuple[float, ...] = (1.0, 0.0)
    """Of the rated active power."""
    time_constants: tuple[float, float] = (4.3, 2.2)
    """Of p and q in seconds, for open-loop response times of 10 and 5 s."""
    voltage_of_phases: Callable[[Sequence[float]], float] = fmean
    capability: tuple[tuple[float, ...], tuple[float, ...]] = ((0.05, 0.2), (MOST_Q / 4, MOST_Q))
    """Shares of active power, and the most reactive power at each. Below the first it has none."""


class VoltVarController(InverterController):
    """Reactive power comes first."""

    def __init__(self, rating: float, rated_power: float, curves: Curves) -> None:
        """In MVA and MW."""
        super().__init__(rating)
        self._rated_power, self._curves = rated_power, curves
        self._shares = [1.0, 0.0]

    def alone(self, sensed: Sensed) -> Array:
        curves = self._curves
        voltage = curves.voltage_of_phases(sensed.outputs.tolist())
        wanted = (
            np.interp(voltage, curves.watt_voltages, curves.watt_shares),
            np.interp(voltage, curves.var_voltages, curves.var_shares),
        )
        for k, seconds in enumerate(curves.time_constants):
            # What the device does not take of the standard's response time is spent here.
            left = seconds - self.pace.own
            self._shares[k] += (wanted[k] - self._shares[k]) * (
                1 - exp(-1 / left) if left > 0 else 1
            )
        p, q = self._shares
        output = min(p, max(self.available, 0.0) / self._rated_power)
        most_q = np.interp(output, *curves.capability, left=0.0)
        low, high = (it / self.rating for it in self.reactive)
        q = min(max(q, -most_q, low), most_q, high)
        p = min(p * self._rated_power, sqrt(1 - q**2) * self.rating)
        return np.array([p if p < self.available else min(p, self.ceiling), q * self.rating])


class LocalRule:
    """Holds its own voltage on any feeder: a droop and an integral take first q, and then p."""

    def __init__(self, rating: float, limits: tuple[float, float]) -> None:
        self._rating = rating
        share = min((limits[1] - limits[0]) / 0.1, 1.0)
        self._low, self._high = limits[0] + share * MARGIN, limits[1] - share * MARGIN
        self._band = share * BAND
        self._droop = self._integral = 0.0

    def take_over(self, sensed: Sensed) -> None:
        """Goes on from the reactive power that is in force."""
        self._droop, self._integral = 0.0, -float(sensed.inputs[1]) / self._rating

    def step(self, sensed: Sensed, available: float, lag: float) -> tuple[float, float]:
        voltages = sensed.outputs.tolist()
        over, under = max(voltages) - self._high, self._low - min(voltages)
        droop = DROOP * (_ramp(over / self._band) - _ramp(under / self._band))
        self._droop += (droop - self._droop) / (2 + lag)
        gain, integral = INTEGRAL_GAIN / (1.5 + lag), self._integral
        # Inside the limits it lets go, and stops at zero.
        if integral > 0 or (not integral and over > 0):
            self._integral = min(max(integral + gain * over, 0.0), 1 + MOST_Q)
        else:
            self._integral = max(min(integral - gain * under, 0.0), -MOST_Q)
        depth = self._droop + self._integral
        q = -min(max(depth, -MOST_Q), MOST_Q) * self._rating
        most = min(available, sqrt(self._rating**2 - q**2))
        p, q = within_limits(
            most - max(depth - MOST_Q, 0.0) * self._rating, q, available, self._rating
        )
        return float(p), float(q)


def _ramp(excess: float) -> float:
    return min(max(excess + 1, 0.0), 1.0)
