"""What the building would do with no team: thermostats, or a fixed cap on each flat."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from dmid_nodes.plants.building.flats import HEATER, HOUR, Flats
from dmid_nodes.plants.building.simulator import thermostats
from dmid_nodes.protocol.messages import Array

METERED_OVER = 900
"""Seconds. A connection's limit holds for the mean over a quarter of an hour."""
MARGIN = 0.1
"""In K. The capped heaters aim this far above the lowest temperature, as the agents do."""
GENERATIONS, TRIALS_FOR_EACH_FLAT = 30, 12
OVERLOAD_COST = 1e3


class Course(NamedTuple):
    """Samples, by any trials, by flats."""

    air: Array
    heat: Array


class Judge:
    """Of the samples from `first` on. Those before are for learning alone, if there are any."""

    def __init__(self, flats: Flats, first: int, samples: int) -> None:
        self._flats, self._first, self._end = flats, first, first + samples
        self.hours, self.lowest = flats.hours[first : self._end], flats.lowest[first : self._end]
        self._appliances = flats.appliances[first : self._end].sum(axis=1)

    def drawn(self, course: Course) -> Array:
        """Trials by samples: the mean over the quarter of an hour until each."""
        total = np.cumsum(course.heat.sum(axis=-1).T + self._appliances, axis=-1)
        length = round(METERED_OVER / self._flats.period)
        before = np.zeros_like(total)
        before[..., length:] = total[..., :-length]
        return (total - before) / np.arange(1, total.shape[-1] + 1).clip(max=length)

    def shortfall(self, course: Course) -> Array:
        """Trials by samples: kelvin-hours below the lowest temperature, for the mean flat."""
        below = (self.lowest - np.moveaxis(course.air, 0, -2)).clip(0)
        return below.mean(axis=-1) * self._flats.period / HOUR

    def under_thermostats(self) -> Course:
        flats = self._flats
        return self._run(
            lambda step, state, heat: thermostats(state[: flats.count], flats.lowest[step], heat)
        )

    def under_caps(self, caps: Array) -> Course:
        """Each flat's regulator is perfect: it knows the true temperatures, and the weather."""
        flats = self._flats
        return self._run(
            lambda step, state, _: flats.heat_for(step, state, flats.lowest[step] + MARGIN).clip(
                0, caps
            )
        )

    def best_caps(self, peak: float) -> Array:
        """In hindsight, for the least discomfort with no more drawn than `peak`."""

        def cost(caps: Array) -> Array:
            course = self.under_caps(caps.T)
            over = (self.drawn(course).max(axis=-1) - peak).clip(0)
            return self.shortfall(course).sum(axis=-1) + OVERLOAD_COST * over

        count = self._flats.count
        even = np.clip((peak - self._appliances.max()) / count, 0.1, HEATER)
        bounds = [(even / 2, min(2 * even, HEATER))] * count
        search = {
            "maxiter": GENERATIONS,
            "popsize": TRIALS_FOR_EACH_FLAT,
            "seed": 0,
            "polish": False,
        }
        return differential_evolution(
            cost,
            bounds,
            x0=np.full(count, even) * 0.999,
            vectorized=True,
            updating="deferred",
            **search,
        ).x

    def _run(self, rule: Callable[[int, Array, Array], Array]) -> Course:
        flats = self._flats
        state, heat, airs, heats = flats.start, np.zeros(flats.count), [], []
        for step in range(self._end):
            heat = rule(step, state, heat)
            state = flats.after(step, state, heat)
            airs.append(state[..., : flats.count])
            heats.append(heat)
        return Course(np.array(airs[self._first :]), np.array(heats[self._first :]))
