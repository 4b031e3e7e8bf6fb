"""tvopt's relaxed ADMM on the dual problem, tuned for each case.

Agent i minimises 1/2 l'(I/N + U_i'U_i/mu) l - y_i'l and recovers x_i = U_i l / mu. Its inputs
are whitened first, as ours are, so that their units cannot hurt it.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from types import SimpleNamespace

import numpy as np
from tvopt import costs, distributed_solvers, networks

from benchmarks.common import Array, Case

MU = 1e-10
PENALTIES = [0.025 * 2**k for k in range(11)]
REFINEMENTS = [2 ** (k / 4) for k in range(-3, 4)]
RELAXATIONS = (0.99, 0.9, 0.5)
MOST_ROUNDS = 20_000


class _ReachedError(Exception):
    """Ends tvopt's loop, which has no stopping rule."""


@dataclass(frozen=True)
class Tuning:
    rounds: int
    penalty: float
    relaxation: float


class Admm:
    def __init__(self, case: Case, target: float) -> None:
        self._case, self._target = case, target
        factors = [np.linalg.qr(inputs.T) for inputs, _ in case.data]
        self._bases = [q.T for q, _ in factors]
        self._whiteners = [np.linalg.inv(r.T) for _, r in factors]
        outputs = np.vstack([y for _, y in case.data])
        owners = np.repeat(range(case.graph.size), [len(y) for _, y in case.data])
        self._outputs = [outputs * (owners == i)[:, None] for i in range(case.graph.size)]
        self._adjacency = np.zeros((case.graph.size,) * 2)
        for a, b in case.graph.edges:
            self._adjacency[a, b] = self._adjacency[b, a] = 1

    def tune(self) -> Tuning:
        """Doubles the rounds allowed until some setting arrives, then searches around it."""
        allowed = 250
        while allowed < MOST_ROUNDS:
            if best := self._quickest(allowed, PENALTIES, RELAXATIONS[:1]):
                nearby = [best.penalty * factor for factor in REFINEMENTS]
                return self._quickest(best.rounds, nearby, RELAXATIONS) or best
            allowed *= 2
        raise RuntimeError(f"ADMM never reaches the target on {self._case.name}")

    def _quickest(
        self, allowed: int, penalties: list[float], relaxations: tuple[float, ...]
    ) -> Tuning | None:
        best = None
        for relaxation, penalty in product(relaxations, penalties):
            errors = self.with_closed_form(Tuning(allowed, penalty, relaxation), watch=True)
            if errors[-1] <= self._target:
                best, allowed = Tuning(len(errors), penalty, relaxation), len(errors)
        return best

    def with_closed_form(self, tuning: Tuning, *, watch: bool = False) -> list[float]:
        """tvopt's loop on all outputs at once, with a proximal step written for this problem.

        The iterates are those of `with_stock_costs`. With `watch`, returns each round's error.
        """
        agents = self._case.graph.size
        blocks = [np.zeros(0)] * agents
        errors: list[float] = []

        def proximal(point: Array, penalty: float, i: int) -> Array:
            pull, stiffness = point / penalty + self._outputs[i], 1 / agents + 1 / penalty
            x = pull @ self._bases[i].T / (1 + MU * stiffness)
            if watch:
                blocks[i] = x @ self._whiteners[i]
                if i == agents - 1:
                    errors.append(self._case.error(blocks))
                    if errors[-1] <= self._target:
                        raise _ReachedError
            return np.asarray((pull - x @ self._bases[i]) / stiffness)

        domain = SimpleNamespace(shape=(*self._outputs[0].shape, agents))
        try:
            self._solve(SimpleNamespace(dom=domain, proximal=proximal), tuning)
        except _ReachedError:
            return errors
        return errors

    def with_stock_costs(self, tuning: Tuning) -> float:
        """As a user of tvopt would pose it: its own quadratic costs, one output at a time."""
        agents, samples = self._case.graph.size, self._bases[0].shape[1]
        curvatures = [np.eye(samples) / agents + basis.T @ basis / MU for basis in self._bases]
        rows = []
        for output in range(len(self._outputs[0])):
            terms = zip(curvatures, self._outputs, strict=True)
            cost = costs.SeparableCost([costs.Quadratic(a, -y[output]) for a, y in terms])
            duals = self._solve(cost, tuning)[:, 0].T
            parts = zip(self._bases, duals, self._whiteners, strict=True)
            rows.append(np.concatenate([basis @ dual / MU @ w for basis, dual, w in parts]))
        return self._case.error([np.array(rows)])

    def _solve(self, cost: object, tuning: Tuning) -> Array:
        problem = {"f": cost, "network": networks.Network(self._adjacency)}
        penalty, relaxation = tuning.penalty, tuning.relaxation
        return np.asarray(
            distributed_solvers.admm(problem, penalty, relaxation, 0, tuning.rounds)[0]
        )
