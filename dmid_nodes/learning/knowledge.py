"""What earlier fits have shown, and whether the system has changed since."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf

import numpy as np

from dmid_nodes.identification.coupling import filled
from dmid_nodes.identification.memory import Estimate, Growth, Memory
from dmid_nodes.identification.method import Array
from dmid_nodes.learning.outcome import Outcome


@dataclass
class Knowledge:
    estimate: Estimate | None = None
    """NaN stands for an effect that no fit has seen."""
    growth: Growth = field(default_factory=Growth)
    merged_at: float = -inf
    """The step of the last fit that is in it."""
    usual: float = 0.0

    def recall(self, step: int, rows: Array, samples: int, period: float) -> tuple[Memory, float]:
        """For a fit of those outputs; and the share of its samples that are new.

        All effects of an input share one variance. So one whose effect on any of these outputs is
        unknown enters the fit as new.
        """
        known, since = self.estimate, abs(step - self.merged_at)
        if known:
            is_whole = np.isfinite(known.model[rows]).all(axis=0)
            known = Estimate(np.nan_to_num(known.model[rows]), known.covariance).only(is_whole)
            known = known.aged(since * period if since < inf else 0)
        return Memory(known, self.growth, self.usual), min(since / samples, 1.0) or 1.0

    def take(self, outcome: Outcome) -> None:
        assert outcome.memory is not None and outcome.model is not None
        estimate, self.growth, self.usual = outcome.memory
        if estimate:
            model = np.full(outcome.model.shape, np.nan)
            model[outcome.rows] = np.where(estimate.seen, estimate.model, np.nan)
            new = Estimate(model, estimate.covariance)
            if self.estimate and not outcome.has_changed:
                new = _joined(self.estimate, new)
            self.estimate, self.merged_at = new, outcome.step
        elif outcome.has_changed:
            self.estimate = None


def _joined(old: Estimate, new: Estimate) -> Estimate:
    """Keeps what the fit left out, and what was known of an input that entered it as new."""
    before = np.where(old.seen, old.model, np.nan)
    began_anew = old.seen & (np.isnan(before) & ~np.isnan(new.model)).any(axis=0)
    own, other = np.diag(old.covariance), np.diag(new.covariance)
    weight = np.divide(other, own + other, out=np.zeros(len(own)), where=began_anew)
    model = filled(new.model, before)
    model += weight * np.nan_to_num(before - model)
    return Estimate(model, new.covariance + old.only(~new.seen).covariance)
