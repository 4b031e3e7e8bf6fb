"""Learning from many fits in bounded memory: each agent keeps a model and its covariance."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from math import sqrt
from typing import NamedTuple

import numpy as np

from dmid_nodes.identification import wide
from dmid_nodes.identification.method import Array, Method, Turn, root_mean_square
from dmid_nodes.identification.quality import Cause, Quality
from dmid_nodes.identification.review import MOST_UNCERTAINTY, Review
from dmid_nodes.identification.share import Share

# A system is taken to drift by this share of its model in an hour, as a random walk.
DRIFT, HOUR = 0.02, 3600
# A change counts from this share of the model's effect, and from this many standard deviations.
SMALLEST_CHANGE, SIGNIFICANT_CHANGE = 0.07, 3.0
REMEMBERED_FITS = 3
# Forgetting halves the variance of a growth, and so does noise that the outputs do not share.
GROWTH_SPREAD = 0.5
# Under faint probing, noise on the measured inputs shrinks a model by up to this share.
FAINT_BIAS = 0.06
# No fit is taken to be more precise than this.
FINEST = 1e-9
TOTALS = 7
LACK_OF_DATA = (Cause.COLLINEAR, Cause.EXCITATION)


@dataclass(frozen=True)
class Estimate:
    model: Array
    """X_i."""
    covariance: Array
    """Of a row of X_i, summed over the rows."""

    @staticmethod
    def within(model: Array, uncertainty: float) -> Estimate:
        size = np.nansum(model**2) / max(model.shape[1], 1)
        return Estimate(model, max(uncertainty**2 * size, 1e-300) * np.eye(model.shape[1]))

    def aged(self, seconds: float) -> Estimate:
        drift = Estimate.within(self.model, DRIFT * sqrt(seconds / HOUR))
        return Estimate(self.model, self.covariance + drift.covariance)

    def merged(self, other: Estimate, weight: float) -> Estimate:
        """A Kalman step. `weight` is the share of the other's samples that are new."""
        gain = self.covariance @ _inverse(self.covariance + other.covariance / weight)
        covariance = gain @ other.covariance / weight
        return Estimate(
            self.model + (other.model - self.model) @ gain.T, (covariance + covariance.T) / 2
        )


class Growth(NamedTuple):
    """How much more the inputs move the outputs than the known model says, over the latest fits."""

    total: float = 0.0
    precision: float = 0.0

    def after(self, other: Growth, fresh: float) -> Growth:
        """With another fit, of whose samples the share `fresh` is new."""
        kept = 1 - fresh / REMEMBERED_FITS
        return Growth(*(kept * old + fresh * new for old, new in zip(self, other, strict=True)))

    def is_real(self, *, faint: bool) -> bool:
        least = SMALLEST_CHANGE + FAINT_BIAS * (faint and self.total < 0)
        chance = SIGNIFICANT_CHANGE * GROWTH_SPREAD * sqrt(self.precision)
        return abs(self.total) > max(least * self.precision, chance)


class Memory(NamedTuple):
    estimate: Estimate | None = None
    growth: Growth = Growth()


class Learning(Review):
    """A review that then joins the fit to what was known, unless the system has changed.

    Under `faint` probing a fit may be biased, so it can only raise the suspicion of a change.
    """

    def __init__(
        self, method: Method, share: Share, known: Memory, fresh: float, *, faint: bool
    ) -> None:
        """`fresh` is the share of the samples that no earlier fit has had."""
        super().__init__(method, share)
        self.memory, self._fresh, self._faint = known, fresh, faint
        self.changed = False
        self.own_quality: Quality | None = None
        """Of this fit alone."""

    @property
    def _upward_sizes(self) -> tuple[int, ...]:
        return *super()._upward_sizes, TOTALS * wide.LIMBS

    def model(self) -> Array:
        estimate = self.memory.estimate
        return estimate.model if estimate and self.quality else super().model()

    def _review(self) -> Generator[Turn, Sequence[Array], Quality]:
        quality = self.own_quality = yield from super()._review()
        method, known = self.method, self.memory.estimate
        evidence = method.evidence()
        noise = np.nan_to_num(evidence.variance) * evidence.colouring.clip(1) * method.scales**2
        sizes = root_mean_square(method.problem.inputs) * sqrt(method.samples)
        covariance = noise.sum() * method.inflation() / np.outer(sizes, sizes)
        new = Estimate(
            method.model(), covariance + Estimate.within(method.model(), FINEST).covariance
        )
        is_sound = all(cause in LACK_OF_DATA for cause in quality.findings)
        kept = (
            known.merged(new, self._fresh)
            if known and is_sound and not self._faint
            else known or new
        )

        squares = [np.trace(kept.covariance), np.sum(kept.model**2)]
        squares += _innovation(known, new) if known else [0.0] * 5
        totals = [wide.square(sqrt(max(it, 0)), method.problem.masks) for it in squares]
        answer = yield from self._sum(np.concatenate(totals), self._compare, 5)
        was_known, uncertainty, changed, *growth = answer.tolist()
        self.changed = bool(changed)
        if not (is_sound or was_known):
            return quality
        if self.changed and self._faint:
            growth = []
        elif self.changed:
            kept, uncertainty, growth = new, quality.uncertainty, []
            if not is_sound:
                self.memory = Memory()
                return quality
        self.memory = Memory(kept, Growth(*growth))

        findings = quality.findings or {Cause.EXCITATION: range(self._inputs)}
        errors = np.sqrt(np.outer(noise / (noise.sum() or 1), np.diag(kept.covariance)))
        return replace(
            quality,
            findings=findings if uncertainty > MOST_UNCERTAINTY else {},
            uncertainty=uncertainty,
            standard_errors=errors if method.exact_statistics else None,
        )

    def _compare(self, words: Array) -> Array:
        """The outputs may all share one noise, so only the inputs count as independent."""
        variance, size, *innovation = words.reshape(TOTALS, -1)
        surprise, effect, more, less, inputs = map(wide.total, innovation)
        uncertainty = wide.ratio(variance, size)
        is_good = bool(inputs) and uncertainty <= MOST_UNCERTAINTY
        growth = (
            self.memory.growth.after(Growth(more - less, effect), self._fresh)
            if is_good
            else Growth()
        )
        chance = (SIGNIFICANT_CHANGE * sqrt(2 * inputs) + inputs) * (1 + self._faint)
        in_shape = surprise - inputs > max(chance, SMALLEST_CHANGE**2 * effect)
        return np.array(
            [
                inputs > 0,
                uncertainty,
                is_good and (in_shape or growth.is_real(faint=self._faint)),
                *growth,
            ]
        )


def _innovation(known: Estimate, new: Estimate) -> list[float]:
    """In standard deviations: the change squared, the known model squared, their product if
    positive and if negative, and the number of inputs."""
    weights = _inverse(known.covariance + new.covariance)
    change = new.model - known.model
    along = float(np.sum(change @ weights * known.model))
    squares = (float(np.sum(it @ weights * it)) for it in (change, known.model))
    return [*squares, along, -along, len(weights)]


def _inverse(covariance: Array) -> Array:
    spread = np.sqrt(np.diag(covariance))
    scale = np.outer(spread, spread)
    return np.linalg.inv(covariance / scale + 1e-12 * np.eye(len(scale))) / scale
