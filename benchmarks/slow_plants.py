"""The slow plants of the benchmarks and the tests, and local PI loops that are tuned on the truth."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from scipy.optimize import differential_evolution

from dmid_nodes.control.gains import GAINS
from dmid_nodes.plants.statespace.simulator import LinearSimulator

Array = np.ndarray
Scenario = dict[str, Any]
EXAMPLES = Path(__file__).parents[1] / "examples" / "statespace"


def example(name: str) -> Scenario:
    return dict(yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text()))


def non_minimum_phase_tanks() -> Scenario:
    """Johansson's second working point, at which most of each pump's water goes to the other side."""
    scenario, (t1, t2, t3, t4) = example("tanks"), (63, 91, 39, 56)
    (k1, k2), (g1, g2) = (3.14, 3.29), (0.43, 0.34)
    scenario["plant"] |= {
        "settling": 500,
        "A": [[-1 / t1, 0, 1 / t3, 0], [0, -1 / t2, 0, 1 / t4], [0, 0, -1 / t3, 0], [0, 0, 0, -1 / t4]],
        "B": [[g1 * k1 / 28, 0], [0, g2 * k2 / 32], [0, (1 - g2) * k2 / 28], [(1 - g1) * k1 / 32, 0]],
    }
    return scenario


def rooms(count: int = 8) -> Scenario:
    """In a row, with heavy walls: each has 0.3 kWh/K of air and furniture, and 4 kWh/K of walls."""
    one, row = np.eye(count), np.eye(count, k=1) + np.eye(count, k=-1)
    walls = 0.05 * (row - np.diag(row.sum(axis=1))) - 0.32 * one
    a = np.block([[-0.34 * one / 0.3, 0.3 * one / 0.3], [0.3 * one / 4, walls / 4]])
    matrices = {"A": a, "B": np.vstack([one / 0.3, 0 * one]), "C": np.hstack([one, 0 * one])}
    plant = {"kind": "statespace", "period": 300, "settling": 14400, "time_unit": "hours"}
    plant |= {"u0": 1.5, "y0": 21, "noise": 0.02, "drift": 0.2}
    room = {"inputs": {"heat": {"range": [0, 4], "fallback": 1.5}}, "outputs": {"air": {"target": 21}}}
    return {
        "version": 2,
        "plant": plant | {name: it.tolist() for name, it in matrices.items()},
        "agents": {f"room_{k + 1}": room for k in range(count)},
    }


class Loops(NamedTuple):
    """Each input's PI loop. The integral gain is for one sample."""

    outputs: Sequence[int]
    proportional: Array
    integral: Array

    def frequency_response(self, angles: Array) -> Array:
        """Angles by inputs by outputs."""
        gains = self.proportional + self.integral / (1 - np.exp(-1j * angles))[:, None]
        return gains[..., None] * np.eye(len(self.outputs))[list(self.outputs)]


def best_local_loops(simulator: LinearSimulator, *, alike: bool = False) -> Loops | None:
    """The least squared error after steps of the targets, at the product's peak sensitivity.

    Every pairing is tried, unless all loops are `alike`. None if no such loops are stable.
    """
    steps = simulator.step_responses(6000)
    count, angles = len(steps), np.geomspace(2e-4, np.pi, 160)
    delays = np.exp(-1j * np.outer(angles, 1 + np.arange(steps.shape[2])))
    plant = np.tensordot(delays, np.diff(steps, prepend=0).T, 1).swapaxes(1, 2)
    weights = np.gradient(angles) / np.pi / np.abs(1 - np.exp(-1j * angles)) ** 2

    def loops(logs: Array, pairing: Sequence[int]) -> Loops:
        settled = steps[list(pairing), range(count), -1]
        return Loops(pairing, *(np.exp(logs).reshape(2, -1) / settled))

    def cost(logs: Array, pairing: Sequence[int]) -> float:
        closed = np.eye(count) + plant @ loops(logs, pairing).frequency_response(angles)
        turn = np.unwrap(np.angle(np.linalg.det(closed)))
        is_stable = abs(turn[-1] - turn[0] - count * np.pi / 2) < np.pi / 2
        sensitivity = np.linalg.inv(closed)
        excess = max(np.linalg.norm(sensitivity, 2, axis=(1, 2)).max() - GAINS.peak_sensitivity, 0)
        error = weights @ np.sum(np.abs(sensitivity) ** 2, axis=(1, 2))
        return float(error + 1e4 * excess + 1e9 * (not is_stable))

    each = 1 if alike else count
    bounds = [(-5, 6)] * each + [(-7, 4)] * each
    found = [
        (differential_evolution(cost, bounds, (it,), seed=0, maxiter=80, polish=False), it)
        for it in ([tuple(range(count))] if alike else permutations(range(count)))
    ]
    best, pairing = min(found, key=lambda it: it[0].fun)
    return loops(best.x, pairing) if best.fun < 1e9 else None


def errors_under(loops: Loops, simulator: LinearSimulator, samples: int) -> Array:
    """Samples by outputs, with the same noise and drift as the agents have."""
    low, high = np.array([it.range for it in simulator.inputs.values()], float).T
    commands, integral, errors = [None] * len(low), None, []
    for step in range(samples):
        readings = simulator.step(step, commands)
        errors.append(np.concatenate([it.outputs - it.reference for it in readings]))
        sensed = np.concatenate([it.reference - it.outputs for it in simulator.sensed(readings)])
        error = sensed[list(loops.outputs)]
        if integral is None:
            integral = np.concatenate([it.inputs for it in readings])
        gain = loops.proportional + loops.integral
        inputs = np.clip(integral + gain * error, low, high)
        # The integral follows what was applied, so it does not wind up.
        integral = integral + loops.integral / gain * (inputs - integral)
        commands = list(inputs[:, None])
    return np.array(errors)
