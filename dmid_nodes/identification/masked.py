"""`masked`: exact least squares from one masked sum over a spanning tree.

Agent i whitens its inputs to Q_i and draws secrets G_i and X_i(0). The tree sums

    V = sum_i G_i Q_i        R = sum_i (X_i(0) Q_i - Y_i)

under pairwise masks. The root alone sees V and R. It sends C = R V^+ back down, and
X_i = X_i(0) - C G_i. Where rounding would show, a second sum of the residual refines that.
"""

from __future__ import annotations

from math import inf, sqrt

import numpy as np

from dmid_nodes.identification.evidence import Evidence, weigh
from dmid_nodes.identification.masks import secret_normal
from dmid_nodes.identification.method import (
    RANK_TOLERANCE,
    Array,
    Conversation,
    Method,
    Options,
    Problem,
    Status,
    Verdict,
)
from dmid_nodes.identification.tree import sum_over_tree

# Extra rows of G keep it well conditioned.
SPARE_ROWS = 8
START_SIZE = 1000.0
REFINE_ABOVE = 1e-8
ROUNDING = 1e-15
# The team's input sizes are counted in this many bins, each a factor of 4 wide.
SIZE_BINS = 128


def row_limit(inputs: int) -> float:
    """The longest row that a secret may have. About one Gaussian row in a million is cut to it."""
    return sqrt(inputs) + 4


def to_fixed(values: Array, bound: float) -> Array:
    """Words modulo 2^64. A term may wrap; the sum is exact while it stays within +-2 `bound`."""
    turns = values.ravel() * (0.25 / _power_above(bound))
    wrapped = np.rint((turns - np.rint(turns)) * 2.0**64)
    wrapped[wrapped == 2.0**63] = -(2.0**63)
    return wrapped.astype(np.int64).view(np.uint64)


def from_fixed(words: Array, bound: float) -> Array:
    return words.view(np.int64) * (_power_above(bound) * 2.0**-62)


def _power_above(bound: float) -> float:
    """Scaling by a power of two is exact."""
    return float(2.0 ** np.ceil(np.log2(bound)))


class Masked(Method):
    """Rounds 0 and 2 go up the tree as words; rounds 1 and 3 come down as floats."""

    exact_statistics = True

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        assert problem.masks is not None
        self._masks = problem.masks
        graph = problem.graph
        self._basis, self._outputs = map(self.layout.transform, (self.basis, self.outputs))
        self._inputs = sum(problem.input_counts)
        self._mixed = self._inputs + SPARE_ROWS
        self._start_size = _power_above(START_SIZE * sqrt(self.samples / self._inputs))
        # Columns of Q_i are no longer than 1, so no entry of the sum can pass this, in any units.
        self._bound = sum(row_limit(count) for count in problem.input_counts if count)
        self._bound += sqrt(self.samples) / self._start_size
        self._notes = self.rows + graph.size
        self._answer_parts = (
            self.rows * self._mixed,
            self._mixed * self._inputs,
            Evidence.size(self.rows, self.layout),
            self.rows,
            graph.size,
            2,
        )
        self._x = np.zeros((self.rows, len(self.basis)))
        self._pseudoinverse = np.zeros(0)
        self.secrets = np.zeros(0)
        """G_i above X_i(0)."""
        self.team_sum: Array | None = None
        """V above R, at the root: all that the method discloses to anyone."""

    def model(self) -> Array:
        return self.scales[:, None] * (self._x @ self.whitener)

    def evidence(self) -> Evidence:
        return self._evidence

    def inflation(self) -> Array:
        return self._root.T @ self._root

    def accepts(self, round_: int, payload: Array) -> bool:
        correction = self.rows * self._mixed
        sizes = (
            (self._mixed + self.rows) * self.samples + self._notes + SIZE_BINS,
            sum(self._answer_parts),
            self.rows * self.samples,
            correction,
        )
        kind = np.float64 if round_ % 2 else np.uint64
        return round_ < len(sizes) and payload.size == sizes[round_] and payload.dtype == kind

    def run(self) -> Conversation:
        secrets = secret_normal(self._mixed + self.rows, len(self.basis))
        limit = row_limit(len(self.basis))
        secrets *= limit / np.maximum(np.linalg.norm(secrets, axis=1, keepdims=True), limit)
        self.secrets = secrets
        mixer, start = np.split(secrets, [self._mixed])

        answer = yield from sum_over_tree(self, self._first_term(secrets), self._solve)
        correction, root, statistics, exponents, deficient, (condition, spread) = np.split(
            answer, np.cumsum(self._answer_parts[:-1])
        )
        self._evidence = Evidence.unpacked(np.where(statistics < 0, np.nan, statistics), self.rows)
        self._root = root.reshape(self._mixed, -1).T @ mixer @ self.unit_whitener
        self.learn_exponents(exponents)
        self._x = self._start_size * (start - correction.reshape(self.rows, -1) @ mixer)
        if deficient.any() or condition * RANK_TOLERANCE >= 1:
            return Verdict(Status.UNDETERMINED, inf, tuple(np.flatnonzero(deficient).tolist()))

        error = condition * ROUNDING * START_SIZE
        if error * spread > min(REFINE_ABOVE, self.options.tolerance):
            residual = self._x @ self._basis
            residual[self.problem.own_rows] -= self._outputs
            answer = yield from sum_over_tree(
                self, to_fixed(residual, sqrt(self.samples)), self._refine
            )
            self._x -= answer.reshape(self.rows, -1) @ mixer
            error = condition * ROUNDING
        self.error = float(error)
        precise = error <= self.options.tolerance
        return Verdict(Status.CONVERGED if precise else Status.IMPRECISE, self.error)

    def _first_term(self, secrets: Array) -> Array:
        term = secrets @ self._basis
        term[self._mixed :][self.problem.own_rows] -= self._outputs / self._start_size
        flags = np.zeros(self.problem.graph.size)
        flags[self.problem.agent] = self.deficient
        sizes = np.frexp(np.abs(self.whitener).max(axis=0, initial=0))[1] // 2 + SIZE_BINS // 2
        histogram = np.bincount(sizes.clip(0, SIZE_BINS - 1), minlength=SIZE_BINS)
        notes = np.concatenate([self.exponents, flags, histogram]).astype(np.uint64)
        return np.concatenate([to_fixed(term, self._bound), notes])

    def _solve(self, words: Array) -> Array:
        total, notes, histogram = np.split(words, [-self._notes - SIZE_BINS, -SIZE_BINS])
        self.team_sum = from_fixed(total, self._bound).reshape(-1, self.samples)
        mixture, residual = np.split(self.team_sum, [self._mixed])
        left, singular, right = np.linalg.svd(mixture, full_matrices=False)
        rank = min(self._inputs, int(np.sum(singular > RANK_TOLERANCE * singular[0])))
        left, basis = left[:, :rank], right[:rank]
        root = left / singular[:rank]
        self._pseudoinverse = basis.T @ root.T
        condition = singular[0] / singular[rank - 1] if rank == self._inputs else 2 / RANK_TOLERANCE
        if rank < self._inputs:
            # What V does not span shows each agent which of its inputs are to blame.
            root = 1e3 * secret_normal(self._mixed, self._inputs)
            root -= left @ (left.T @ root)
        errors = self._start_size * (residual - residual @ basis.T @ basis)
        (ones,) = self.layout.transform(self.ones)
        evidence = weigh(basis, errors, ones, self.layout, others=0, centred=self.problem.centred)
        # Going back to the data's units magnifies rounding error by the spread of input sizes.
        spread = 4.0 ** np.ptp(np.flatnonzero(histogram))
        correction = residual @ self._pseudoinverse
        statistics = np.nan_to_num(evidence.packed(), nan=-1)
        return np.concatenate(
            [correction.ravel(), root.ravel(), statistics, notes, [condition, spread]]
        )

    def _refine(self, words: Array) -> Array:
        residual = from_fixed(words, sqrt(self.samples)).reshape(self.rows, -1)
        return (residual @ self._pseudoinverse).ravel()
