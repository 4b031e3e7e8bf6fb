"""The central check of a fit, where one program or host holds every agent's data anyway.

No agent does this, and nothing of it reaches one. It makes the tests that the agents left out for
privacy, runs the model free, and tries other features before they are advised.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from dmid_nodes.identification import checks
from dmid_nodes.identification.bands import layout_of
from dmid_nodes.identification.evidence import Evidence, weigh
from dmid_nodes.identification.features import Features
from dmid_nodes.identification.method import Array, root_mean_square
from dmid_nodes.identification.quality import (
    MENDED_BY_FEATURES,
    Advice,
    Cause,
    Findings,
    grade_of,
    warnings_for,
)

HELD_SHARE, FEWEST_HELD = 0.2, 2
RUNAWAY = 1e30
# A fit puts slow poles a little too low, and so understates what white noise does.
WHITE_RUNS, WHITE_MARGIN = 99, 4.0
MORE_LAGS = (0, 1, 2, 4, 8, 16, 32, 64)
# Other features must lower the held-out error to the first share, or to the second if the best
# so far leave no dynamics out. Lags can halve what differences leave of a sensor's noise.
CLEARLY_BETTER, FAR_BETTER = 0.9, 0.45
# Inputs squared times samples, of features that are tried. Such a fit takes about a second.
MOST_WORK = 2e9


def least_squares(inputs: Array, outputs: Array, ridge: float) -> Array:
    inputs, outputs = _penalised(inputs, outputs, ridge)
    scale = np.linalg.norm(inputs, axis=1)
    scale[scale == 0] = 1
    return np.linalg.lstsq(inputs.T / scale, outputs.T, rcond=None)[0].T / scale


class LastPart(NamedTuple):
    """The last samples, under a fit to the rest."""

    first: int
    errors: Array
    """One step ahead."""
    free_errors: Array | None
    """Running free, for a model with lags."""
    fails: Array
    """Which outputs then do worse than their mean, and than white noise would make them."""


class Joined:
    """All agents' U_i and Y_i as one table."""

    def __init__(
        self, parts: Sequence[tuple[Array, Array]], ticks: Array, features: Features, ridge: float
    ) -> None:
        self.inputs, self.outputs = (np.vstack(rows) for rows in zip(*parts, strict=True))
        self.ticks, self.features, self.ridge = ticks, Features(features.kind, features.lags), ridge
        lags, first = features.lags, 0
        self._driving: list[Array] = []
        """For each agent, its rows of inputs: lags by signals."""
        past = []
        for inputs, outputs in parts:
            rows = first + np.arange(len(inputs))
            driving, own_past = np.split(rows, [len(rows) - lags * len(outputs)])
            self._driving.append(driving.reshape(lags + 1, -1))
            past.append(own_past.reshape(lags, len(outputs)))
            first += len(inputs)
        self._past = np.hstack(past).ravel()

    def verdict(
        self, agreed: Findings, unchecked: Sequence[Cause], signals: Sequence[str], outliers: str
    ) -> tuple[str, list[str]]:
        """The grade and the warnings, from what the agents found and what they left unchecked."""
        findings = self._review(agreed, unchecked)
        return grade_of(findings), warnings_for(
            findings,
            signals,
            self.features,
            drops_outliers=outliers == "drop",
            advice=self._advice(findings),
        )

    def _review(self, findings: Findings, unchecked: Sequence[Cause]) -> Findings:
        """The agents' findings, with those of the tests that they could not make."""
        failed = {}
        if Cause.DYNAMICS in unchecked:
            failed[Cause.DYNAMICS] = self._misses_dynamics()
        if Cause.HELD_OUT in unchecked:
            failed[Cause.HELD_OUT] = checks.fails_held_out(
                self._r_squared, self.held_out, self._evidence.in_one_fold, *self.inputs.shape
            ) | (self._evidence.change > checks.MATERIAL_CHANGE * self._by_inputs)
        if self.features.lags and self.last_part:
            failed[Cause.FREE_RUN] = self.last_part.fails
        joined = dict(findings)
        for cause, outputs in failed.items():
            if signals := (len(self.inputs) + np.flatnonzero(outputs)).tolist():
                joined[cause] = sorted({*findings.get(cause, ()), *signals})
        return joined

    def _advice(self, findings: Findings) -> Advice | None:
        """The simplest features that do better on held-out data and leave no dynamics out.

        Failing that, those that do best. None if other features would not mend these findings.
        """
        if not findings.keys() & set(MENDED_BY_FEATURES) or not np.isfinite(self._held_error):
            return None
        best, before, share = self, float(np.nanmean(self.held_out)), CLEARLY_BETTER
        for more in MORE_LAGS:
            is_settled = share == FAR_BETTER
            for other in self._others(self.features.lags + more):
                is_better = other._held_error < best._held_error + np.log(share)
                if is_better and 1 - np.nanmean(other.held_out) < CLEARLY_BETTER * (1 - before):
                    best, is_settled = other, False
                    share = CLEARLY_BETTER if other._misses_dynamics().any() else FAR_BETTER
            if is_settled:
                break
        features = None if best is self else best.features
        return Advice(features, before, float(np.nanmean(best.held_out)))

    @property
    def held_out(self) -> Array:
        """R squared of each fifth of the time, under a fit to the rest."""
        return 1 - self._evidence.held_out / self._spread

    @cached_property
    def last_part(self) -> LastPart | None:
        """None where the samples are too few."""
        (count, samples), inputs, outputs = self.inputs.shape, self.inputs, self.outputs
        first = samples - ceil(HELD_SHARE * samples)
        if samples - first < FEWEST_HELD or first <= count:
            return None
        if self.features.kind == "centred":
            inputs, outputs = (
                it - it[:, :first].mean(1, keepdims=True) for it in (inputs, outputs)
            )
        model = least_squares(inputs[:, :first], outputs[:, :first], self.ridge)
        fitted, errors = np.split(outputs - model @ inputs, [first], axis=1)
        if not self.features.lags:
            return LastPart(first, errors, None, np.zeros(len(errors), bool))
        feedback, ticks = model[:, self._past], self.ticks[first:]
        free = _fed_back(errors[:, :, None], feedback, ticks)[:, :, 0]
        squares = np.mean(free**2, axis=1)
        fails = squares > self.outputs.var(axis=1)
        if fails.any():
            draws = np.random.default_rng(0).integers(first, size=(len(ticks), WHITE_RUNS))
            white = np.mean(_fed_back(fitted[:, draws], feedback, ticks) ** 2, axis=1)
            # A model that blows up does so on white noise too.
            limit = WHITE_MARGIN * white.max(axis=1)
            fails &= squares > np.minimum(limit, WHITE_RUNS * self.outputs.var(axis=1))
            fails &= self._r_squared > checks.GOOD_ONE_STEP
        return LastPart(first, errors, free, fails)

    @cached_property
    def _scales(self) -> Array:
        size = root_mean_square(self.outputs)[:, None]
        return np.where(size > 0, size, 1)

    @cached_property
    def _spread(self) -> Array:
        return checks.spread_of(self.outputs / self._scales)

    @property
    def _r_squared(self) -> Array:
        return 1 - self._evidence.residual / self._spread

    @cached_property
    def _held_error(self) -> float:
        """The mean logarithm of the error one step ahead, which all kinds of features share."""
        errors = self._evidence.held_out[np.isfinite(self._spread)] / len(self.ticks)
        scales = self._scales[np.isfinite(self._spread), 0]
        return (
            float(np.mean(np.log(errors.clip(1e-24)) + 2 * np.log(scales)))
            if len(errors)
            else np.nan
        )

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        """An orthonormal basis of the inputs, the inputs in that basis, and the scaled outputs."""
        inputs, outputs = _penalised(self.inputs, self.outputs / self._scales, self.ridge)
        size = root_mean_square(inputs)[:, None]
        basis, triangle = np.linalg.qr((inputs / np.where(size > 0, size, 1)).T)
        return basis.T, triangle, outputs

    @cached_property
    def _evidence(self) -> Evidence:
        (basis, triangle, outputs), layout = self._factors, layout_of(len(self.ticks))
        return weigh(
            layout.transform(basis),
            layout.transform(outputs - outputs @ basis.T @ basis),
            layout,
            means=None,
            driving=np.linalg.qr(np.delete(triangle, self._past, axis=1))[0].T,
            others=0,
            centred=self.features.kind == "centred",
        )

    @cached_property
    def _by_inputs(self) -> Array:
        """What the inputs explain of each output, without past outputs."""
        explained = np.maximum(self._r_squared, checks.MATERIAL) * self._spread
        if not self.features.lags:
            return explained
        basis, triangle, outputs = self._factors
        model = np.linalg.lstsq(triangle, basis @ outputs.T, rcond=None)[0]
        rows = [it.ravel() for it in self._driving]
        driven = [np.sum((triangle[:, it] @ model[it]) ** 2, axis=0) for it in rows]
        return np.minimum(explained, np.sum(driven, axis=0))

    def _misses_dynamics(self) -> Array:
        return np.asarray(self._evidence.dynamics > checks.MATERIAL * self._by_inputs)

    def _others(self, lags: int) -> Iterator[Joined]:
        kinds = dict.fromkeys([self.features.kind, "differences"])
        others = (Features(kind, lags) for kind in kinds)
        return filter(None, (self._with(it) for it in others if it != self.features))

    def _with(self, features: Features) -> Joined | None:
        """None where that would take too many samples, or too long."""
        inputs = self.inputs[np.hstack(self._driving)[0]]
        count = len(inputs) + features.lags * (len(inputs) + len(self.outputs))
        # Differences that were taken already are not taken again.
        maps = replace(features, kind="raw") if self.features.kind == "differences" else features
        ticks = self.ticks[maps.usable(self.ticks, spacing=1)]
        if len(ticks) < 2 * count or count**2 * len(ticks) > MOST_WORK:
            return None
        part = maps.apply(inputs, self.outputs, self.ticks, spacing=1)
        return Joined([part], ticks, features, self.ridge)


def _penalised(inputs: Array, outputs: Array, ridge: float) -> tuple[Array, Array]:
    if not ridge:
        return inputs, outputs
    penalty = np.sqrt(ridge) * np.eye(len(inputs))
    return np.hstack([inputs, penalty]), np.pad(outputs, ((0, 0), (0, len(inputs))))


def _fed_back(errors: Array, feedback: Array, ticks: Array) -> Array:
    """The errors of free runs, from those of each step: outputs by time by runs.

    After a gap a run starts from measured values again.
    """
    steps, state = errors.swapaxes(0, 1).copy(), np.zeros((feedback.shape[1], errors.shape[2]))
    for error, follows in zip(steps, np.diff(ticks, prepend=ticks[0]) == 1, strict=True):
        state *= follows
        error[:] = np.clip(error + feedback @ state, -RUNAWAY, RUNAWAY)
        state = np.concatenate([error, state[: -len(error)]])
    return steps.swapaxes(0, 1)
