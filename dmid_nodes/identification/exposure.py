"""How much of the others' waveforms the solver of `masked` could recover, and cells that bound it.

The solver knows its own signals, and learns their products with all others in every cell. That
gives it each other signal's projection on its own, cell by cell. docs/privacy.md has the account.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from math import sqrt

import numpy as np

from dmid_nodes.identification.bands import FEWEST_BANDS, Layout, layout_of

Array = np.ndarray
MOST_EXPOSED = 0.1


def safe_layout(known: Array, last_use: float) -> Layout:
    """The most telling cells that expose no signal by more than MOST_EXPOSED.

    `known` holds the solver's own signals over time. Fits that overlap add up, so each may expose
    only in proportion to `last_use`, the share of its samples that the next will not use again.
    """
    (count, samples), limit = known.shape, MOST_EXPOSED * last_use
    basis = cache(lambda: np.linalg.qr(known.T)[0].T)
    spectra = cache(lambda folds: layout_of(samples, folds).transform(basis()))
    for layout in _candidates(samples):
        is_possible = _by_chance(count, layout) <= limit
        if is_possible and _is_safe(spectra(len(layout.cells)), layout, limit):
            return layout
    return layout_of(samples, 1, 1)


def exposure_of_one_cell(outputs: int, free_samples: float) -> float:
    """The share that even one cell exposes, to a solver with that many outputs of its own.

    A residual is orthogonal to all inputs, but by chance a little like the solver's outputs: this
    takes the 95th percentile, for that many independent samples beyond the solver's inputs.
    """
    return (outputs + 2.3 * sqrt(outputs) + 0.6 * bool(outputs)) / max(free_samples, 1)


def most_smoothing(outputs: int, samples: int) -> float:
    """The pole through which differences may pass, for a solver with that many outputs.

    A disturbance that wanders has white differences. The filter makes those slower, by up to
    (1 + pole) / (1 - pole). One of the solver's outputs is a guess that needs no message.
    """
    share = exposure_of_one_cell(max(outputs - 1, 0), samples) / MOST_EXPOSED
    return max((1 - share) / (1 + share), 0.0)


def outputs_are_too_slow(inputs: Array, outputs: Array) -> bool:
    """Whether a solver's outputs span too much of another residual that is as slow as they are.

    One of them is a guess that the solver could make with no message, so the others count.
    """
    if len(outputs) < 2:
        return False
    known = np.linalg.qr(np.vstack([inputs, np.ones(inputs.shape[1])]).T)[0]
    rest = layout_of(inputs.shape[1], 1).transform(outputs - outputs @ known @ known.T)
    leverage = np.sum(np.linalg.qr(rest.T)[0] ** 2, axis=1)
    power = _by_third_of_an_octave(rest**2)
    shares = power @ leverage / np.maximum(power.sum(axis=1), np.finfo(float).tiny)
    free_samples = len(outputs) / max(shares.max(), 1 / inputs.shape[1])
    return exposure_of_one_cell(len(outputs) - 1, free_samples) > MOST_EXPOSED


def _candidates(samples: int) -> Iterator[Layout]:
    """Bands come before folds: missing dynamics spoil more models than a changing system does."""
    finest, unfolded = layout_of(samples), layout_of(samples, 1)
    for bands in range(finest.bands, min(FEWEST_BANDS, finest.bands) - 1, -1):
        yield layout_of(samples, len(finest.cells), bands)
    for bands in range(unfolded.bands, 1, -1):
        yield layout_of(samples, 1, bands)


def _by_chance(known: int, layout: Layout) -> float:
    """What random signals of its own expose of white or slow noise, once in a thousand fits."""
    samples, folds, smallest = layout.folds[-1].stop, len(layout.cells), layout.cells[0][0].stop
    everywhere, lowest = known * (folds * layout.bands - 1), known * folds
    return max(
        _rarely(everywhere) / samples,
        _rarely(lowest) / folds * (1 / smallest - 1 / samples),
    )


def _rarely(freedom: int) -> float:
    """A little above the 99.9th percentile of chi-squared."""
    return freedom + 4.4 * sqrt(freedom) + 6


def _is_safe(spectra: Array, layout: Layout, limit: float) -> bool:
    """Slow or periodic signals of its own uncover far more than chance.

    `spectra` are orthonormal rows that span them, transformed by `layout`.
    """
    whole, in_cells, by_chance = np.sum(spectra**2, axis=0), *np.zeros((2, spectra.shape[1]))
    for cell in (cell for fold in layout.cells for cell in fold):
        in_cells[cell] = np.sum(np.linalg.qr(spectra[:, cell].T)[0] ** 2, axis=1)
        by_chance[cell] = _rarely(len(spectra)) / (cell.stop - cell.start)
    length = min(fold.stop - fold.start for fold in layout.folds)
    by_fold = np.array([(in_cells - whole)[it][:length] for it in layout.folds])
    # Another signal may have the same cycles, such as the day's, and then they all add up.
    of_cycles = np.sum((in_cells - whole)[in_cells > by_chance].clip(0))
    return bool(
        _by_third_of_an_octave(by_fold).max() <= limit and of_cycles <= MOST_EXPOSED * len(by_fold)
    )


def _by_third_of_an_octave(rows: Array) -> Array:
    """At each frequency, the mean over the third of an octave below it."""
    total = np.pad(np.cumsum(rows, axis=1), ((0, 0), (1, 0)))
    ends = np.arange(1, rows.shape[1] + 1)
    starts = (ends / 2 ** (1 / 3)).astype(int)
    return np.asarray((total[:, ends] - total[:, starts]) / (ends - starts))
