"""Cuts time into a few folds, and each fold into bands of frequency.

The change of basis is orthogonal, so least squares is the same after it. Second-order statistics
of the cells then give held-out scores and residual spectra, with no look at any sample.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

Array = np.ndarray
MOST_FOLDS = 5
MOST_BANDS = 8
SMALLEST_CELL = 8
# With fewer, the lowest band is too wide to show slow dynamics.
FEWEST_BANDS = 3


class Layout(NamedTuple):
    cells: tuple[tuple[slice, ...], ...]
    """By fold, then by band from the lowest frequency up."""

    @property
    def folds(self) -> list[slice]:
        return [slice(bands[0].start, bands[-1].stop) for bands in self.cells]

    @property
    def bands(self) -> int:
        return len(self.cells[0])

    @property
    def edges(self) -> Array:
        """Of the bands, in radians a sample."""
        ends = np.array([0, *(band.stop for band in self.cells[0])])
        return np.pi * ends / ends[-1]

    def transform(self, rows: Array) -> Array:
        """The orthonormal DCT-II of each fold. Any columns after the folds stay as they are."""
        turned = rows.copy()
        for fold in self.folds:
            part, length = rows[:, fold], fold.stop - fold.start
            spectrum = np.fft.rfft(np.hstack([part[:, ::2], part[:, 1::2][:, ::-1]]))
            spectrum *= _twist(length)
            half = spectrum.shape[1]
            turned[:, fold.start : fold.start + half] = spectrum.real
            turned[:, fold.start + half : fold.stop] = -spectrum.imag[:, length - half : 0 : -1]
        return turned

    def power(self, rows: Array) -> Array:
        """Rows by the bands of the first fold: the mean square."""
        return self.mean_squares(self.transform(rows))

    def mean_squares(self, spectra: Array) -> Array:
        return np.column_stack([np.mean(spectra[:, band] ** 2, axis=1) for band in self.cells[0]])


@lru_cache(maxsize=64)
def layout_of(samples: int, most_folds: int = MOST_FOLDS, most_bands: int = MOST_BANDS) -> Layout:
    """Each band is an octave, but the lowest."""
    folds = max(samples // (2 * SMALLEST_CELL), 2) if samples >= 2 * SMALLEST_CELL else 1
    folds = min(folds, most_folds)
    bands = min(max((samples // folds // SMALLEST_CELL).bit_length(), 1), most_bands)
    cells = []
    for first, end in pairwise(samples * fold // folds for fold in range(folds + 1)):
        edges = [first, *(first + (end - first >> octave) for octave in reversed(range(bands)))]
        cells.append(tuple(slice(*pair) for pair in pairwise(edges)))
    return Layout(tuple(cells))


@lru_cache(maxsize=16)
def _twist(length: int) -> Array:
    twist = np.exp(-0.5j * np.pi * np.arange(length // 2 + 1) / length) * np.sqrt(2 / length)
    twist[0] /= np.sqrt(2)
    return twist
