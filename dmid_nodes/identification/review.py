"""After a fit, the agents judge its model together, in one more masked sum.

Each scores its own signals against the method's evidence. The root of the tree reads the totals
and sends one verdict down. docs/models.md gives the tests and their limits.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from math import hypot, inf, sqrt

import numpy as np

from dmid_nodes.identification import wide
from dmid_nodes.identification.bands import layout_of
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
# A missing term counts from this share of what the model explains.
MATERIAL = 0.05
# Variance inflation factors from which inputs move together: in a model, and in a failed fit.
COLLINEAR, DEGENERATE = 8.0, 4.0
# Outliers count from these shares of a signal's variance. Lags make a model far more sensitive.
INPUT_SPIKES, OUTPUT_SPIKES, LAGGED_SPIKES = 0.4, 0.05, 0.002
# Shares travel in fixed point.
ONE = 2**20
TOTALS = 4


class Review:
    """A method, and then the review of its model."""

    def __init__(self, method: Method, share: Share) -> None:
        self.method, self.share = method, share
        self.quality: Quality | None = None
        self.first_round = inf
        """The first that is not the method's."""
        problem = method.problem
        self._inputs = sum(problem.input_counts)
        self._signals = self._inputs + method.rows
        first, rows = sum(problem.input_counts[: problem.agent]), problem.own_rows
        self._own_inputs = slice(first, first + len(share.inputs))
        self._own_outputs = slice(self._inputs + rows.start, self._inputs + rows.stop)

    def run(self) -> Conversation:
        verdict = yield from self.method.run()
        if verdict.status == Status.CONVERGED:
            self.quality = yield from self._review()
        elif verdict.status == Status.UNDETERMINED and not verdict.culprits:
            marks = np.zeros(self._signals, np.uint64)
            marks[self._own_inputs] = _mark(Cause.COLLINEAR, self._inflation() > DEGENERATE)
            findings, _ = yield from self._agree(marks, np.zeros((3, self.method.rows)), [1, 1] * 2)
            return verdict._replace(collinear=tuple(findings.get(Cause.COLLINEAR, ())))
        return verdict

    def accepts(self, round_: int, payload: Array) -> bool:
        method, is_words = self.method, payload.dtype == np.uint64
        if round_ in method.sizes:
            return is_words and payload.size == method.sizes[round_]
        # A neighbour may be a round ahead, in a sum that this agent has yet to begin.
        is_early = round_ > method.round and is_words and payload.size in self._upward_sizes
        return is_early or method.accepts(round_, payload)

    @property
    def _upward_sizes(self) -> tuple[int, ...]:
        return (self._signals + 3 * self.method.rows + TOTALS * wide.LIMBS,)

    def model(self) -> Array:
        return self.method.model()

    def _sum(self, words: Array, at_root: Callable[[Array], Array], answers: int) -> Talk:
        self.first_round = min(self.first_round, self.method.round)
        return sum_over_tree(self.method, words, at_root, answers)

    def _inflation(self) -> Array:
        return np.diag(self.method.inflation())

    def _review(self) -> Generator[Turn, Sequence[Array], Quality]:
        method, share, own = self.method, self.share, self.method.problem.own_rows
        evidence = method.evidence()
        sizes = root_mean_square(method.problem.inputs) * sqrt(method.samples)
        scales = np.where(method.scales > 0, method.scales, 1)[:, None]
        # In these units each input has a norm of 1, and each output is near 1.
        effects = method.model() / scales * sizes
        errors = np.sqrt(np.outer(evidence.variance, self._inflation()))
        doubts = np.nan_to_num(errors) * np.sqrt(np.maximum(evidence.colouring, 1))[:, None]

        outputs = share.outputs / scales[own]
        spread = np.sum((outputs - outputs.mean(axis=1, keepdims=True)) ** 2, axis=1)
        spread[spread == 0] = np.nan
        r_squared = 1 - evidence.residual[own] / spread
        held_out = 1 - evidence.held_out[own] / spread

        marks = np.zeros(self._signals, np.uint64)
        marks[self._own_inputs] = self._mark_inputs(evidence, effects, doubts)
        marks[self._own_outputs] = self._mark_outputs(evidence, r_squared, held_out, spread)
        shares = np.zeros((3, method.rows))
        seen = slice(own.start, own.stop) if method.exact_statistics else slice(None)
        gains = np.array([evidence.offset, evidence.dynamics])
        shares[:2, seen] = (gains / np.where(evidence.residual > 0, evidence.residual, 1))[:, seen]
        shares[0] *= share.features.kind == "raw"
        noise_to_signal = np.nan_to_num((1 - r_squared) / np.maximum(r_squared, MATERIAL))
        shares[2, own] = 2 ** np.round(np.log2(noise_to_signal.clip(1 / ONE, ONE)))

        driving = slice(0, len(share.inputs) - share.own_past)
        units = scales / scales.max() / sizes
        parts = doubts * units, effects * units, doubts[:, driving], effects[:, driving]
        norms = [hypot(*part.ravel().tolist()) for part in parts]
        findings, uncertainty = yield from self._agree(marks, shares, norms)
        if not method.exact_statistics:
            return Quality(findings, uncertainty, r_squared, None, None)
        return Quality(findings, uncertainty, r_squared, held_out, errors * scales / sizes)

    def _mark_inputs(self, evidence: Evidence, effects: Array, doubts: Array) -> Array:
        """The root drops the first two marks unless the model as a whole is uncertain."""
        share = self.share
        vague = np.linalg.norm(doubts, axis=0) >= 0.5 * MOST_UNCERTAINTY * np.linalg.norm(
            effects, axis=0
        )
        collinear = self._inflation() > COLLINEAR
        # A true spike in an input shows in the outputs. A false one, with a share f of the input's
        # variance, bends the model until the spike moves them by at most 1 - f of the residual.
        driving = len(share.inputs) - share.own_past
        own, gram = effects[:, :driving], share.spike_gram[:driving, :driving]
        moved = np.sum(own @ gram * own, axis=1) / np.maximum(evidence.residual, 1e-300)
        spikes = share.spikes[: len(share.inputs)]
        false = (spikes > INPUT_SPIKES) & (
            moved.max() < 2 * (1 - spikes) + SIGNIFICANT / len(share.ticks)
        )
        false[driving // (share.features.lags + 1) :] = False
        return (
            _mark(Cause.COLLINEAR, vague & collinear)
            | _mark(Cause.EXCITATION, vague & ~collinear)
            | _mark(Cause.OUTLIERS, false)
        )

    def _mark_outputs(
        self, evidence: Evidence, r_squared: Array, held_out: Array, spread: Array
    ) -> Array:
        share, own = self.share, self.method.problem.own_rows
        spikes, left = share.spikes[len(share.inputs) :], 1 - r_squared
        material = spikes > (LAGGED_SPIKES if share.features.lags else OUTPUT_SPIKES)
        unexplained = (left > 0.3 * spikes) & (spikes > 0.3 * left * bool(share.features.lags))
        # A fit with few samples to spare is expected to do this much worse on others.
        load = min(self._inputs / len(share.ticks), 0.79)
        is_surprising = 1 - held_out > 3 * left / (1 - load) / (1 - load / 0.8)
        marks = (
            _mark(Cause.NO_SPARE_SAMPLES, np.isnan(evidence.variance[own]))
            | _mark(Cause.OFFSET, (r_squared < -MATERIAL) & (share.features.kind == "raw"))
            | _mark(Cause.OUTLIERS, material & unexplained)
            | _mark(Cause.HELD_OUT, (held_out < 0) & (r_squared > 0.5) & is_surprising)
        )
        if share.own_past:
            free = 1 - self._free_run_error(evidence.spectrum[own]) / spread
            marks |= _mark(Cause.FREE_RUN, (free < 0.3) & (r_squared > 0.9))
        return marks

    def _free_run_error(self, spectrum: Array) -> Array:
        """The residual, as the agent's own past outputs would pass it on and on."""
        share, own = self.share, self.method.problem.own_rows
        scales = self.method.scales[own]
        count, samples = len(scales), share.inputs.shape[1]
        feedback = self.method.model()[own, -share.own_past :].reshape(count, -1, count)
        feedback = feedback * scales / np.where(scales > 0, scales, 1)[:, None, None]
        edges = layout_of(samples).edges
        grid = np.geomspace(np.pi / samples, np.pi, 200)
        delays = np.exp(-1j * np.outer(grid, np.arange(1, share.features.lags + 1)))
        gains = np.abs(np.linalg.pinv(np.eye(count) - np.einsum("wk,ikj->wij", delays, feedback)))
        powers = spectrum[:, np.searchsorted(edges[1:-1], grid)]
        return samples * np.einsum("wij,jw,w->i", gains**2, powers, np.gradient(grid) / np.pi)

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
        offset, dynamics, noise_to_signal = fixed.reshape(3, -1) / ONE
        for cause, gain in ((Cause.OFFSET, offset), (Cause.DYNAMICS, dynamics)):
            marks[self._inputs :] |= _mark(cause, np.minimum(gain, 1) * noise_to_signal > MATERIAL)
        in_units, standardised = (wide.ratio(*pair) for pair in totals.reshape(2, 2, -1))
        if max(in_units, standardised) <= MOST_UNCERTAINTY:
            marks &= ~(_mark(Cause.COLLINEAR, np.True_) | _mark(Cause.EXCITATION, np.True_))
        return np.append(marks, in_units)


def _mark(cause: Cause, where: Array | np.bool_) -> Array:
    return np.asarray(where, np.uint64) << np.uint64(cause.value)
