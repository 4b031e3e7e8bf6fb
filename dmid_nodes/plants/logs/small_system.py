"""The paper's small example: a random linear system of five agents."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

AGENTS = 5


@dataclass(frozen=True)
class LinearSystem:
    matrix: np.ndarray
    inputs: list[np.ndarray]
    outputs: list[np.ndarray]


def small_example(seed: int, noise: float = 0.0, samples: int | None = None) -> LinearSystem:
    """4 or 5 inputs and 3 or 4 outputs each; A and u standard normal; T = 2m by default."""
    generator = np.random.default_rng(seed)
    input_counts = generator.integers(4, 6, AGENTS)
    output_counts = generator.integers(3, 5, AGENTS)
    matrix = generator.standard_normal((output_counts.sum(), input_counts.sum()))
    inputs = generator.standard_normal((input_counts.sum(), samples or 2 * input_counts.sum()))
    outputs = matrix @ inputs
    outputs += noise * generator.standard_normal(outputs.shape)
    return LinearSystem(
        matrix,
        np.split(inputs, np.cumsum(input_counts)[:-1]),
        np.split(outputs, np.cumsum(output_counts)[:-1]),
    )
