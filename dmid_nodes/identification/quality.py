"""The verdict on a model, and its words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from dmid_nodes.errors import shortlist
from dmid_nodes.identification.features import Features

Array = np.ndarray


class Cause(Enum):
    """In the order in which to mend them: an earlier one often brings later ones with it."""

    NO_SPARE_SAMPLES = auto()
    OFFSET = auto()
    OUTLIERS = auto()
    DYNAMICS = auto()
    FREE_RUN = auto()
    COLLINEAR = auto()
    EXCITATION = auto()
    HELD_OUT = auto()


@dataclass(frozen=True)
class Quality:
    """The first two are the same for all agents. The rest are each agent's own."""

    findings: Mapping[Cause, Sequence[int]]
    """The signals concerned, counted over the team's inputs and then its outputs."""
    uncertainty: float
    """The model's standard error over its size, both in the Frobenius norm."""
    r_squared: Array
    held_out: Array | None
    standard_errors: Array | None
    """Shaped like X_i."""

    @property
    def grade(self) -> str:
        return "poor" if self.findings else "good"

    def named(self, cause: Cause, signals: Sequence[str]) -> str:
        return shortlist(signals[signal] for signal in self.findings.get(cause, ()))

    def warnings(self, signals: Sequence[str], features: Features, *, probed: bool) -> list[str]:
        """For each finding, its likely cause and the remedy."""
        lags = f"lags: {2 * features.lags or 1}"
        more_lags = f"Try {lags}, and check that the clocks agree."
        harder = (
            "Raise probing or window."
            if probed
            else f"Move them more or use more samples; if the outputs answer late, try {lags}."
        )
        fewer = " or some lags" if features.lags else ""
        texts = {
            Cause.NO_SPARE_SAMPLES: "Any model fits so few samples of {}. Use more samples.",
            Cause.OFFSET: "The model lacks an offset in {}. Set features: centred.",
            Cause.OUTLIERS: "Gross outliers in {} sway the fit. Mend them, or set outliers: drop.",
            Cause.DYNAMICS: "The model misses dynamics in {}. "
            + (
                "Sample more slowly, and check that the devices keep step." if probed else more_lags
            ),
            Cause.FREE_RUN: "The model foretells {} from its own past, and fails when it runs "
            f"free: dynamics or an input are missing. Add the input, try {lags}, or sample more "
            "slowly.",
            Cause.COLLINEAR: "The inputs {} move together, so their effects cannot be told apart. "
            f"Move them independently, leave one{fewer} out, or set a ridge.",
            Cause.EXCITATION: "Too little excitation: the effect of {} hardly shows above the "
            f"noise. {harder}",
            Cause.HELD_OUT: "The model does not predict held-out parts of {}. The system may have "
            "changed or drifted: fit a shorter span, or set features: differences.",
        }
        found = [cause for cause in Cause if cause in self.findings]
        return [texts[cause].format(self.named(cause, signals)) for cause in found]
