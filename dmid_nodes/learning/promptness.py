"""Whether a plant with no `settling` answers at once, as its model takes for granted."""

from __future__ import annotations

from math import inf

from dmid_nodes.errors import shortlist
from dmid_nodes.identification.slowness import SAMPLES_FOR_EACH_INPUT, Slowness
from dmid_nodes.learning.clocks import MOST_INPUTS
from dmid_nodes.team import Team

ELECTRICAL = {"pu", "MW exported", "Mvar exported"}
"""The units of a feeder's outputs, which are known to answer at once."""
_ADVICE = "Under plant, set settling to the seconds that it takes: about {:g} or more."
LAGS = "The model's gains are too low for {}, where a step takes a few samples to show in full. "
IS_SLOW = (
    "The plant is slow: a step takes many samples to show in {}. Every device has its fallback. "
)


class Promptness:
    """It is tested before each fit, until the team has a model."""

    def __init__(self, team: Team, period: float) -> None:
        self._labels, self._period = team.output_labels, period
        inputs = sum(len(it.inputs) for it in team.members)
        self.needs_a_test = inputs <= MOST_INPUTS and not set(team.output_units) <= ELECTRICAL
        self.fewest_samples = SAMPLES_FOR_EACH_INPUT * inputs
        self.found, self.tested_at = Slowness(), -inf

    @property
    def warning(self) -> str:
        found = self.found
        if not (rows := found.slow or found.lagging):
            return ""
        text = (IS_SLOW if found.slow else LAGS).format(shortlist(self._labels[it] for it in rows))
        return text + _ADVICE.format(float(f"{found.settling * self._period:.2g}"))
