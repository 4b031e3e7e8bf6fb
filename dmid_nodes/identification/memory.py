"""Learning from many fits in bounded memory: each agent keeps a model and its covariance."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from dmid_nodes.identification import wide
from dmid_nodes.identification.coupling import unknown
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
# An input that is learned late joins the model once its error is this share of a usual column.
JOINS = 0.2
# Before its first fit, an input's variance is this many times that fit's.
VAGUE = 1e6
# A usual device's filtered input has this correlation over a second. A slower one meets more of
# the plant's wander, which multiplies the variance of its effects by at most this.
USUAL_CORRELATION, MOST_WANDER = 0.75, 2.0
TOTALS = 11
LACK_OF_DATA = (Cause.COLLINEAR, Cause.EXCITATION)


@dataclass(frozen=True)
class Estimate:
    model: Array
    """X_i, with each row times its output's weight."""
    covariance: Array
    """Of a row of that, summed over the rows. Zero for an input that no fit has seen."""

    @staticmethod
    def within(model: Array, uncertainty: float) -> Estimate:
        """No fit has seen a column of NaN."""
        seen = ~unknown(model)
        size = np.nansum(model**2) / max(seen.sum(), 1)
        return Estimate(
            np.where(seen, model, 0), np.diag(max(uncertainty**2 * size, 1e-300) * seen)
        )

    @property
    def seen(self) -> Array:
        return np.diag(self.covariance) > 0

    def only(self, inputs: Array) -> Estimate:
        return Estimate(self.model * inputs, self.covariance * np.outer(inputs, inputs))

    def aged(self, seconds: float) -> Estimate:
        drift = Estimate.within(
            np.where(self.seen, self.model, np.nan), DRIFT * sqrt(seconds / HOUR)
        )
        return Estimate(self.model, self.covariance + drift.covariance)

    def replaced(self, other: Estimate) -> Estimate:
        """Where the other has seen an input."""
        rest = self.only(~other.seen)
        return Estimate(rest.model + other.model, rest.covariance + other.covariance)

    def merged(self, other: Estimate, weight: float) -> Estimate:
        """A Kalman step. `weight` is the share of the other's samples that are new."""
        own, first = other.seen, other.seen & ~self.seen
        prior = self.covariance + np.diag(VAGUE * np.diag(other.covariance) * first)
        model, noise = (
            np.where(first, other.model, self.model),
            other.covariance[own][:, own] / weight,
        )
        gain = prior[:, own] @ _inverse(prior[own][:, own] + noise)
        kept = np.eye(len(own)) - gain @ np.eye(len(own))[own]
        covariance = kept @ prior @ kept.T + gain @ noise @ gain.T
        return Estimate(
            model + (other.model - model)[:, own] @ gain.T, (covariance + covariance.T) / 2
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
    usual: float = 0.0
    """The mean square of the columns in the team's model."""


class Inputs(NamedTuple):
    """Two masks over the agent's own inputs."""

    probed: Array
    """In this fit's samples. It learns nothing of the others."""
    counted: Array
    """Those that the model must have. Any other joins it once it is known well enough."""


class Learning(Review):
    """A review that then joins the fit to what was known, unless the system has changed.

    Under `faint` probing a fit may be biased, so it can only raise the suspicion of a change.
    """

    def __init__(
        self,
        method: Method,
        share: Share,
        known: Memory,
        fresh: float,
        inputs: Inputs,
        weights: Array,
        *,
        faint: bool,
        period: float,
    ) -> None:
        """`fresh` is the share of the samples that no earlier fit has had."""
        super().__init__(method, share)
        self._period = period
        self.memory, self._fresh, self._faint = known, fresh, faint
        self._probed, self._counted = inputs
        self._judged, self._weights = inputs.probed & inputs.counted, weights[:, None]
        self.changed = False
        self.own_quality: Quality | None = None
        """Of this fit alone."""
        self.removable = inf
        """The part of the uncertainty that is due to inputs that can be probed now."""
        self.directions = inf
        """How many independent errors of equal size would scatter as the model's error does."""

    @property
    def _upward_sizes(self) -> tuple[int, ...]:
        return *super()._upward_sizes, TOTALS * wide.LIMBS

    def model(self) -> Array:
        """NaN for an input that is not learned."""
        if (estimate := self.memory.estimate) and self.quality:
            return np.where(self._counted & estimate.seen, estimate.model / self._weights, np.nan)
        return np.where(self._probed, super().model(), np.nan)

    def _review(self) -> Generator[Turn, Sequence[Array], Quality]:
        quality = self.own_quality = yield from super()._review()
        known, (new, noise) = self.memory.estimate, self._new()
        is_sound = all(cause in LACK_OF_DATA for cause in quality.findings)
        kept = known or new
        if known and is_sound:
            kept = known.merged(new.only(~self._counted) if self._faint else new, self._fresh)
        variances = np.diag(kept.covariance)
        self._counted = kept.seen & (self._counted | (variances < JOINS**2 * self.memory.usual))
        counted = kept.only(self._counted)

        squares = [np.trace(counted.covariance), np.sum(counted.model**2)]
        squares += [np.sum(counted.covariance**2)]
        squares += [variances[self._counted & self._probed].sum(), self._counted.sum(), bool(known)]
        squares += _innovation(known, new.only(self._judged)) if known else [0.0] * 5
        totals = [wide.square(sqrt(max(it, 0)), self.method.problem.masks) for it in squares]
        answer = yield from self._sum(np.concatenate(totals), self._compare, 8)
        self.removable, self.directions, *rest = answer.tolist()
        was_known, uncertainty, usual, changed, *growth = rest
        self.changed = bool(changed)
        if not (is_sound or was_known):
            return quality
        if self.changed and self._faint:
            growth = []
        elif self.changed:
            kept, uncertainty, growth = kept.replaced(new), quality.uncertainty, []
            self.removable = uncertainty
            if not is_sound:
                self.memory = Memory()
                return quality
        self.memory = Memory(kept, Growth(*growth), usual)

        findings = quality.findings or {Cause.EXCITATION: range(self._inputs)}
        variances = np.where(self._counted, np.diag(kept.covariance), np.nan)
        errors = np.sqrt(np.outer(noise / (noise.sum() or 1), variances)) / self._weights
        return replace(
            quality,
            findings=findings if uncertainty > MOST_UNCERTAINTY else {},
            uncertainty=uncertainty,
            standard_errors=errors if self.method.exact_statistics else None,
        )

    def _new(self) -> tuple[Estimate, Array]:
        """What this fit alone shows, and each output's noise."""
        method, evidence = self.method, self.method.evidence()
        scales, model = method.scales * self._weights[:, 0], method.model() * self._weights
        noise = np.nan_to_num(evidence.variance) * evidence.colouring.clip(1) * scales**2
        sizes = root_mean_square(method.problem.inputs) * sqrt(method.samples)
        if evidence.spectrum.shape[1] == 1:
            sizes /= np.sqrt(_wander(method.problem.inputs, self._period))
        covariance = noise.sum() * method.inflation() / np.outer(sizes, sizes)
        floor = Estimate.within(model * self._probed, FINEST).covariance
        return Estimate(model, covariance + floor).only(self._probed), noise

    def _compare(self, words: Array) -> Array:
        """The outputs may all share one noise, so only the inputs count as independent."""
        variance, size, scatter, removable, *others = words.reshape(TOTALS, -1)
        columns, known, surprise, effect, more, less, inputs = map(wide.total, others)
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
                wide.ratio(removable, size),
                wide.total(variance) / (wide.total(scatter) or inf) * wide.total(variance),
                known > 0,
                uncertainty,
                wide.total(size) / (columns or 1),
                is_good and (in_shape or growth.is_real(faint=self._faint)),
                *growth,
            ]
        )


def _wander(inputs: Array, period: float) -> Array:
    """For each, a cautious factor on its variance where the noise's spectrum was not measured."""
    change = root_mean_square(np.diff(inputs, axis=1)) / root_mean_square(inputs)
    usual = sqrt(2 * (1 - USUAL_CORRELATION ** min(period, 1)))
    return usual / change.clip(usual / MOST_WANDER, usual)


def _innovation(known: Estimate, new: Estimate) -> list[float]:
    """In standard deviations: the change squared, the known model squared, their product if
    positive and if negative, and the number of inputs that both have seen."""
    both = known.seen & new.seen
    weights = _inverse((known.covariance + new.covariance)[both][:, both])
    model, change = known.model[:, both], (new.model - known.model)[:, both]
    along = float(np.sum(change @ weights * model))
    squares = (float(np.sum(it @ weights * it)) for it in (change, model))
    return [*squares, along, -along, len(weights)]


def _inverse(covariance: Array) -> Array:
    spread = np.sqrt(np.diag(covariance))
    scale = np.outer(spread, spread)
    return np.linalg.inv(covariance / scale + 1e-12 * np.eye(len(scale))) / scale
