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


def safe_layout(known: Array, fresh: float) -> Layout:
    """The most telling cells that expose no signal by more than MOST_EXPOSED.

    `known` holds the solver's own signals over time. Fits that overlap add up, so each may expose
    only in proportion to `fresh`, the share of its samples that are new.
    """
    (count, samples), limit = known.shape, MOST_EXPOSED * fresh
    basis = cache(lambda: np.linalg.qr(known.T)[0].T)
    spectra = cache(lambda folds: layout_of(samples, folds).transform(basis()))
    for layout in _candidates(samples):
        is_possible = _by_chance(count, layout) <= limit
        if is_possible and _as_it_is(spectra(len(layout.cells)), layout) <= limit:
            return layout
    return layout_of(samples, 1, 1)


def exposure_of_one_cell(inputs: int, outputs: int, samples: int, between_fits: int) -> float:
    """The share that even one cell exposes, to a solver with that many signals of its own.

    A residual is orthogonal to all inputs, but by chance a little like the solver's outputs: this
    takes the 95th percentile. In an overlapping series, each fit tells one product for each of
    those outputs, and the residual's size, about the samples that are new.
    """
    by_chance = (outputs + 2.3 * sqrt(outputs) + 0.6 * bool(outputs)) / max(samples - inputs, 1)
    return max(by_chance, (outputs + 1) / min(between_fits, samples))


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


def _as_it_is(spectra: Array, layout: Layout) -> float:
    """The most that the cells add, to what the whole window tells, in any third of an octave.

    Slow signals of its own uncover far more than chance. `spectra` are orthonormal rows that span
    them, transformed by `layout`.
    """
    gained = -np.sum(spectra**2, axis=0)
    for cell in (cell for fold in layout.cells for cell in fold):
        gained[cell] += np.sum(np.linalg.qr(spectra[:, cell].T)[0] ** 2, axis=1)
    length = min(fold.stop - fold.start for fold in layout.folds)
    total = np.pad(
        np.cumsum([gained[it][:length] for it in layout.folds], axis=1), ((0, 0), (1, 0))
    )
    ends = np.arange(1, length + 1)
    starts = (ends / 2 ** (1 / 3)).astype(int)
    return float(np.max((total[:, ends] - total[:, starts]) / (ends - starts)))
