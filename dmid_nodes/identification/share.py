"""One agent's data, ready for a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import sqrt

import numpy as np

from dmid_nodes.errors import InputError
from dmid_nodes.identification.features import Features
from dmid_nodes.identification.method import Array, root_mean_square
from dmid_nodes.identification.outliers import without_outliers

# Inputs squared times samples. A factorisation of this size takes about a minute.
MOST_WORK = 5e10


def require_reasonable(inputs: int, samples: int, lags: int) -> None:
    if inputs**2 * samples > MOST_WORK:
        fewer = "lags, or sample more slowly" if lags else "samples or inputs"
        raise InputError(
            f"A fit of {inputs:,} inputs to {samples:,} samples would take too long: inputs "
            f"squared times samples is past the limit of {MOST_WORK:.0e}. Use fewer {fewer}."
        )


@dataclass(frozen=True)
class Share:
    features: Features
    inputs: Array
    """U_i."""
    outputs: Array
    """Y_i."""
    ticks: Array
    """For each column, a count that rises by one from a sample to the next."""
    means: Array
    """What `centred` took from each row of U_i, then of Y_i. Otherwise zeros."""
    spikes: Array
    """For the same rows, the share of the variance that is due to gross outliers."""
    spike_gram: Array
    """The Gram matrix of the outliers in U_i, for rows of U_i scaled to a norm of 1."""

    @staticmethod
    def of(features: Features, inputs: Array, outputs: Array, ticks: Array) -> Share:
        def rows(maps: Features, u: Array, y: Array) -> Array:
            return np.vstack(maps.apply(u, y, ticks, spacing=1))

        u, y = features.apply(inputs, outputs, ticks, spacing=1)
        both = np.vstack([u, y])
        means, spikes = np.zeros((2, len(both)))
        if both.size and features.kind == "centred":
            means = rows(replace(features, kind="raw"), inputs, outputs).mean(axis=1)
        spike_gram = np.zeros((len(u), len(u)))
        mended = without_outliers(inputs), without_outliers(outputs)
        if both.size and not all(map(np.array_equal, mended, (inputs, outputs))):
            spread = root_mean_square(both - both.mean(axis=1, keepdims=True))
            change = both - rows(features, *mended)
            spikes = np.minimum(root_mean_square(change) / np.where(spread > 0, spread, 1), 1) ** 2
            sizes = root_mean_square(u)[:, None]
            change = change[: len(u)] / np.where(sizes > 0, sizes, 1)
            spike_gram = change @ change.T / both.shape[1]
        columns = ticks[features.usable(ticks, spacing=1)]
        return Share(features, u, y, columns, means, spikes, spike_gram)

    def smoothed(self, pole: float) -> Share:
        """Without differences across gaps, and through 1 / (1 - pole / z).

        Differences suit disturbances that wander, but raise the noise of sensors. This is between.
        The samples must have been cleared of jumps, which would otherwise pass for outliers.
        """
        if self.features.kind != "differences":
            return self
        kept = np.diff(self.ticks, prepend=self.ticks[:1] - 2) == 1
        columns = np.vstack([self.inputs, self.outputs]).T[kept]
        for last, column in pairwise(columns):
            column += pole * last
        inputs, outputs = np.split(columns.T.copy(), [len(self.inputs)])
        no_spikes = np.zeros_like(self.spikes)
        return replace(
            self, inputs=inputs, outputs=outputs, ticks=self.ticks[kept], spikes=no_spikes
        )

    @property
    def own_past(self) -> int:
        """How many of the last rows of U_i are the agent's past outputs."""
        return self.features.lags * len(self.outputs)

    def penalised(self, ridge: float, agent: int, counts: Sequence[int]) -> tuple[Array, Array]:
        """U_i and Y_i, with a ridge as one more column for each input of the team."""
        if not ridge:
            return self.inputs, self.outputs
        penalty = sqrt(ridge) * np.eye(counts[agent], sum(counts), sum(counts[:agent]))
        return np.hstack([self.inputs, penalty]), np.pad(self.outputs, ((0, 0), (0, sum(counts))))
