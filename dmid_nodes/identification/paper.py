"""The paper's iterations in matrix form: its Euler scheme, and Algorithm 1 twice."""

from __future__ import annotations

from math import sqrt

import numpy as np

from dmid_nodes.graph import Graph
from dmid_nodes.identification.iterative import PROBE_ROWS, START_SIZE, IterativeMethod
from dmid_nodes.identification.masks import secret_normal
from dmid_nodes.identification.method import Array, Conversation, Options, Problem, Turn

BETA_1, BETA_2, EPSILON = 0.9, 0.95, 1e-8
PAPER_STEP = 1e-3
CHECK_EVERY = 20
# Past this an agent stops moving, so that its messages stay finite until the team has noticed.
RUNAWAY = 1e120


def link_step(graph: Graph, step: float | None) -> float:
    return step or 0.45 / graph.largest_degree


class Gradient(IterativeMethod):
    """X_i -= a Z_i U_i';  Z_i += dX_i U_i - b sum_j (Z_i - Z_j).

    The paper has a = b = `step`. Without one, each agent scales its inputs to a norm of 1 and
    takes a = 0.9 and b = 0.45 / (largest degree), which keeps the iteration stable for any data.
    """

    def __init__(self, problem: Problem, options: Options) -> None:
        as_in_the_paper = problem.masks is None and options.step is not None
        super().__init__(problem, options, scale_outputs=not as_in_the_paper)
        self._unit = np.ones(len(problem.inputs))
        if options.step is None and problem.inputs.any():
            norms = np.linalg.norm(problem.inputs, axis=1)
            self._unit = np.where(norms > 0, norms, 1)
            self._unit *= np.linalg.norm(problem.inputs / self._unit[:, None], 2)
        self._inputs = problem.inputs / self._unit[:, None]
        self._step = options.step or 0.9
        self._link_step = link_step(problem.graph, options.step)

        start = np.zeros_like(self.x)
        start[self.rows :] = np.random.default_rng([2, problem.agent]).standard_normal(
            (PROBE_ROWS, len(self.basis))
        )
        if problem.masks:
            start[: self.rows] = START_SIZE * secret_normal(self.rows, len(self.basis))
        self._x = sqrt(self.samples) * start @ self.whitener * self._unit

    def model(self) -> Array:
        return self.scales[:, None] * self._x[: self.rows] / self._unit

    def run(self) -> Conversation:
        z = self.start() + self._x @ self._inputs
        to_whitened = self._inputs @ self.basis.T
        period = max(self.problem.graph.diameter, min(CHECK_EVERY, self.options.max_rounds))
        while True:
            self.x = self._x @ to_whitened
            self.post(z[self.rows :], drift=self._drift())
            for _ in range(period):
                payload = np.concatenate([z.ravel(), self.table])
                received = yield Turn(self.round, payload, self.neighbours)
                self.round += 1
                flow = len(received) * z
                for other in received:
                    flow -= other[: self.split].reshape(self.shape)
                    np.maximum(self.table, other[self.split :], out=self.table)
                x_move, x_move_seen_by_z = self._moves(z @ self._inputs.T)
                moved = z + x_move_seen_by_z @ self._inputs - self._link_step * flow
                if np.abs(moved).max() < RUNAWAY:
                    z, self._x = moved, self._x + x_move
            if verdict := (yield from self.judge(self.collect(), rounds_ahead=period)):
                self.z = z[: self.rows]
                return verdict

    def _drift(self) -> float:
        """A second sign of error, for methods whose probe rows cannot speak for the data rows."""
        return 0.0

    def _moves(self, gradient: Array) -> tuple[Array, Array]:
        """The step that X takes, and the step of X that Z follows."""
        move = -self._step * gradient
        return move, move


class Adam(Gradient):
    """Algorithm 1, with Z following the step that X really took."""

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        # With inputs of norm 1, this is the paper's step for signals of size 1.
        self._adam_step = options.step or PAPER_STEP * sqrt(self.samples)
        self._mean = np.zeros_like(self._x)
        self._square = np.zeros_like(self._x)
        self._marks = [(0, self.x[: self.rows])] * 2

    def _drift(self) -> float:
        """The squared move of X over at least the last fifth of the rounds. Adam is not linear."""
        present = self.x[: self.rows]
        if self.round >= 1.25 * self._marks[1][0]:
            self._marks = [self._marks[1], (self.round, present)]
        return float(np.sum((present - self._marks[0][1]) ** 2))

    def _moves(self, gradient: Array) -> tuple[Array, Array]:
        self._mean = BETA_1 * self._mean + (1 - BETA_1) * gradient
        self._square = BETA_2 * self._square + (1 - BETA_2) * gradient**2
        mean = self._mean / (1 - BETA_1**self.round)
        square = self._square / (1 - BETA_2**self.round)
        move = -self._adam_step * mean / (np.sqrt(square) + EPSILON)
        return move, move


class AdamAsPrinted(Adam):
    """Algorithm 1 to the letter. Z follows the plain gradient step, which breaks the invariant."""

    keeps_invariant = False

    def _moves(self, gradient: Array) -> tuple[Array, Array]:
        return super()._moves(gradient)[0], -self._step * gradient
