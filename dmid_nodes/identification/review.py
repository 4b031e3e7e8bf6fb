"""After a fit, the agents judge its model together, in one more masked sum.

Each scores its own signals against the method's evidence. The root of the tree reads the totals
and sends one verdict down. docs/models.md gives the tests and their limits.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from math import hypot, inf, sqrt

import numpy as np

from dmid_nodes.identification import checks, wide
from dmid_nodes.identification.checks import MATERIAL, MATERIAL_CHANGE, Effects
from dmid_nodes.identification.coupling import Coupling, Part, couple
from dmid_nodes.identification.evidence import SIGNIFICANT, Evidence
from dmid_nodes.identification.method import (
    Array,
    Conversation,
    Method,
    Status,
    Turn,
    root_mean_square,
)
from dmid_nodes.identification.quality import Cause, Quality
from dmid_nodes.identification.share import Share
from dmid_nodes.identification.tree import Talk, sum_over_tree

MOST_UNCERTAINTY = 0.25
# The share of an input's effect that a ridge may set.
MOST_RIDGE = 0.25
# Variance inflation factors from which inputs move together: in a model, and in a failed fit.
COLLINEAR, DEGENERATE = 8.0, 4.0
# Outliers count from these shares of a signal's variance. Lags make a model far more sensitive.
INPUT_SPIKES, OUTPUT_SPIKES, LAGGED_SPIKES = 0.4, 0.05, 0.002
# Shares travel in fixed point.
ONE = 2**20
SHARES, TOTALS = 5, 4


class Review:
    """A method, and then the review of its model."""

    def __init__(self, method: Method, share: Share) -> None:
        self.method, self.share = method, share
        self.quality: Quality | None = None
        self.first_round = inf
        """The first that is not the method's."""
        self.coupling: Coupling | None = None
        self._part: Part | None = None
        self._judged = np.ones(len(share.inputs), bool)
        """The inputs whose effects the verdict is about."""
        self._weights = np.ones((method.rows, 1))
        """Of each output, in the uncertainty."""
        problem = method.problem
        self._inputs = sum(problem.input_counts)
        self._signals = self._inputs + method.rows
        first, rows = sum(problem.input_counts[: problem.agent]), problem.own_rows
        self._own_inputs = slice(first, first + len(share.inputs))
        self._own_outputs = slice(self._inputs + rows.start, self._inputs + rows.stop)

    def also_couple(self, part: Part, rows: Array) -> None:
        """Finds the coupling of the model too, whose outputs are those `rows` of the team's."""
        self._part, self._rows = part, rows

    def run(self) -> Conversation:
        verdict = yield from self.method.run()
        if verdict.status == Status.CONVERGED:
            self.quality = yield from self._review()
            if self._part:
                block = np.full((self._part.outputs, len(self._part.weights)), np.nan)
                block[self._rows] = self.model()
                block = self._part.completed(block)
                masks = self.method.problem.masks
                self.coupling = yield from couple(self._part, block, masks, self._sum)
        elif verdict.status == Status.UNDETERMINED and not verdict.culprits:
            marks = np.zeros(self._signals, np.uint64)
            marks[self._own_inputs] = _mark(Cause.COLLINEAR, self._inflation() > DEGENERATE)
            nothing = np.zeros((SHARES, self.method.rows))
            findings, _ = yield from self._agree(marks, nothing, [1] * TOTALS)
            return verdict._replace(collinear=tuple(findings.get(Cause.COLLINEAR, ())))
        return verdict

    def accepts(self, round_: int, payload: Array) -> bool:
        method, is_words = self.method, payload.dtype == np.uint64
        if round_ in method.sizes:
            return is_words and payload.size == method.sizes[round_]
        # A neighbour may be a round ahead, in a sum that this agent has yet to begin.
        sizes = *self._upward_sizes, *(self._part.sizes if self._part else ())
        is_early = round_ > method.round and is_words and payload.size in sizes
        return is_early or method.accepts(round_, payload)

    def _is_early(self, round_: int, payload: Array) -> bool:
        """Whether it may be of a sum that this agent has yet to begin. It is checked again then."""
        method = self.method
        return round_ > method.round and round_ not in method.sizes and payload.dtype == np.uint64

    @property
    def _upward_sizes(self) -> tuple[int, ...]:
        return (self._signals + SHARES * self.method.rows + TOTALS * wide.LIMBS,)

    def model(self) -> Array:
        return self.method.model()

    def _sum(self, words: Array, at_root: Callable[[Array], Array], answers: int) -> Talk:
        self.first_round = min(self.first_round, self.method.round)
        return sum_over_tree(self.method, words, at_root, answers)

    def _inflation(self) -> Array:
        return np.diag(self.method.inflation())

    def _review(self) -> Generator[Turn, Sequence[Array], Quality]:
        method, share, problem = self.method, self.share, self.method.problem
        evidence, own = method.evidence(), problem.own_rows
        sizes = root_mean_square(problem.inputs) * sqrt(method.samples)
        scales = np.where(method.scales > 0, method.scales, 1)[:, None]
        # In these units each input has a norm of 1, and each output is near 1.
        inputs, model = problem.inputs / sizes[:, None], method.model() / scales * sizes
        groups = self._groups()
        effects = Effects.of(inputs, model, method.inflation(), problem.penalties, groups)
        noise = np.nan_to_num(evidence.variance) * np.maximum(evidence.colouring, 1)
        judged = self._judged[groups[:, 0]]
        effects = effects._replace(size=effects.size * judged)
        doubts = np.sqrt(np.outer(noise, effects.variance)) * judged

        spread = checks.spread_of(share.outputs / scales[own])
        r_squared = 1 - evidence.residual[own] / spread
        held_out = 1 - evidence.held_out[own] / spread

        marks = np.zeros(self._signals, np.uint64)
        marks[self._own_inputs] = self._mark_spikes(evidence, model)
        marks[self._own_inputs.start + groups[:, 0]] |= _mark_inputs(effects, doubts) * judged
        marks[self._own_outputs] = self._mark_outputs(evidence, r_squared, held_out, spread)
        shares = self._shares(evidence, r_squared, inputs, model)

        units = self._weights * scales / scales.max() / sizes[groups[:, 0]]
        parts = doubts * units, effects.size * units, doubts, effects.size
        norms = [hypot(*part.ravel().tolist()) for part in parts]
        findings, uncertainty = yield from self._agree(marks, shares, norms)
        unchecked = checks.not_made(method.layout, share.features.lags)
        if not method.exact_statistics:
            return Quality(findings, unchecked, uncertainty, r_squared, None, None)
        errors = np.sqrt(np.outer(evidence.variance, self._inflation())) * scales / sizes
        return Quality(findings, unchecked, uncertainty, r_squared, held_out, errors)

    def _groups(self) -> Array:
        """For each input signal, the rows of U_i that hold it and its lags."""
        problem = self.method.problem
        if not any(problem.driving_counts):
            return np.arange(len(problem.inputs))[:, None]
        return np.arange(problem.driving_counts[problem.agent]).reshape(problem.lags + 1, -1).T

    def _shares(self, evidence: Evidence, r_squared: Array, inputs: Array, model: Array) -> Array:
        """Five figures for each output.

        What an offset, dynamics and a change would explain, over the residual. The residual over
        what the model explains. With lags, what the agent's inputs explain, over the residual.
        """
        method, problem = self.method, self.method.problem
        shares = np.zeros((SHARES, method.rows))
        residual = np.where(evidence.residual > 0, evidence.residual, 1)
        seen = problem.own_rows if method.exact_statistics else slice(None)
        gains = np.array([evidence.offset, evidence.dynamics, evidence.change])
        shares[:3, seen] = (gains / residual)[:, seen]
        shares[0] *= problem.features == "raw"
        noise_to_signal = checks.noise_to_signal(r_squared).clip(1 / ONE, ONE)
        shares[3, problem.own_rows] = 2 ** np.round(np.log2(noise_to_signal))
        if problem.lags:
            driving = problem.driving_counts[problem.agent]
            own, rows = model[:, :driving], inputs[:driving]
            shares[4] = np.sum(own @ (rows @ rows.T) * own, axis=1) / residual
        return shares

    def _mark_spikes(self, evidence: Evidence, model: Array) -> Array:
        """A true spike in an input shows in the outputs.

        A false one, with a share f of the input's variance, bends the model until the spike moves
        them by at most 1 - f of the residual.
        """
        share = self.share
        driving = len(share.inputs) - share.own_past
        own, gram = model[:, :driving], share.spike_gram[:driving, :driving]
        moved = np.sum(own @ gram * own, axis=1) / np.maximum(evidence.residual, 1e-300)
        spikes = share.spikes[: len(share.inputs)]
        false = (spikes > INPUT_SPIKES) & (
            moved.max() < 2 * (1 - spikes) + SIGNIFICANT / len(share.ticks)
        )
        false[driving // (share.features.lags + 1) :] = False
        return _mark(Cause.OUTLIERS, false)

    def _mark_outputs(
        self, evidence: Evidence, r_squared: Array, held_out: Array, spread: Array
    ) -> Array:
        method, share, own = self.method, self.share, self.method.problem.own_rows
        spikes, left = share.spikes[len(share.inputs) :], 1 - r_squared
        material = spikes > (LAGGED_SPIKES if share.features.lags else OUTPUT_SPIKES)
        unexplained = (left > 0.3 * spikes) & (spikes > 0.3 * left * bool(share.features.lags))
        has_changed = checks.fails_held_out(
            r_squared, held_out, evidence.in_one_fold[own], self._inputs, len(share.ticks)
        )
        marks = (
            _mark(Cause.NO_SPARE_SAMPLES, np.isnan(evidence.variance[own]))
            | _mark(Cause.OFFSET, (r_squared < -MATERIAL) & (share.features.kind == "raw"))
            | _mark(Cause.OUTLIERS, material & unexplained)
            | _mark(Cause.HELD_OUT, has_changed)
        )
        if share.own_past:
            scales = method.scales[own]
            feedback = method.model()[own, -share.own_past :].reshape(len(scales), -1, len(scales))
            feedback = feedback * scales / np.where(scales > 0, scales, 1)[:, None, None]
            fails = checks.fails_free_run(
                feedback, evidence.spectrum[own], method.layout, r_squared, spread
            )
            marks |= _mark(Cause.FREE_RUN, fails)
        return marks

    def _agree(
        self, marks: Array, shares: Array, norms: Sequence[float]
    ) -> Generator[Turn, Sequence[Array], tuple[dict[Cause, list[int]], float]]:
        method = self.method
        fixed = np.rint(np.clip(shares.ravel(), 0, ONE) * ONE).astype(np.uint64)
        totals = [wide.square(norm, method.problem.masks) for norm in norms]
        words = np.concatenate([marks, fixed, *totals])
        answer = yield from self._sum(words, self._judge, self._signals + 1)
        agreed = answer[:-1].clip(0, ONE).astype(int)
        findings = {it: np.flatnonzero(agreed >> it.value & 1).tolist() for it in Cause}
        uncertainty = inf if findings[Cause.NO_SPARE_SAMPLES] else float(answer[-1])
        return {cause: found for cause, found in findings.items() if found}, uncertainty

    def _judge(self, words: Array) -> Array:
        marks, fixed, totals = np.split(words, [self._signals, -TOTALS * wide.LIMBS])
        *gains, noise_to_signal, driven = fixed.reshape(SHARES, -1) / ONE
        explained = 1 / noise_to_signal.clip(1 / ONE)
        # Past outputs explain nearly all of a slow system, so with lags the inputs alone count.
        by_inputs = np.minimum(explained, driven) if self.share.features.lags else explained
        limits = {
            Cause.OFFSET: MATERIAL * explained,
            Cause.DYNAMICS: MATERIAL * by_inputs,
            Cause.HELD_OUT: MATERIAL_CHANGE * by_inputs,
        }
        for gain, (cause, limit) in zip(gains, limits.items(), strict=True):
            marks[self._inputs :] |= _mark(cause, np.minimum(gain, 1) > limit)
        in_units, standardised = (wide.ratio(*pair) for pair in totals.reshape(2, 2, -1))
        if max(in_units, standardised) <= MOST_UNCERTAINTY:
            marks &= ~(_mark(Cause.COLLINEAR, np.True_) | _mark(Cause.EXCITATION, np.True_))
        return np.append(marks, in_units)


def _mark_inputs(effects: Effects, doubts: Array) -> Array:
    """The root drops the first two marks unless the model as a whole is uncertain."""
    doubt, size = np.linalg.norm([doubts, effects.size], axis=1)
    vague, collinear = doubt >= 0.5 * MOST_UNCERTAINTY * size, effects.inflation > COLLINEAR
    return (
        _mark(Cause.COLLINEAR, vague & collinear)
        | _mark(Cause.EXCITATION, vague & ~collinear)
        | _mark(Cause.RIDGE, effects.of_the_ridge > MOST_RIDGE)
    )


def _mark(cause: Cause, where: Array | np.bool_) -> Array:
    return np.asarray(where, np.uint64) << np.uint64(cause.value)
