"""`volt-var`: the standard's curves, which need no model and no network."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import exp, sqrt
from statistics import fmean
from typing import NamedTuple

import numpy as np

from dmid_nodes.devices.device import Array, Sample
from dmid_nodes.devices.droop import MOST_Q
from dmid_nodes.devices.inverter import Inverter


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


class VoltVar:
    """Reactive power comes first."""

    def __init__(self, inverter: Inverter, curves: Curves) -> None:
        self._inverter, self._curves = inverter, curves
        self._shares = [1.0, 0.0]

    def __call__(self, sample: Sample) -> Array:
        inverter, curves = self._inverter, self._curves
        voltage = curves.voltage_of_phases(sample.outputs.tolist())
        wanted = (
            np.interp(voltage, curves.watt_voltages, curves.watt_shares),
            np.interp(voltage, curves.var_voltages, curves.var_shares),
        )
        for k, seconds in enumerate(curves.time_constants):
            # What the device does not take of the standard's response time is spent here.
            left = seconds / sample.period - sample.lag
            self._shares[k] += (wanted[k] - self._shares[k]) * (
                1 - exp(-1 / left) if left > 0 else 1
            )
        p, q = self._shares
        output = min(p, max(inverter.available, 0.0) / inverter.rated_power)
        most_q = np.interp(output, *curves.capability, left=0.0)
        low, high = (it / inverter.rating for it in inverter.reactive)
        q = min(max(q, -most_q, low), most_q, high)
        p = min(p * inverter.rated_power, sqrt(1 - q**2) * inverter.rating)
        return np.array([p, q * inverter.rating])[: len(inverter.inputs)]
