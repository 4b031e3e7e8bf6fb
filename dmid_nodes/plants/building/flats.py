"""The building's physics: each flat is its air and its heavy walls. In kW, kWh and degrees C."""

from __future__ import annotations

from math import pi

import numpy as np

from dmid_nodes.protocol.messages import Array

HOUR, START = 3600, 18
"""The run begins at that hour."""
HEATER = 5.0
# In kWh/K: air with furniture, and walls.
AIR, WALLS = 0.5, 8.0
# In kW/K: from the air to the walls and outdoors, and from the walls outdoors and next door.
SURFACES, WINDOWS, INSULATION, PARTY_WALL = 0.5, 0.05, 0.025, 0.06
# By the day of the run: the mean outdoor temperature, as a cold spell comes.
DAYS, MEANS, DAILY_SWING = (0, 1.5, 2.25), (6.0, 4.0, -3.0), 3.0
SUN = 1.2
"""Through the windows of a flat that faces south, at noon on a clear day."""
SETBACK, WARMEST = 17.0, 24.0
OCCUPANT, STANDBY = 0.15, 0.12
# An appliance runs at this power for this many hours, and so often in an hour when someone is up.
APPLIANCE, RUNS_FOR, STARTS = 0.6, 0.5, 0.25


class Flats:
    """Arrays over time have a row for each sample. Habits differ from seed to seed."""

    def __init__(self, count: int, samples: int, period: float, seed: int) -> None:
        from scipy.linalg import expm

        self.count, self.period = count, period
        draws = np.random.default_rng([seed, 3])
        air, walls, windows = np.array([[AIR], [WALLS], [WINDOWS]]) * draws.uniform(
            0.8, 1.2, (3, count)
        )
        one, row = np.eye(count), np.eye(count, k=1) + np.eye(count, k=-1)
        party = PARTY_WALL * (row - np.diag(row.sum(axis=1)))
        flows = np.block(
            [
                [-SURFACES * one - np.diag(windows), SURFACES * one],
                [SURFACES * one, party - (SURFACES + INSULATION) * one],
            ]
        )
        capacities = np.r_[air, walls][:, None]
        self._a = expm(flows / capacities * period / HOUR)
        held = (self._a - np.eye(2 * count)) @ np.linalg.inv(flows)
        self._b = held[:, :count]

        self.hours = START + period / HOUR * np.arange(samples)
        self.outdoors, sun = self._weather(np.random.default_rng([seed, 9]))
        is_up, comfort = self._habits(draws)
        self.lowest = np.where(is_up, comfort, SETBACK)
        self.appliances = self._appliances(is_up, np.random.default_rng([seed, 10]))
        sun = sun[:, None] * draws.uniform(0.3, 1, count)
        into_air = (
            windows * self.outdoors[:, None] + self.appliances / 2 + OCCUPANT * is_up + sun / 3
        )
        into_walls = INSULATION * self.outdoors[:, None] + 2 * sun / 3
        self._disturbed = np.hstack([into_air, into_walls]) @ held.T
        self.start = np.r_[comfort + 0.5, comfort - 1.0]

    def after(self, step: int, state: Array, heat: Array) -> Array:
        """The air temperatures come first in a state. It may have a row for each of many trials."""
        return state @ self._a.T + heat @ self._b.T + self._disturbed[step]

    def heat_for(self, step: int, state: Array, air: Array) -> Array:
        """What would bring the air to those temperatures in one sample."""
        unheated = self.after(step, state, np.zeros(self.count))[..., : self.count]
        return (air - unheated) / np.diag(self._b)

    def step_responses(self, samples: int) -> Array:
        """Of the air to the heaters."""
        states = [self._b]
        while len(states) < samples:
            states.append(self._a @ states[-1] + self._b)
        return np.transpose(states, (1, 2, 0))[: self.count]

    def _weather(self, draws: np.random.Generator) -> tuple[Array, Array]:
        hours = self.hours
        knots = np.arange(START, hours[-1] + 2)
        fronts, clouds = (
            np.interp(hours, knots, it) for it in draws.normal(size=(len(knots), 2)).T
        )
        outdoors = np.interp(hours / 24, DAYS, MEANS) + 0.3 * fronts
        daylight = np.cos((hours % 24 - 12) * pi / 8).clip(0) * (abs(hours % 24 - 12) < 4)
        sun = SUN * daylight * (0.6 + 0.3 * clouds).clip(0.1, 1)
        return outdoors + DAILY_SWING * np.cos((hours - 15) * pi / 12), sun

    def _habits(self, draws: np.random.Generator) -> tuple[Array, Array]:
        """Whether someone is up and at home; and how warm each flat is then wanted."""
        means, spreads = np.array([[6.5, 8.5, 17, 22.5], [1, 0.5, 1.5, 1]])[..., None]
        rise, leave, back, bed = means + spreads * draws.uniform(-1, 1, (4, self.count))
        time, stays = self.hours[:, None] % 24, np.arange(self.count) % 3 == 1
        is_up = (time >= rise) & (time < bed) & (stays | (time < leave) | (time >= back))
        return is_up, np.round(2 * draws.uniform(19.5, 21.5, self.count)) / 2

    def _appliances(self, is_up: Array, draws: np.random.Generator) -> Array:
        hours = self.period / HOUR
        starts = np.cumsum((draws.random(is_up.shape) < STARTS * hours) & is_up, axis=0)
        length = max(round(RUNS_FOR / hours), 1)
        running = starts - np.pad(starts, ((length, 0), (0, 0)))[: len(starts)]
        return STANDBY + APPLIANCE * running
