"""After a fit on filtered inputs: each agent's step responses, and the team's verdict on them."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import replace
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from dmid_nodes.identification import checks
from dmid_nodes.identification.coupling import Tuning
from dmid_nodes.identification.filters import LAST, FilteredShare, settled_gains
from dmid_nodes.identification.method import Array, Conversation, Method, Status, Turn
from dmid_nodes.identification.pooling import Contribution, Pooled, pool
from dmid_nodes.identification.quality import Cause, Quality
from dmid_nodes.identification.responses import Responses, bands_for, estimate
from dmid_nodes.identification.review import Review
from dmid_nodes.identification.steering import Steering

LARGEST_ERROR = 0.15
"""Of step responses that count as known."""
MOST_UNCERTAINTY = LARGEST_ERROR / 2
"""The true error is seldom more than twice the stated one."""
IMMATERIAL = 0.05
"""Effects below this share of an output's range need not be known."""
SURER, WORTH_THE_WAIT = 0.4, 1.25
"""Learning goes on if that share of the uncertainty would make the loop this much quicker."""
NOT_JUDGED = -1
CAUSES = (Cause.UNKNOWN_RESPONSE, Cause.UNCONTROLLABLE)


class Span(NamedTuple):
    """How far the step responses are known. Times are in samples."""

    horizon: float
    """Over which they were judged."""
    known_for: float
    settled_uncertainty: float


class Responding(Review):
    """A method, and then the step responses that its block holds."""

    share: FilteredShare
    responses: Responses | None = None
    """Of all the team's outputs."""

    def __init__(
        self, method: Method, share: FilteredShare, rows: Array, outputs: int, sizes: Array
    ) -> None:
        """The fit has those `rows` of the team's `outputs`. An input with no size is left out."""
        super().__init__(method, share)
        self._rows, self._outputs, self.sizes = rows, outputs, sizes

    def model(self) -> Array:
        """The settled gains."""
        if self.responses:
            return self.responses.settled[self._rows]
        return settled_gains(self.method.model(), self.share.bank.rows)

    def accepts(self, round_: int, payload: Array) -> bool:
        return self._is_early(round_, payload) or super().accepts(round_, payload)

    def _estimate(self) -> Generator[Turn, Sequence[Array], Contribution]:
        method, share = self.method, self.share
        block, inflation = method.model(), method.inflation()
        power = yield from method.residual_power(bands_for(share, self._inputs))
        own = estimate(share, block, inflation, power * method.scales[:, None] ** 2, self._inputs)
        own.coefficients[:, self.sizes == 0] = own.covariance[:, self.sizes == 0] = np.nan
        self.responses = own.among(self._rows, self._outputs)
        return Contribution(self.responses, self.sizes)


class ResponseReview(Responding):
    """With `steering`, the root tunes the controller and judges over the horizon that it uses."""

    span: Span | None = None
    judged: Sequence[int] = ()
    """The outputs that the verdict is about."""
    steering: Steering | None = None

    def run(self) -> Conversation:
        verdict = yield from self.method.run()
        if verdict.status != Status.CONVERGED:
            return verdict
        own, steering, n = (yield from self._estimate()), self.steering, self._outputs
        own = steering.contribution(own.responses) if steering else own
        masks, told = self.method.problem.masks, 1 + len(Span._fields)
        answers = told + n + Tuning.size(n) * bool(steering)
        answer = yield from pool(own, masks, self._sum, self._decide, answers)
        uncertainty, *span = answer[:told].tolist()
        self.span = Span(*span)
        self.judged = np.flatnonzero(answer[told : told + n] != NOT_JUDGED).tolist()
        self.quality = self._quality(uncertainty, answer[told : told + n][self._rows])
        if steering and not self.quality.findings:
            tuning = Tuning.unpacked(answer[told + n :])
            self.coupling = yield from steering.coupling(own.responses, tuning, masks, self._sum)
        return verdict

    def _quality(self, uncertainty: float, marks: Array) -> Quality:
        assert self.responses is not None
        method, own = self.method, self.method.problem.own_rows
        found = {it: self._inputs + np.flatnonzero(marks == it.value) for it in CAUSES}
        findings = {cause: it.tolist() for cause, it in found.items() if len(it)}
        scales = np.where(method.scales > 0, method.scales, 1)[own, None]
        left = method.evidence().residual[own] / checks.spread_of(self.share.outputs / scales)
        errors = self.responses.settled_errors[self._rows] if method.exact_statistics else None
        return Quality(findings, (), uncertainty, 1 - left, None, errors)

    def _marks_of(self, tuning: Tuning, pooled: Pooled) -> Array:
        """For a model that is good over its horizon: whether the tuning needs a better one."""
        assert self.steering is not None
        fails = tuning.slowness == inf
        if not (fails.any() or self.steering.is_choosy):
            return 0 * fails
        surer = self.steering.tune(replace(pooled, variance=SURER**2 * pooled.variance))
        if fails.any() and (surer.slowness == inf).any():
            return fails * Cause.UNCONTROLLABLE.value
        is_held_back = tuning.slowness.sum() > WORTH_THE_WAIT * surer.slowness.sum()
        return (tuning.slowness > surer.slowness) * is_held_back * Cause.UNKNOWN_RESPONSE.value

    def _decide(self, pooled: Pooled) -> Array:
        bank, duties = pooled.bank, pooled.duties
        tuning = self.steering.tune(pooled) if self.steering else None
        horizon = int(tuning.horizon if tuning else bank.settling)
        counted = np.isin(np.arange(self._outputs), self._rows)
        floor = np.zeros(len(counted))
        if duties and (controlled := counted & (duties.is_limited | duties.has_target)).any():
            counted, narrowness = controlled, duties.narrowness
            floor = np.divide(IMMATERIAL, narrowness, out=floor, where=narrowness > 0) ** 2

        steps = bank.steps(max(horizon, round(LAST * bank.settling)))
        size, variance = (
            _running_mean(Pooled.along(it, steps)) for it in (pooled.size, pooled.variance)
        )
        squares = _relative(variance, size, floor[:, None])
        uncertainties = np.sqrt(squares[counted].mean(axis=0))
        own, at = np.sqrt(squares[:, horizon - 1]) * counted, horizon - 1
        # The fewer outputs share the error, the more widely it scatters about the stated one.
        most = min(LARGEST_ERROR / (1 + 2.5 / sqrt(counted.sum())), MOST_UNCERTAINTY)
        is_poor = uncertainties[at] > most or own.max() > LARGEST_ERROR
        marks = Cause.UNKNOWN_RESPONSE.value * ((own > most) & is_poor)
        if tuning and not is_poor:
            marks = self._marks_of(tuning, pooled)
        marks = np.where(counted, marks, NOT_JUDGED)

        known = np.flatnonzero(uncertainties <= MOST_UNCERTAINTY)
        settled = _relative(
            pooled.variance.sum((1, 2)) + pooled.size[:, -1, -1], pooled.size.sum((1, 2)), floor
        )
        span = Span(horizon, known.max(initial=-1) + 1, sqrt(settled[counted].mean()))
        return np.concatenate(
            [[uncertainties[at], *span], marks, tuning.packed() if tuning else ()]
        )


def _running_mean(rows: Array) -> Array:
    return rows.cumsum(axis=1) / np.arange(1, rows.shape[1] + 1)


def _relative(variance: Array, size: Array, floor: Array) -> Array:
    """Squared, and at most 1: an output that nothing is known to move has that."""
    whole = np.maximum(size + floor, variance)
    return np.divide(variance.clip(0), whole, out=np.ones(whole.shape), where=whole > 0)
