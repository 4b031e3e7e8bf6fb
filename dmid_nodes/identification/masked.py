"""`masked`: exact least squares from one masked sum, by a solver that sees no sample.

Agent i whitens its inputs to Q_i and draws secrets G_i and X_i(0). The tree sums

    V = sum_i G_i Q_i        R = sum_i (X_i(0) Q_i - Y_i)

under pairwise masks, but stops one step short: two mixers each hold a share of the sum. Both turn
time by a secret orthogonal O, and a third agent, the solver, gets V O and R O. It sends C = R V^+
back, and X_i = X_i(0) - C G_i. Where rounding would show, a second sum of the residual refines it.
O turns within cells of time and frequency, which the solver names first: see exposure.py.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from math import inf, sqrt

import numpy as np

from dmid_nodes.identification.bands import Layout, layout_of
from dmid_nodes.identification.evidence import Evidence, weigh
from dmid_nodes.identification.exposure import outputs_are_too_slow, safe_layout
from dmid_nodes.identification.fixed_point import (
    fixed_scale,
    from_fixed,
    power_above,
    rounded,
    to_fixed,
)
from dmid_nodes.identification.masks import PIECE, secret_normal
from dmid_nodes.identification.method import (
    RANK_TOLERANCE,
    Array,
    Conversation,
    Method,
    Options,
    Problem,
    Status,
    Turn,
    Verdict,
)
from dmid_nodes.identification.mixing import GAIN_BITS, mix
from dmid_nodes.identification.roles import Roles
from dmid_nodes.identification.tree import Talk, header_size, spread

# Extra rows of G keep it well conditioned.
SPARE_ROWS = 8
START_SIZE = 1000.0
REFINE_ABOVE = 1e-8
SAFETY = 2.0
"""With unlucky secrets, the true error has been 1.6 times the estimate."""
ROUNDING = 1e-15
GRAM_ABOVE = 1e-6
# The team's input sizes are counted in this many bins, each a factor of 4 wide.
SIZE_BINS = 128
KEPT_WORDS = 2**20


def row_limit(inputs: int) -> float:
    """The longest row that a secret may have. About one Gaussian row in a million is cut to it."""
    return sqrt(inputs) + 4


def _orthonormal(rows: Array, most: int) -> tuple[Array, Array, Array]:
    """Up to `most` orthonormal rows Q that span these, F with F' rows = Q, singular values."""
    squares, left = np.linalg.eigh(rows @ rows.T)
    squares, left = squares[::-1][:most], left[:, ::-1][:, :most]
    if squares[-1] > GRAM_ABOVE * squares[0]:
        # Two passes over Gram matrices are as exact as an SVD here, and ten times as quick.
        root = left / np.sqrt(squares)
        basis = root.T @ rows
        again = np.linalg.inv(np.linalg.cholesky(basis @ basis.T))
        return again @ basis, root @ again.T, np.sqrt(squares)
    right, singular, left = (it.T for it in np.linalg.svd(rows.T, full_matrices=False))
    rank = min(most, int(np.sum(singular > RANK_TOLERANCE * singular[0])))
    return right[:rank], left[:, :rank] / singular[:rank], singular


class Masked(Method):
    """A sum takes three rounds: up the tree, from its top to the solver, and back to all.

    In a message, a row is one sample of all signals. Notes on sizes follow the rows, unmixed.
    """

    exact_statistics = True

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        assert problem.masks is not None
        self._masks = problem.masks
        self._roles = Roles.of(problem.graph, problem.input_counts, problem.output_counts)
        self._inputs = sum(problem.input_counts)
        self._mixed = self._inputs + SPARE_ROWS
        self._width = self._mixed + self.rows
        # Only raw features can lack an offset, so the signals' means go along only with those.
        self._means = self._width * (problem.features == "raw")
        self._notes = self._means + self.rows + problem.graph.size + SIZE_BINS
        # The first rows of V leave past outputs out, for the test of dynamics.
        self._driving = sum(problem.driving_counts)
        self._driven = self._driving + SPARE_ROWS // 2 if problem.lags else 0
        self.first_sum = int(self._roles.mixer is not None)
        """Its first round. With mixers, a round that names the cells comes before."""
        self.sizes[self.first_sum] = self.samples * self._width + self._notes
        self.start_size = power_above(START_SIZE * sqrt(self.samples / self._inputs))
        # No row of the sum is longer than this, in any units and however time is turned.
        self._bound = sum(row_limit(count) for count in problem.input_counts if count)
        self._bound += sqrt(self.samples) / self.start_size
        self._x = np.zeros((self.rows, len(self.basis)))
        self._factors, self._turns_apart = (np.zeros(0), np.zeros(0)), False
        self.secrets = np.zeros(0)
        """G_i above X_i(0)."""
        self.team_sum: Array | None = None
        """V O above R O, at the solver: all that the method discloses to anyone."""
        self.held_share: Array | None = None
        """At a mixer: the start of its share of the first sum."""

    def model(self) -> Array:
        return self.scales[:, None] * (self._x @ self.whitener)

    def evidence(self) -> Evidence:
        return self._evidence

    def inflation(self) -> Array:
        return self._root.T @ self._root

    def accepts(self, round_: int, payload: Array) -> bool:
        """Only the second sum can come early."""
        return (
            round_ > self.round
            and payload.dtype == np.uint64
            and payload.size == self.rows * self.samples
        )

    def run(self) -> Conversation:
        if self.first_sum:
            yield from self._agree_on_cells()
        self._basis, self._outputs = map(self.layout.transform, (self.basis, self.outputs))
        self._cells = [cell for fold in self.layout.cells for cell in fold]
        self._cells += [slice(-self.problem.penalties, None)] if self.problem.penalties else []

        secrets = secret_normal(self._width, len(self.basis))
        if self._driven:
            driving = self.driving
            secrets[: self._driven] = secrets[: self._driven] @ driving.T @ driving
        limit = row_limit(len(self.basis))
        secrets *= limit / np.maximum(np.linalg.norm(secrets, axis=1, keepdims=True), limit)
        self.secrets = secrets
        mixer, start = np.split(secrets, [self._mixed])

        statistics_size = Evidence.size(self.rows, self.layout)
        parts = [self.rows * self._mixed, self._mixed * self._inputs, statistics_size]
        parts += [self.rows, self.problem.graph.size, 2]
        answer = yield from self._blind_sum(self._first_term, self._width, self._solve, sum(parts))
        correction, root, statistics, exponents, deficient, (error, refines) = np.split(
            answer, np.cumsum(parts[:-1])
        )
        self._evidence = Evidence.unpacked(np.where(statistics < 0, np.nan, statistics), self.rows)
        self._root = root.reshape(self._mixed, -1).T @ mixer @ self.unit_whitener
        self.learn_exponents(exponents.copy())
        self._x = self.start_size * (start - correction.reshape(self.rows, -1) @ mixer)
        if deficient.any() or error == inf:
            return Verdict(Status.UNDETERMINED, inf, tuple(np.flatnonzero(deficient).tolist()))

        del answer, correction, root, statistics, exponents, deficient
        if refines:
            answer = yield from self._blind_sum(
                self._second_term, self.rows, self._refine, parts[0]
            )
            self._x -= answer.reshape(self.rows, -1) @ mixer
        self.error = float(error)
        precise = error <= self.options.tolerance
        return Verdict(Status.CONVERGED if precise else Status.IMPRECISE, self.error)

    def residual_power(self, layout: Layout) -> Talk:
        """One more sum. Each output gets a turn of its own, so only its power in a band shows."""
        self._basis, self._outputs = map(layout.transform, (self.basis, self.outputs))
        self._cells, self._turns_apart = list(layout.cells[0]), True

        def solve(words: Array) -> Array:
            residual = from_fixed(words, sqrt(self.samples)).reshape(self.samples, -1).T
            return layout.mean_squares(residual).ravel()

        size = self.rows * layout.bands
        answer = yield from self._blind_sum(self._second_term, self.rows, solve, size)
        return answer.reshape(self.rows, -1)

    def _agree_on_cells(self) -> Generator[Turn, Sequence[Array], None]:
        """Only the solver can tell what its own signals would uncover."""
        problem, word = self.problem, None
        samples = self.samples - problem.penalties
        self.sizes[self.round] = header_size(problem.graph) + 3
        if problem.agent == self._roles.solver:
            known = np.vstack([self.basis, self.outputs])[:, :samples]
            layout = safe_layout(known, problem.last_use)
            is_slow = outputs_are_too_slow(*np.split(known, [len(self.basis)]))
            word = np.array([len(layout.cells), layout.bands, is_slow], float)
        word = np.nan_to_num((yield from spread(self, self._roles.solver, word)))
        self.layout = layout_of(samples, *word[:2].clip(1, 64).astype(int).tolist())
        self.has_slow_solver = bool(word[2])

    def _term(
        self, weights: Array, own: Array, bound: float, notes: Array, parts: Sequence[Array]
    ) -> Array:
        """`weights` on the agent's basis and `own` on its outputs, plus its masks and `parts`.

        It is made in one pass, in pieces that fit the processor's cache.
        """
        signals, weights = np.vstack([self._basis, self._outputs]).T, np.hstack([weights, own]).T
        width = weights.shape[1]
        step, others = max(PIECE // width, 1), list(parts)
        # Fresh memory costs more than the arithmetic, so a part that nobody else holds is reused.
        is_reused = bool(others) and others[0].flags.writeable
        words = (
            others.pop(0) if is_reused else np.zeros(self.samples * width + len(notes), np.uint64)
        )
        weights = weights * fixed_scale(bound)
        may_wrap = not np.abs(signals).max(axis=0) @ np.abs(weights).max(axis=1) < 2.0**62

        def add(span: slice, piece: Array) -> None:
            self._masks.add_to(piece)
            for part in others:
                piece += part[span]
            words[span] += piece

        for first in range(0, self.samples, step):
            scaled = (signals[first : first + step] @ weights).ravel()
            span = slice(first * width, first * width + scaled.size)
            add(span, rounded(scaled, may_wrap=may_wrap))
        add(slice(span.stop, None), notes.astype(np.uint64))
        return words

    def _first_term(self, parts: Sequence[Array]) -> Array:
        problem, first_own = self.problem, self._mixed + self.problem.own_rows.start
        own = -np.eye(self._width, len(self.outputs), -first_own) / self.start_size
        means = self.secrets @ self.along_a_constant(self.basis)
        means += own @ self.along_a_constant(self.outputs)
        flags = np.zeros(problem.graph.size)
        flags[problem.agent] = self.deficient
        sizes = np.frexp(np.abs(self.whitener).max(axis=0, initial=0))[1] // 2 + SIZE_BINS // 2
        histogram = np.bincount(sizes.clip(0, SIZE_BINS - 1), minlength=SIZE_BINS)
        counts = np.concatenate([self.exponents, flags, histogram]).astype(np.uint64)
        notes = np.concatenate([to_fixed(means[: self._means], self._bound), counts])
        return self._term(self.secrets, own, self._bound, notes, parts)

    def _second_term(self, parts: Sequence[Array]) -> Array:
        own = -np.eye(self.rows, len(self.outputs), -self.problem.own_rows.start)
        return self._term(self._x, own, sqrt(self.samples), np.zeros(0), parts)

    def _blind_sum(
        self,
        term: Callable[[Sequence[Array]], Array],
        width: int,
        solve: Callable[[Array], Array],
        answers: int,
    ) -> Talk:
        agent, graph, masks = self.problem.agent, self.problem.graph, self._masks
        (top, mixer, solver), first = self._roles, self.round
        size = self.samples * width + self._notes * (first == self.first_sum)
        self.sizes |= {
            first: size,
            first + 1: size,
            first + 2: header_size(graph) + answers,
        }
        children = graph.children(agent)
        parts = dict(zip(children, (yield Turn(first, None, children)), strict=True))
        mixed_share = parts.pop(mixer) if agent == top and mixer is not None else None
        words = term(list(parts.values()))
        parts.clear()

        if mixer is None and agent == top:
            words[: width * self.samples] <<= np.uint64(GAIN_BITS)
        elif mixer is not None and agent in (top, mixer):
            other = top + mixer - agent
            self.held_share = (
                words[:KEPT_WORDS].copy() if self.held_share is None else self.held_share
            )
            rows = words[: width * self.samples].reshape(-1, width)
            for place, part in enumerate(np.hsplit(rows, width if self._turns_apart else 1)):
                name = f"turn {place}" if self._turns_apart else "turn"
                mix(part, self._cells, masks.stream(other, name))
            # Each hides its share from the solver, and the solver's part from the other mixer.
            masks.stream(other, f"share {first}").add_to(words, sign=1 if agent == top else -1)
            masks.stream(solver, f"sum {first}").add_to(words)
        if mixed_share is not None:
            words += mixed_share
        if agent != solver or agent != top:
            reader = solver if agent == top else graph.spanning_tree[agent]
            outgoing = [Turn(first + (agent == top), words, (), reader)]
            del words, mixed_share
            yield outgoing.pop()

        self.round = first + 1
        if agent == solver and mixer is not None:
            words = (yield Turn(self.round, None, (top,)))[0]
            words = words if words.flags.writeable else words.copy()
            for other in (top, mixer):
                masks.stream(other, f"sum {first}").add_to(words, sign=-1)
        answer = solve(words) if agent == solver else None
        self.round = first + 2
        return (yield from spread(self, solver, answer))

    def _solve(self, words: Array) -> Array:
        total, means, notes, histogram = np.split(
            words, [-self._notes, self._means - self._notes, -SIZE_BINS]
        )
        self.team_sum = from_fixed(total, self._bound).reshape(self.samples, -1).T
        mixture, residual = np.split(self.team_sum, [self._mixed])
        basis, root, singular = _orthonormal(mixture, self._inputs)
        rank = len(basis)
        self._factors = basis.T, root.T
        along = residual @ basis.T
        correction, errors = along @ root.T, along @ basis
        np.subtract(residual, errors, out=errors)
        errors *= self.start_size
        evidence = weigh(
            basis,
            errors,
            self.layout,
            means=self._unmixed(means, root, along) if self._means else None,
            driving=self._driving_in(basis, mixture),
            others=0,
            centred=self.problem.features == "centred",
        )
        if rank < self._inputs:
            # What V does not span shows each agent which of its inputs are to blame.
            left = root * singular[:rank]
            root = 1e3 * secret_normal(self._mixed, self._inputs)
            root -= left @ (left.T @ root)
        statistics = np.nan_to_num(evidence.packed(), nan=-1)
        ending = self._precision(singular, histogram) if rank == self._inputs else (inf, False)
        return np.concatenate([correction.ravel(), root.ravel(), statistics, notes, ending])

    def _unmixed(self, words: Array, root: Array, along: Array) -> tuple[Array, Array]:
        """The means of the solver's basis and of the residual, from those of V and R."""
        means = from_fixed(words << np.uint64(GAIN_BITS), self._bound)
        in_basis = means[: self._mixed] @ root
        return in_basis, self.start_size * (means[self._mixed :] - along @ in_basis)

    def _driving_in(self, basis: Array, mixture: Array) -> Array:
        if not self._driven:
            return np.eye(len(basis))
        return np.linalg.svd(mixture[: self._driven] @ basis.T)[2][: self._driving]

    def _precision(self, singular: Array, histogram: Array) -> tuple[float, bool]:
        """The error to expect, and whether that is after a second sum."""
        quantum = (
            power_above(self._bound) * 2.0 ** (GAIN_BITS - 62) * sqrt(self.problem.graph.size / 12)
        )
        error = (ROUNDING * singular[0] + quantum) / singular[self._inputs - 1]
        # Going back to the data's units magnifies rounding error by the spread of input sizes.
        spread_of_sizes = 4.0 ** np.ptp(np.flatnonzero(histogram))
        at_worst = SAFETY * error * START_SIZE * spread_of_sizes
        refines = at_worst > min(REFINE_ABOVE, self.options.tolerance)
        error *= 1 if refines else START_SIZE
        # It is published, and a finer figure would give the condition number away.
        return max(
            10 ** np.ceil(np.log10(error)), min(REFINE_ABOVE, self.options.tolerance)
        ), refines

    def _refine(self, words: Array) -> Array:
        residual = from_fixed(words, sqrt(self.samples)).reshape(self.samples, -1).T
        return (residual @ self._factors[0] @ self._factors[1]).ravel()
