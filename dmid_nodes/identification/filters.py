"""The filters through which an agent passes its own inputs, to model a slow plant.

Each output is regressed on these rows. The model is then always stable, and a sensor's noise does
not bias it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import sqrt

import numpy as np

from dmid_nodes.identification.features import Features
from dmid_nodes.identification.method import Array
from dmid_nodes.identification.share import Share

ROWS = 9
"""For each input: itself, and its filters."""
# In samples. A quicker plant gets the bank of the first, and a slower one needs a longer period.
SHORTEST_SETTLING, LONGEST_SETTLING = 12.0, 1000.0
QUICKEST = 0.5
# Time constants, as shares of the settling time. The last is for walls, levels and a short hint.
FIRST, SECOND_LAST, LAST = 0.004, 0.4, 4.0
# A gap of up to this many samples, or that share of the settling time, is bridged.
SHORT_GAP, GAP_SHARE = 5, 0.05
DRIFT_CORNER = 1.4
"""More suits large disturbances, and less suits long dead times."""
NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Bank:
    """A cascade of first-order lags of unit gain. Row 0 is the input, and row k has passed k."""

    time_constants: tuple[float, ...]
    """In samples."""

    @staticmethod
    def of(settling: float, rows: int = ROWS) -> Bank:
        settling = max(settling, SHORTEST_SETTLING)
        spread = np.geomspace(max(FIRST * settling, QUICKEST), SECOND_LAST * settling, rows - 2)
        return Bank((*spread.tolist(), LAST * settling))

    @property
    def rows(self) -> int:
        return len(self.time_constants) + 1

    @property
    def settling(self) -> float:
        return self.time_constants[-1] / LAST

    @cached_property
    def poles(self) -> Array:
        return np.exp(-1 / np.array(self.time_constants))

    def steps(self, samples: int) -> Array:
        """Rows by samples. The first sample is the one that first shows the step in the input."""
        return _impulses(self, samples).cumsum(axis=1)

    def frequency_response(self, angles: Array) -> Array:
        """Rows by angles, in radians a sample. An imaginary part of -1 / T forgets over T."""
        lags = (1 - self.poles[:, None]) / (1 - self.poles[:, None] * np.exp(-1j * angles))
        return np.vstack([np.ones(len(angles)), lags.cumprod(axis=0)])

    def filtered(self, signals: Array) -> Array:
        """Signals by rows by samples, from rest under the first sample."""
        first = signals[:, None, :1]
        return first + convolved(signals[:, None] - first, _impulses(self, signals.shape[1]))

    def state_space(self) -> tuple[Array, Array]:
        """A and b, such that the rows after the first are A (those of the last sample) + b u."""
        gains = 1 - self.poles
        through = np.linalg.inv(np.eye(len(gains)) - np.diag(gains[1:], -1))
        return through * self.poles, through[:, 0] * gains[0]

    @cached_property
    def residues(self) -> Array:
        """Poles by rows: coefficients with no part along one of these do without that pole."""
        residues = np.zeros((len(self.poles), self.rows))
        for place, pole in enumerate(self.poles):
            others = np.where(self.poles == pole, 1, 1 - self.poles / pole)
            residues[place, place + 1 :] = np.cumprod((1 - self.poles) / others)[place:]
        return residues / np.linalg.norm(residues, axis=1, keepdims=True)

    @property
    def drift_pole(self) -> float:
        """Of (1 - 1/z) / (1 - pole / z), between what suits drift and what suits white noise."""
        return 1 - DRIFT_CORNER / sqrt(self.settling)


def settled_gains(block: Array, rows: int) -> Array:
    """From coefficients with that many for each input, along the last axis."""
    return block.reshape(*block.shape[:-1], block.shape[-1] // rows, rows).sum(axis=-1)


def convolved(signals: Array, impulses: Array) -> Array:
    samples = signals.shape[-1]
    size = 1 << (2 * samples).bit_length()
    spectrum = np.fft.rfft(signals, size) * np.fft.rfft(impulses, size)
    return np.fft.irfft(spectrum, size)[..., :samples]


@lru_cache(maxsize=16)
def _impulses(bank: Bank, samples: int) -> Array:
    rows = [np.eye(1, samples)[0]]
    for pole in bank.poles:
        rows.append(convolved(rows[-1], (1 - pole) * pole ** np.arange(samples)))
    return np.array(rows)


@dataclass(frozen=True)
class FilteredShare(Share):
    bank: Bank
    pole: float
    removed: int
    """How many patterns in time were taken out of every row."""


def filtered_share(
    bank: Bank, inputs: Array, outputs: Array, ticks: Array, pole: float
) -> FilteredShare:
    """Each input's rows and the outputs, without what drift and an unknown start could explain.

    Every agent takes the same patterns out of its rows, which is as good as regressing on them.
    """
    longest = max(SHORT_GAP, GAP_SHARE * bank.settling) + 1
    pieces = np.split(np.arange(len(ticks)), np.flatnonzero(np.diff(ticks) > longest) + 1)
    pieces = [it for it in pieces if len(it) > 3 * bank.rows]
    count, removed = len(inputs) * bank.rows, 0
    columns, levels = [np.zeros((count + len(outputs), 0))], []
    for piece in pieces:
        places = ticks[piece] - ticks[piece[0]]
        every = np.arange(places[-1] + 1)
        bridged = np.reshape(
            [np.interp(every, places, it[piece]) for it in inputs], (-1, len(every))
        )
        rows = bank.filtered(bridged)[:, :, places].reshape(count, len(piece))
        rows = np.vstack([rows, outputs[:, piece]])
        patterns = np.vstack([_impulses(bank, len(every)), every])[:, places]
        patterns, cleared = (_without_drift(it, pole) for it in (patterns, rows))
        patterns /= np.linalg.norm(patterns, axis=1, keepdims=True)
        _, sizes, basis = np.linalg.svd(patterns, full_matrices=False)
        basis = basis[sizes > NEGLIGIBLE]
        columns.append(cleared - cleared @ basis.T @ basis)
        levels.append(rows[:, min(round(bank.settling), len(piece) // 2) :])
        removed += len(basis) + 1
    u, y = np.split(np.hstack(columns), [count])
    means = np.hstack(levels).mean(axis=1) if levels else np.zeros(len(columns[0]))
    kept = ticks[np.concatenate([np.zeros(0, int), *pieces])]
    no_spikes = np.zeros(len(means)), np.zeros((count, count))
    return FilteredShare(
        Features("differences"), u, y, kept, means, *no_spikes, bank, pole, removed
    )


def _without_drift(rows: Array, pole: float) -> Array:
    return convolved(np.diff(rows, prepend=rows[:, :1]), pole ** np.arange(rows.shape[1]))
