"""The flats as their agents see them, and the thermostats that have them otherwise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dmid_nodes.plants.building.flats import HEATER, WARMEST, Flats
from dmid_nodes.protocol.messages import Array, Reading
from dmid_nodes.scenario.plant import Simulator

HYSTERESIS = 0.5
# In K, and in kW.
AIR_NOISE, METER_NOISE = 0.02, 0.02
NOTHING = np.zeros(0)


def thermostats(air: Array, lowest: Array, heat: Array) -> Array:
    """Each heater's next power."""
    return HEATER * (air < lowest + HYSTERESIS * (heat > 0))


class Building(Simulator):
    """The flats' agents come first, and the connection's meter last."""

    def __init__(self, flats: Flats, first_step: int, seed: int) -> None:
        self.flats, self._first_step = flats, first_step
        self._state, self._heat = flats.start, np.zeros(flats.count)
        self._draws = np.random.default_rng([seed, 6])

    def step(self, step: int, commands: Sequence[Array | None]) -> list[Reading]:
        flats, step = self.flats, step - self._first_step
        alone = thermostats(self._state[: flats.count], flats.lowest[step], self._heat)
        heat = [own if it is None else it[0] for own, it in zip(alone, commands, strict=False)]
        self._heat = np.clip(heat, 0, HEATER)
        self._state = flats.after(step, self._state, self._heat)
        drawn = self._heat.sum() + flats.appliances[step].sum()
        own = zip(self._heat, self._state, flats.lowest[step], strict=False)
        rooms = [Reading(*map(np.array, ([p], [air], [lowest, WARMEST]))) for p, air, lowest in own]
        return [*rooms, Reading(NOTHING, np.array([-drawn / 1e3, 0.0]), NOTHING)]

    def sensed(self, readings: list[Reading]) -> list[Reading]:
        noise = self._draws.normal(0, self.output_noise())
        parts = np.split(noise, np.arange(1, len(readings)))
        return [
            it._replace(outputs=it.outputs + own) for it, own in zip(readings, parts, strict=True)
        ]

    def output_noise(self) -> Array:
        return np.r_[[AIR_NOISE] * self.flats.count, [METER_NOISE / 1e3] * 2]

    def step_responses(self, samples: int) -> Array:
        flow = np.zeros((2, self.flats.count, samples))
        flow[0] = -1e-3
        return np.concatenate([self.flats.step_responses(samples), flow])
