"""The paper's algorithm in NumPy. Run this file to see it converge, or name a method.

C.-Y. Chang, "A Privacy Preserving Distributed Model Identification Algorithm for Power Distribution
Systems". The package's own form adds masks and a stopping rule: dmid_nodes/identification/paper.py.

`gradient` is the paper's Euler iteration, and `adam-as-printed` is its Algorithm 1. `adam` is this
project's correction of that.
"""

import sys
from collections.abc import Sequence

import numpy as np

BETA_1, BETA_2, EPSILON = 0.9, 0.95, 1e-8


class Agent:
    def __init__(self, u: np.ndarray, y: np.ndarray, alpha: float, method: str) -> None:
        """`u` is its inputs, (m_i, T). `y` is all outputs, (n, T), but zero outside its rows."""
        assert method in ("gradient", "adam-as-printed", "adam")
        self.u, self.alpha, self.method = u, alpha, method
        self.x = np.zeros((len(y), len(u)))  # Its own columns of A.
        self.z = self.x @ u - y  # All that it ever sends.
        self.s1, self.s2, self.k = 0 * self.x, 0 * self.x, 0

    def step(self, neighbours_z: Sequence[np.ndarray]) -> None:
        g = self.z @ self.u.T
        move = -self.alpha * (g if self.method == "gradient" else self._adam(g))
        # Algorithm 1 moves z by the plain gradient step, which x did not take. See docs/methods.md.
        seen_by_z = -self.alpha * g if self.method == "adam-as-printed" else move
        disagreement = sum(self.z - other for other in neighbours_z)
        self.x = self.x + move
        self.z = self.z + seen_by_z @ self.u - self.alpha * disagreement

    def _adam(self, g: np.ndarray) -> np.ndarray:
        self.k += 1
        self.s1 = BETA_1 * self.s1 + (1 - BETA_1) * g
        self.s2 = BETA_2 * self.s2 + (1 - BETA_2) * g**2
        return self.s1 / (1 - BETA_1**self.k) / (np.sqrt(self.s2 / (1 - BETA_2**self.k)) + EPSILON)


def one_round_on_a_ring(agents: Sequence[Agent]) -> None:
    sent = [agent.z for agent in agents]
    for i, agent in enumerate(agents):
        agent.step([sent[i - 1], sent[(i + 1) % len(agents)]])


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    a, u = rng.standard_normal((15, 20)), rng.standard_normal((20, 40))
    owner = np.arange(15)[:, None] // 3
    print(method := sys.argv[1] if sys.argv[1:] else "gradient")
    team = [Agent(it, a @ u * (owner == i), 1e-2, method) for i, it in enumerate(np.split(u, 5))]
    for count in range(1, 10_001):
        one_round_on_a_ring(team)
        if count in (10, 100, 1000, 10_000):
            error = np.linalg.norm(np.hstack([it.x for it in team]) - a) / np.linalg.norm(a)
            print(f"round {count:>5}: relative error {error:.1e}")
