"""The verdict on a model, and its words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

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
    RIDGE = auto()
    COLLINEAR = auto()
    EXCITATION = auto()
    HELD_OUT = auto()
    UNKNOWN_RESPONSE = auto()
    UNCONTROLLABLE = auto()


Findings = Mapping[Cause, Sequence[int]]
"""The signals concerned, counted over the team's inputs and then its outputs."""

MENDED_BY_FEATURES = (Cause.DYNAMICS, Cause.FREE_RUN, Cause.EXCITATION, Cause.HELD_OUT)
UNCONTROLLABLE = (
    "No robust controller was found for {}: the inputs move them too much alike, or first the "
    "wrong way. Give one a range in place of its target, add an input, or try a longer settling."
)
_OF_LOGS = (
    "Use more samples, in which the inputs move more and each by itself. Long gaps, outliers and a "
    "system that changed also do this."
)
_TESTS = {
    Cause.DYNAMICS: "missing dynamics",
    Cause.FREE_RUN: "a free run",
    Cause.HELD_OUT: "a changing system",
}


@dataclass(frozen=True)
class Quality:
    """The first three are the same for all agents. The rest are each agent's own."""

    findings: Findings
    unchecked: tuple[Cause, ...]
    """The tests that were left out, since they would have shown the solver too much."""
    uncertainty: float
    """The standard error of the inputs' effects, over their size."""
    r_squared: Array
    held_out: Array | None
    standard_errors: Array | None
    """Shaped like X_i."""

    @property
    def grade(self) -> str:
        return grade_of(self.findings)


class Advice(NamedTuple):
    """The outcome of trying other features, with the mean held-out R squared before and after."""

    features: Features | None
    before: float
    after: float

    def in_words(self, present: Features) -> str:
        if not self.features:
            return "Neither more lags nor differences do clearly better on held-out data."
        changes = [f"features: {self.features.kind}"] * (self.features.kind != present.kind)
        changes += [f"lags: {self.features.lags}"] * (self.features.lags != present.lags)
        digits = 2 + int(-np.log10(np.clip(1 - self.before, 1e-12, 1)))
        return (
            f"Set {' and '.join(changes)}, which lifts the held-out R² from "
            f"{self.before:.{digits}f} to {self.after:.{digits}f}."
        )


def grade_of(findings: Findings) -> str:
    return "poor" if findings else "good"


def name_tests(causes: Sequence[Cause]) -> list[str]:
    return [_TESTS[cause] for cause in causes]


def warnings_for(
    findings: Findings,
    signals: Sequence[str],
    features: Features,
    *,
    probed: bool = False,
    drops_outliers: bool = False,
    advice: Advice | None = None,
) -> list[str]:
    """For each finding, its likely cause and a remedy that is open to this kind of run.

    Other lags and features are advised only once they have been tried.
    """
    harder = "Move them more, or use more samples."
    harder = "Raise probing or window. If the plant is slow, set settling." if probed else harder
    besides = (
        "Sample more slowly, and check that the devices keep step."
        if probed
        else "A drift, clocks that disagree and inputs under feedback look the same."
    )
    drop = "" if probed or drops_outliers else ", or set outliers: drop"
    with_the_past = ", or with past outputs" if features.lags else ""
    texts = {
        Cause.NO_SPARE_SAMPLES: "Any model fits so few samples of {}. Use more samples.",
        Cause.OFFSET: "The model lacks an offset in {}. Set features: centred.",
        Cause.OUTLIERS: f"Gross outliers in {{}} sway the fit. Mend them{drop}.",
        Cause.DYNAMICS: f"The model misses dynamics in {{}}. {besides}",
        Cause.FREE_RUN: "The model foretells {} from its own past, and fails when it runs free: "
        "dynamics or an input are missing, or the system has changed.",
        Cause.RIDGE: "The ridge, not the data, sets the effects of {} and splits them among inputs "
        "that move together. Move them more and independently, or leave one out.",
        Cause.COLLINEAR: f"The inputs {{}} move together{with_the_past}, so their effects cannot "
        "be told apart. Move them independently, or leave one out.",
        Cause.EXCITATION: "Too little excitation: the effect of {} hardly shows above the noise. "
        + harder,
        Cause.HELD_OUT: "No one model fits all parts of {}. The system or a sensor may have "
        "changed or drifted.",
        Cause.UNKNOWN_RESPONSE: "The step responses of {} are too uncertain: the inputs hardly "
        "show above noise and disturbances, or the plant has a long dead time, rings or never "
        "settles. " + ("Give it longer, or raise max_probing." if probed else _OF_LOGS),
        Cause.UNCONTROLLABLE: UNCONTROLLABLE,
    }
    warnings = {
        cause: texts[cause].format(shortlist(signals[it] for it in findings[cause]))
        for cause in Cause
        if cause in findings
    }
    if advice:
        first = next(cause for cause in warnings if cause in MENDED_BY_FEATURES)
        warnings[first] += f" {advice.in_words(features)}"
    return list(warnings.values())
