"""An agent that only measures: its duals have the inverters hold its voltage too."""

from __future__ import annotations

from math import sqrt

import numpy as np

from dmid_nodes.control.controller import Array, Controller, Sensed
from dmid_nodes.control.voltage import Surroundings, VoltageDuals, move_scale, windup

NOTHING = np.zeros(0)


class MeterController(Controller):
    """With no inputs it has no model, so the inverters tell it how strongly they reach it."""

    references = (0,)

    def __init__(self, team: Surroundings, limits: tuple[float, float], objective: str) -> None:
        self._team, self._objective = team, objective
        self._duals = VoltageDuals(team, limits)
        self._hops = float(team.ratings @ team.hops / team.ratings.sum())

    def use(self, model: Array) -> None:
        pass

    def duals(self, sensed: Sensed, probing: float) -> Array:
        team, strongest = self._team, self.pace.team_reach
        slope = sqrt(strongest / move_scale(self._objective, team) / team.mean_rating) or np.inf
        cap = windup(self._objective, team.mean_rating) / slope
        self._duals.tune(self._hops, np.ones(len(team.hops)), ripple=0.0, cap=cap)
        reach = strongest * team.ratings.sum() / team.mean_rating
        values = self._duals.update(sensed.outputs, reach, self.pace.team, probing)
        self.is_helpless = self._duals.is_wound_up
        return values

    def command(self, sensed: Sensed, duals: Array) -> Array:
        self._duals.hear(duals)
        return NOTHING

    def probe(self, sensed: Sensed, command: Array | None, shares: Array, *, faint: bool) -> Array:
        return NOTHING

    def safe(self) -> Array:
        return NOTHING
