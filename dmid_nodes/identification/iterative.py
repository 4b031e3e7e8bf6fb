"""What the iterative methods share: the start, the probe rows and the decision to stop.

A small step does not mean a small error. So Z_i and X_i carry probe rows: outputs whose data
are zero, started at random. Their true answer is zero, so what is left of them measures how far
the iteration has really contracted. If they come to rest elsewhere, A is not unique.

Each agent writes a few sums of squares into its row of a table that rides behind Z_i. After as
many rounds as the graph is wide all hold the same table, and so reach the same verdict.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence
from math import inf, log, log2, sqrt
from typing import NamedTuple

import numpy as np

from dmid_nodes.identification import wide
from dmid_nodes.identification.bands import Layout
from dmid_nodes.identification.evidence import Evidence, weigh
from dmid_nodes.identification.method import Array, Method, Options, Problem, Status, Turn, Verdict
from dmid_nodes.identification.tree import sum_over_tree

PROBE_ROWS = 2
# A secret start, in any one direction, as a multiple of a whole output row's norm.
START_SIZE = 8.0
# The probes sample the error; this covers an unlucky draw.
SAFETY = 4.0
# The next estimate is foreseen from this many.
FORESIGHT = 4
# Probes whose z is this much smaller than their X sit in a direction that the data do not see.
BLIND_BELOW = 1e-7
DIVERGED_ABOVE = 1e6
# In a weak direction, the fit's pace is extrapolated once it has had these checks and rounds.
FEWEST_CHECKS, PATIENT_ROUNDS = 20, 500
# Rounding error holds the probes near this level; that many checks without gain confirm it.
ROUNDING_LEVEL = 1e-11
STALLED_CHECKS = 60
# Stands in the table for anything larger, and for NaN.
HUGE = 1e150


def mask_size(agents: int) -> float:
    """Far apart on a larger circle of partners, two agents' masks tell more about each other."""
    return START_SIZE * sqrt(1 + agents / 20)


class Sums(NamedTuple):
    """A row of the table. Entries are never negative, so tables merge by their maximum."""

    probe_x: float
    probe_x_in_units: float
    probe_z: float
    travel: float
    size: float
    size_in_units: float
    deficient: float
    gain: float = 0.0
    loss: float = 0.0
    curvature: float = 0.0
    drift: float = 0.0


class IterativeMethod(Method):
    """Subclasses keep `x`: the n + PROBE_ROWS rows of X_i, in whitened coordinates."""

    weak = 0.05
    """The singular value of the whitened inputs below which the method may crawl."""
    keeps_invariant = True
    """If not, z is not the residual of x, and so says nothing about the data."""

    def __init__(self, problem: Problem, options: Options, *, scale_outputs: bool = True) -> None:
        super().__init__(problem, options, scale_outputs=scale_outputs)
        self.neighbours = problem.graph.neighbours[problem.agent]
        self.shape = (self.rows + PROBE_ROWS, self.samples)
        self.split = self.shape[0] * self.samples
        self.table = np.zeros(problem.graph.size * len(Sums._fields) + self.rows)
        self.payload_size = self.split + self.table.size
        self.x = np.zeros((self.shape[0], len(self.basis)))
        self.consensus = float(problem.graph.size)
        """The residual over the z that all agents hold once they agree."""
        self.z = np.zeros(0)
        """The data rows of z, when the fit has ended."""
        self._unit_whitener = self.unit_whitener
        self._posted = self._weakness = np.zeros(len(problem.inputs))
        self._history: list[float] = []
        self._unsent = 0.0, 0.0, 0.0
        self._errors: list[float] = []
        self._last: Sums | None = None
        self._units_factor = 1.0
        """What the error in the data's units was last found to be, over that in whitened ones."""
        self._first_x: Array | None = None
        self._first: Sums | None = None
        self._best = inf
        self._checks_since_best = 0

    def model(self) -> Array:
        return self.scales[:, None] * self.x[: self.rows].dot(self.whitener)

    def accepts(self, round_: int, payload: Array) -> bool:
        if payload.dtype == np.uint64:
            return round_ > self.round and payload.size == len(self._unsent) * wide.LIMBS
        return payload.size == self.payload_size and payload.dtype == np.float64

    def evidence(self) -> Evidence:
        """Every agent ends with the residual, and tests it against its own inputs."""
        problem, errors = self.problem, self.consensus * self.z.reshape(self.rows, -1)
        means = self.along_a_constant(self.basis), self.along_a_constant(errors)
        basis, errors = map(self.layout.transform, (self.basis, errors))
        return weigh(
            basis,
            errors,
            self.layout,
            means=means,
            driving=self.driving,
            others=sum(problem.input_counts) - len(problem.inputs),
            centred=problem.features == "centred",
        )

    def residual_power(self, layout: Layout) -> Generator[Turn, Sequence[Array], Array]:
        yield from ()
        return layout.power(self.consensus * self.z.reshape(self.rows, -1))

    def inflation(self) -> Array:
        """A lower bound: the agent's own inputs, and the weakest direction that the probes met."""
        own = self._unit_whitener.T @ self._unit_whitener
        np.fill_diagonal(own, np.maximum(np.diag(own), self._weakness))
        return own

    def start(self) -> Array:
        """Z_i for X_i = 0: -Y_i, plus the secret w(0), which are masks that cancel in the sum."""
        problem = self.problem
        z = np.zeros(self.shape)
        z[self.rows :] = _probe_start(problem.agent, problem.graph.size, self.samples)
        if problem.masks:
            z[: self.rows] = mask_size(problem.graph.size) * problem.masks.normal(
                self.rows, self.samples
            )
        z *= sqrt(self.samples)
        z[problem.own_rows] -= self.outputs
        return z

    def post(self, probe_z: Array, **more: float) -> None:
        """Starts a new table with this agent's sums for the present `x`."""
        if self._first_x is None:
            self._first_x = self.x.copy()
        data, probes = self.x[: self.rows], self.x[self.rows :]
        self._posted = np.sum(probes.dot(self._unit_whitener) ** 2, axis=0)
        self._unsent = _squares(probes), _squares(probes.dot(self.whitener)), _squares(self.model())
        # Beside the same sums in whitened units, these would tell how large the inputs are.
        in_units = (0.0, 0.0) if self.problem.masks else self._unsent[1:]
        own = Sums(
            probe_x=_squares(probes),
            probe_x_in_units=_coarse(in_units[0]),
            probe_z=_squares(probe_z),
            travel=_coarse(_squares(data - self._first_x[: self.rows])),
            size=_coarse(_squares(data)),
            size_in_units=_coarse(in_units[1]),
            deficient=self.deficient,
            **more,
        )
        self.table[:] = 0
        self._agent_rows()[self.problem.agent] = [it if it < HUGE else HUGE for it in own]
        self.table[-self.rows :] = self.exponents

    def collect(self) -> Sums:
        """The team's sums, once the table has crossed the graph."""
        if self._first is None:
            self.learn_exponents(self.table[-self.rows :].copy())
        sums = Sums(*self._agent_rows().sum(axis=0).tolist())
        self._first = self._first or sums
        return sums

    def judge(
        self, sums: Sums, *, rounds_ahead: int
    ) -> Generator[Turn, Sequence[Array], Verdict | None]:
        """The verdict on the `x` that was posted, or None to go on."""
        first = self._first
        assert first is not None
        left = _ratio(sums.probe_x, first.probe_x)
        error = self.error = (
            self._error(sums, first) * self._units_factor if sums is not first else inf
        )
        if error <= self.options.tolerance and self.problem.masks:
            error = self.error = yield from self._error_in_units(sums, first)
        self._last, self._errors = sums, [*self._errors[-FORESIGHT:], min(max(error, 1e-300), HUGE)]
        self._checks_since_best = 0 if left < self._best else self._checks_since_best + 1
        self._best = min(self._best, left)
        # For any x, (U U')^-1 is at least x'x / |x U|^2, and x U is the probes' residual.
        residual = sums.probe_z * self.consensus**2 / self.problem.graph.size
        if left > ROUNDING_LEVEL * 1e3 and residual:
            self._weakness = np.maximum(self._weakness, self._posted / residual)

        status = None
        is_blind = _ratio(sums.probe_z, first.probe_z) < BLIND_BELOW * left and left > 1e-5
        if error <= self.options.tolerance:
            status = Status.CONVERGED
        elif max(left, _ratio(sums.probe_z, first.probe_z)) > DIVERGED_ABOVE:
            status = Status.DIVERGED
        elif self._best < ROUNDING_LEVEL:
            if self._checks_since_best > STALLED_CHECKS or left < ROUNDING_LEVEL**2:
                status = Status.IMPRECISE
        elif self.keeps_invariant and (
            is_blind or self._is_stuck(left, _ratio(residual, sums.probe_x))
        ):
            status = Status.UNDETERMINED
        if status is None and self.round + rounds_ahead > self.options.max_rounds:
            status = Status.OUT_OF_ROUNDS
        if status is None:
            return None
        if sums.deficient and status != Status.DIVERGED:
            flags = self._agent_rows()[:, Sums._fields.index("deficient")]
            return Verdict(Status.UNDETERMINED, inf, tuple(np.flatnonzero(flags).tolist()))
        return Verdict(status, error)

    def _is_stuck(self, left: float, strength: float) -> bool:
        """Whether the probes sit in a weak direction that they would not leave in `max_rounds`."""
        history = self._history
        history.append(self._best)
        if strength > self.weak or len(history) < FEWEST_CHECKS or self.round < PATIENT_ROUNDS:
            return False
        gain = log(history[len(history) // 2] / self._best)
        needed = self.round / 2 * log(max(left / self.options.tolerance, 1))
        return needed > gain * (max(self.options.max_rounds, Options.max_rounds) - self.round)

    def judge_early(self, probe_z: Array) -> Generator[Turn, Sequence[Array], Verdict | None]:
        """Under masks, a sum up the tree ends a fit anyway. It can as well judge the newest `x`."""
        assert self._first is not None and self._last is not None
        history = np.array(self._errors[-FORESIGHT:])
        if not self.problem.masks or len(history) < FORESIGHT or self._last.deficient:
            return None
        pace = np.exp(np.mean(np.diff(np.log(history))))
        is_due = history[-1] * pace <= self.options.tolerance
        if not is_due or self.round + 2 > self.options.max_rounds:
            return None
        self.post(probe_z)
        self.error = yield from self._error_in_units(self._last, self._first)
        return (
            Verdict(Status.CONVERGED, self.error) if self.error <= self.options.tolerance else None
        )

    def _error_in_units(self, sums: Sums, first: Sums) -> Generator[Turn, Sequence[Array], float]:
        """The sums of the `x` that was last posted go up the tree, where only totals show."""

        def at_root(words: Array) -> Array:
            whitened, probes, size = map(wide.total, words.reshape(len(self._unsent), -1))
            now = sums._replace(probe_x=whitened)
            whole = self._error(now._replace(probe_x_in_units=probes, size_in_units=size), first)
            factor = max(whole / (self._error(now, first) or 1), 1.0)
            return np.array([whole, _coarse(factor)])

        squares = [wide.square(sqrt(it), self.problem.masks) for it in self._unsent]
        error, self._units_factor = yield from sum_over_tree(
            self, np.concatenate(squares), at_root, 2
        )
        return float(error)

    def _error(self, sums: Sums, first: Sums) -> float:
        """The probes' contraction times the way that X has come, relative to X.

        It is taken twice, whitened and in the data's units, since either can hide the other.
        """
        mean_square_scale = _squares(self.scales) / self.rows
        if not mean_square_scale or not sums.size:
            return SAFETY * _ratio(sums.probe_x, first.probe_x)
        way = max(sums.travel, sums.size)
        whitened = _ratio(sums.probe_x, first.probe_x) * _ratio(way, sums.size)
        in_units = _ratio(sums.probe_x_in_units, first.probe_x) * _ratio(
            way * mean_square_scale, sums.size_in_units or inf
        )
        return SAFETY * max(whitened, in_units, _ratio(sums.drift, sums.size))

    def _agent_rows(self) -> Array:
        return self.table[: -self.rows].reshape(-1, len(Sums._fields))


def _probe_start(agent: int, size: int, samples: int) -> Array:
    """Public random rows that sum to zero over the team, whatever the graph."""

    def draw(owner: int) -> Array:
        return np.random.default_rng([1, owner]).standard_normal((PROBE_ROWS, samples))

    order = np.random.default_rng(0).permutation(size).tolist()
    return draw(agent) - draw(order[order.index(agent) - 1])


def _squares(values: Array) -> float:
    flat = values.ravel()
    return float(flat.dot(flat))


def _coarse(value: float) -> float:
    """The nearest power of two: enough to stop by, and it says less about the model."""
    return 2.0 ** round(log2(value)) if 0 < value < HUGE else value


def _ratio(squares: float, reference: float) -> float:
    """The ratio of two norms, from their squares; 0 / 0 is 0."""
    return sqrt(squares / reference) if reference else (inf if squares else 0.0)
