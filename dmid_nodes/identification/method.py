"""What every method is given, how it talks, and how it ends."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from dmid_nodes.graph import Graph
from dmid_nodes.identification.bands import Layout, layout_of
from dmid_nodes.identification.evidence import Evidence
from dmid_nodes.identification.masks import PairwiseMasks

Array = np.ndarray

# Below this share of the largest singular value, a direction is taken for rounding error.
RANK_TOLERANCE = 1e-10
# Makes the exponent of any float64 positive, which leaves 0 for "unknown" or "all zero".
EXPONENT_BIAS = 1100


class Status(StrEnum):
    CONVERGED = "converged"
    UNDETERMINED = "undetermined"
    DIVERGED = "diverged"
    OUT_OF_ROUNDS = "out of rounds"
    IMPRECISE = "imprecise"
    TOO_FEW_SAMPLES = "too few samples"
    CUT_OFF = "cut off"
    INTERRUPTED = "interrupted"


class Verdict(NamedTuple):
    """How a fit ended. Every agent of the fit reaches the same one."""

    status: Status
    error: float = float("inf")
    """The agents' own estimate of the relative error."""
    culprits: tuple[int, ...] = ()
    """Agents whose own inputs are constant or collinear."""
    collinear: tuple[int, ...] = ()
    """Otherwise the inputs, counted over the team, that are collinear across agents."""


class Turn(NamedTuple):
    """Publish `payload`, if any, as this round; then wait for this round from `senders`."""

    round: int
    payload: Array | None
    senders: tuple[int, ...]
    reader: int | None = None
    """The one neighbour that needs a large payload, which can be forgotten once it has it.

    Whoever is handed a writeable payload may keep it.
    """


Conversation = Generator[Turn, Sequence[Array], Verdict]


@dataclass(frozen=True)
class Options:
    tolerance: float = 1e-6
    max_rounds: int = 20_000
    step: float | None = None
    """The paper's alpha, for its methods. None derives a safe one."""


@dataclass(frozen=True)
class Problem:
    """One agent's share of a fit. Only `inputs`, `outputs` and `masks` are private."""

    agent: int
    graph: Graph
    input_counts: tuple[int, ...]
    output_counts: tuple[int, ...]
    inputs: Array
    """U_i, m_i x T."""
    outputs: Array
    """The agent's own rows of Y, n_i x T."""
    masks: PairwiseMasks | None
    """None gives the paper's start."""
    penalties: int = 0
    """How many of the last columns are a ridge, and not samples."""
    features: str = "raw"
    """Their kind."""
    lags: int = 0
    """The last rows of U_i hold this many past samples of the agent's outputs."""
    last_use: float = 1.0
    """The share of the samples that the next fit will not use again."""

    @property
    def driving_counts(self) -> list[int]:
        """Of each agent's inputs, those that are not past outputs."""
        pairs = zip(self.input_counts, self.output_counts, strict=True)
        return [inputs - self.lags * outputs for inputs, outputs in pairs]

    @property
    def own_rows(self) -> slice:
        first = sum(self.output_counts[: self.agent])
        return slice(first, first + self.output_counts[self.agent])


class Method(ABC):
    """One agent's side of a fit, as a generator of turns.

    The base class removes units. Inputs are whitened: `whitener @ U_i = basis`, whose rows are
    orthonormal. Each output's owner divides it by a power of two near its size, and the
    exponents travel with the messages so that everyone can put the units back.
    """

    exact_statistics = False
    """Whether `evidence` and `inflation` take in every agent's inputs."""
    has_slow_solver = False
    """Whether a solver has said that its outputs are too slow for the bound on what it learns."""

    def __init__(self, problem: Problem, options: Options, *, scale_outputs: bool = True) -> None:
        self.problem = problem
        self.options = options
        self.rows = sum(problem.output_counts)
        self.samples = problem.inputs.shape[1]
        self.layout = layout_of(self.samples - problem.penalties)
        self.round = 0
        self.sizes: dict[int, int] = {}
        """Of the rounds that carry words, as far as they are known."""
        self.basis, self.whitener = _whiten(problem.inputs)
        self.deficient = len(self.basis) < len(problem.inputs)
        self.error = float("inf")
        """The latest estimate of the relative error."""

        self.exponents = np.full(self.rows, 0.0 if scale_outputs else EXPONENT_BIAS, float)
        self.outputs = problem.outputs
        if scale_outputs:
            size = root_mean_square(problem.outputs)
            exponent = np.frexp(size)[1]
            self.exponents[problem.own_rows] = np.where(size > 0, exponent + EXPONENT_BIAS, 0)
            self.outputs = np.ldexp(problem.outputs, -exponent[:, None])
        self.learn_exponents(self.exponents)

    def learn_exponents(self, exponents: Array) -> None:
        self.exponents = exponents
        self.scales = np.ldexp(np.sign(exponents), exponents.astype(int) - EXPONENT_BIAS)
        """What each output was divided by; 0 until its owner's word arrives."""

    @abstractmethod
    def run(self) -> Conversation:
        """Yields turns, is sent the payloads that it waited for, and returns the verdict."""

    @abstractmethod
    def model(self) -> Array:
        """The present X_i, n x m_i, in the data's own units."""

    @abstractmethod
    def evidence(self) -> Evidence:
        """What the residual says, once the fit has converged."""

    @abstractmethod
    def inflation(self) -> Array:
        """The agent's block of (U U')^-1, for inputs scaled to a norm of 1."""

    @abstractmethod
    def residual_power(self, layout: Layout) -> Generator[Turn, Sequence[Array], Array]:
        """Outputs by bands: the mean square, in scaled units. It may take further rounds."""

    @property
    def unit_whitener(self) -> Array:
        return self.whitener * root_mean_square(self.problem.inputs) * np.sqrt(self.samples)

    @property
    def driving(self) -> Array:
        """Orthonormal rows that take `basis` to a basis of the inputs without past outputs."""
        problem = self.problem
        if not problem.lags:
            return np.eye(len(self.basis))
        rows = problem.inputs[: problem.driving_counts[problem.agent]]
        return np.linalg.qr(self.basis @ rows.T)[0].T

    def along_a_constant(self, rows: Array) -> Array:
        """Each row's product with a constant signal whose norm is 1."""
        samples = self.samples - self.problem.penalties
        return rows[:, :samples].sum(axis=1) / np.sqrt(samples)

    @abstractmethod
    def accepts(self, round_: int, payload: Array) -> bool:
        """Whether a neighbour's payload may belong to that round, which is not among `sizes`."""


def root_mean_square(rows: Array) -> Array:
    """Of each row, without squaring anything that could overflow."""
    peak = np.abs(rows).max(axis=1, keepdims=True)
    return peak[:, 0] * np.sqrt(np.mean((rows / np.where(peak > 0, peak, 1)) ** 2, axis=1))


def _whiten(inputs: Array) -> tuple[Array, Array]:
    if not len(inputs):
        return inputs, np.zeros((0, 0))
    size = root_mean_square(inputs)
    size[size == 0] = 1
    left, singular, right = np.linalg.svd(inputs / size[:, None], full_matrices=False)
    kept = singular > RANK_TOLERANCE * singular[0]
    return np.ascontiguousarray(right[kept]), (left[:, kept] / singular[kept]).T / size
