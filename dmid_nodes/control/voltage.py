"""Voltage control that acts locally at once, while the duals move it to the optimum.

docs/control.md has the equations.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import hypot, sqrt

import numpy as np

from dmid_nodes.control.controller import Array, Sensed
from dmid_nodes.control.curves import LocalRule
from dmid_nodes.control.inverter import InverterController, within_limits

# Each gain is divided by the delay of its loop, in samples.
PRIMAL_STEP, DUAL_GAIN, LOCAL_GAIN = 0.25, 1.2, 0.9
# The most that an inverter moves within its own lag, as a share of its rating.
FASTEST = 0.3
# The integral part of a dual takes this many delays to match its proportional part.
INTEGRAL_DELAYS = 2.0
# Duals flicker, so a gain that others shared takes this many delays to come back.
RECOVERY_DELAYS = 0.25
# The cost of reactive power under `energy`, which only settles ties.
REACTIVE_COST = 0.025
# Aiming this far inside the limits, in pu, keeps noise from crossing them.
MARGIN = 5e-4
# Probing that the agents choose moves a voltage by about this much at the most, in pu.
MOST_RIPPLE = 0.003
# A dual stops growing at this multiple of what would curtail an inverter there fully.
WINDUP = 10.0
# After the local rule the cost comes in over this many delays, so that the duals keep up.
HANDOVER_DELAYS = 30


@dataclass(frozen=True)
class Surroundings:
    """What is public about the team, for each of its outputs."""

    ratings: Array
    """Its owner's, shared among that owner's outputs."""
    hops: Array
    """From this agent to its owner."""
    own: slice
    mean_rating: float


def move_scale(objective: str, team: Surroundings) -> float:
    """MW moved by a gradient of 1, for each MVA of the rating."""
    return 1.0 if objective == "energy" else 0.5 / team.mean_rating


def windup(objective: str, rating: float) -> float:
    """The cap on a dual, times the slope of its voltage."""
    return WINDUP * (1 if objective == "energy" else 6 * rating)


class VoltageController(InverterController):
    def __init__(
        self, rating: float, team: Surroundings, limits: tuple[float, float], objective: str
    ) -> None:
        super().__init__(rating)
        self._team, self._limits = team, limits
        self._for_energy = objective == "energy"
        self._scale, self._windup = move_scale(objective, team), windup(objective, rating)
        self._reach = 0.0
        self._rule = LocalRule(rating, limits)
        self._duals = VoltageDuals(team, limits)
        self._model = np.zeros((0, 2))
        self._local = np.zeros((0, 2))
        self._inputs: tuple[float, float] | None = None
        self._cost_share, self._is_curtailed = 1.0, True

    def use(self, model: Array) -> None:
        """A feeder's sensitivities are nearly symmetric, so X_i also tells how all move v_i."""
        team, own = self._team, model[self._team.own]
        self._model = model
        at_meters = np.sum(model[team.ratings == 0] ** 2, axis=1)
        self.reach = self._scale * self.rating * float(at_meters.max(initial=0))
        influence = team.ratings * np.sum(model**2, axis=1)
        # A voltage that its own inverter cannot move, at a slack bus say, gets no dual.
        if np.abs(own).max() * self.rating < 1e-9:
            self._reach, self._local = 0.0, np.zeros_like(own)
            return
        self._reach = self._scale * float(influence.sum()) * len(own)
        # Were all to act at once on one excess, these moves together would just remove it.
        self._local = own / np.abs(model @ own.T).sum(axis=0).clip(1e-30)[:, None]
        strength = np.linalg.norm(model, axis=1)
        ripple = sqrt(float(influence @ team.ratings) / 2)
        self.bearable_probing = MOST_RIPPLE / ripple
        self._duals.tune(
            hops=float(influence @ team.hops / influence.sum()),
            likeness=np.sqrt((strength / strength[team.own].max()).clip(max=1)),
            ripple=ripple,
            cap=self._windup / float(np.abs(own).max()),
        )

    def alone(self, sensed: Sensed) -> Array:
        if self._inputs and self._cost_share:
            self._rule.take_over(sensed)
            self._duals.clear()
        self._cost_share = 0.0
        return self._settle(*self._rule.step(sensed, self.available, self.pace.own))

    def duals(self, sensed: Sensed, probing: float) -> Array:
        values = self._duals.update(sensed.outputs, self._reach, self.pace.team, probing)
        self.is_helpless = self._duals.is_wound_up
        return values

    def command(self, sensed: Sensed, duals: Array) -> Array:
        rating, available, delay = self.rating, self.available, self._duals.delay
        self._duals.hear(duals)
        self._cost_share = min(self._cost_share + 1 / (HANDOVER_DELAYS * delay), 1.0)
        p, q = self._inputs or sensed.inputs.tolist()
        p = p if self._is_curtailed else available
        step = PRIMAL_STEP / delay * rating * self._scale
        if self._for_energy:
            by_p, by_q = -1.0, 2 * REACTIVE_COST * q / rating
        else:
            by_p, by_q, step = 6 * (p - available), 2 * q, min(step, 0.15)
        push = step * (duals @ self._model)
        if any(self._duals.excess):
            local = LOCAL_GAIN / (1 + self.pace.own) * np.dot(self._duals.excess, self._local)
            # Reactive power is free while there is room for it.
            low, high = self.reactive
            has_room = self._for_energy and hypot(available, q) < rating and low < q < high
            push += (0.0, local[1]) if has_room else local
        step *= self._cost_share
        down, sideways = step * by_p + push[0], step * by_q + push[1]
        brake = max(hypot(down, sideways) * (1 + self.pace.own) / (FASTEST * rating), 1.0)
        return self._settle(p - down / brake, q - sideways / brake)

    def _settle(self, p: float, q: float) -> Array:
        p, q = within_limits(p, q, self.available, self.rating, self.reactive).tolist()
        self._inputs, self._is_curtailed = (p, q), p < self.available
        return self.send(p, q)

    def release(self) -> None:
        self._inputs, self._is_curtailed = None, True

    def safe(self) -> Array:
        self._inputs, self._is_curtailed = (0.0, 0.0), True
        return super().safe()


class VoltageDuals:
    """A proportional and integral multiplier for each limit of an agent's own voltages."""

    def __init__(self, team: Surroundings, limits: tuple[float, float]) -> None:
        self._team, self._limits = team, limits
        self._hops, self._ripple, self._cap = float(team.hops.max()), 0.0, np.inf
        self._likeness = np.ones(len(team.hops))
        self._active = float(len(team.hops))
        self.delay = self._hops + 1
        self.excess: list[float] = []
        """Of each voltage: above the upper aim, or negative below the lower one."""
        self.clear()

    @property
    def is_wound_up(self) -> bool:
        return max(map(max, self._integrals)) >= self._cap > 0

    def clear(self) -> None:
        self._integrals = [[0.0, 0.0] for _ in self._likeness[self._team.own]]

    def tune(self, hops: float, likeness: Array, ripple: float, cap: float) -> None:
        """`hops` is the mean way to those who move these voltages, `likeness` how far each other
        dual does the same work, and `ripple` what probing at the full rating would cause."""
        self._hops, self._likeness, self._ripple, self._cap = hops, likeness, ripple, cap
        self._active = max(min(self._active, float(likeness.sum())), 1.0)

    def hear(self, duals: Array) -> None:
        """Duals that do the same work share the gain, and the larger ones get more of it."""
        sizes = np.abs(duals)
        active, own = float(self._likeness @ (sizes > 0)), float(sizes[self._team.own].max())
        active = max(min(active, float(self._likeness @ sizes) / own) if own else active, 1.0)
        fall = (self._active - active) / max(RECOVERY_DELAYS * self.delay, 1.0)
        self._active = max(active, self._active - fall)

    def update(self, voltages: Array, reach: float, lag: float, probing: float) -> Array:
        self.delay = self._hops + lag + 1.5
        gain = DUAL_GAIN / (PRIMAL_STEP * reach * self._active) if reach else 0.0
        low, high = self._limits
        margin = min(MARGIN + self._ripple * probing, (high - low) / 4)
        values, self.excess = [], []
        for voltage, integrals in zip(voltages.tolist(), self._integrals, strict=True):
            over, under = voltage - high + margin, low + margin - voltage
            pair = []
            for limit, excess in enumerate((over, under)):
                risen = integrals[limit] + gain * excess / (INTEGRAL_DELAYS * self.delay)
                integrals[limit] = min(max(risen, 0.0), self._cap)
                pair.append(max(integrals[limit] + gain * excess, 0.0))
            values.append(pair[0] - pair[1])
            self.excess.append(max(over, 0.0) - max(under, 0.0))
        return np.array(values)
