"""What earlier fits have shown, and whether the system has changed since."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf

import numpy as np

from dmid_nodes.identification.memory import Estimate, Growth, Memory
from dmid_nodes.identification.method import Array
from dmid_nodes.learning.outcome import Outcome


@dataclass
class Knowledge:
    estimate: Estimate | None = None
    growth: Growth = field(default_factory=Growth)
    merged_at: float = -inf
    """The step of the last fit that is in it."""
    usual: float = 0.0

    def recall(self, step: int, rows: Array, samples: int, period: float) -> tuple[Memory, float]:
        """For a fit of those outputs; and the share of its samples that are new."""
        known, since = self.estimate, abs(step - self.merged_at)
        if known and np.isfinite(known.model[rows]).all():
            known = Estimate(known.model[rows], known.covariance)
            known = known.aged(since * period if since < inf else 0)
        else:
            known = None
        return Memory(known, self.growth, self.usual), min(since / samples, 1.0) or 1.0

    def take(self, outcome: Outcome) -> None:
        assert outcome.memory is not None and outcome.model is not None
        estimate, self.growth, self.usual = outcome.memory
        if estimate:
            model = np.full(outcome.model.shape, np.nan)
            if self.estimate and not outcome.has_changed:
                model = self.estimate.model.copy()
            model[outcome.rows] = estimate.model
            self.estimate, self.merged_at = Estimate(model, estimate.covariance), outcome.step
        elif outcome.has_changed:
            self.estimate = None
