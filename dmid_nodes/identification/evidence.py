"""What a residual says of its model, from products of rows within the cells of a Layout alone."""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

import numpy as np

from dmid_nodes.identification.bands import Layout

Array = np.ndarray
# A gain in fit counts from this many times the noise's variance: four standard deviations.
SIGNIFICANT = 16.0
FEWEST_SPARE_SAMPLES = 8
BLIND_BELOW = 1e-9


class Evidence(NamedTuple):
    """For each output of the team. Sums of squares are in scaled units."""

    residual: Array
    variance: Array
    """Of the noise. NaN where the fit has used up all samples."""
    held_out: Array
    """The residual of each fold under a fit to the others. NaN where there is none.

    With one fold, that of each sample instead, by generalised cross-validation.
    """
    in_one_fold: Array
    """The largest share of any direction of the inputs that one fold holds. Alike for all."""
    offset: Array
    """What a constant would explain, if that is more than chance."""
    dynamics: Array
    """What gains that differ between slow and fast signals would explain, beyond chance."""
    change: Array
    """What gains that differ between early and late folds would explain, beyond chance."""
    colouring: Array
    """How much the noise's spectrum multiplies the variance of the coefficients."""
    spectrum: Array
    """Outputs by bands: the residual's mean square."""

    def packed(self) -> Array:
        return np.column_stack(self).ravel()

    @staticmethod
    def size(outputs: int, layout: Layout) -> int:
        return outputs * (len(Evidence._fields) - 1 + layout.bands)

    @staticmethod
    def unpacked(values: Array, outputs: int) -> Evidence:
        table, plain = values.reshape(outputs, -1), len(Evidence._fields) - 1
        return Evidence._make([*table[:, :plain].T, table[:, plain:]])


class Moments(NamedTuple):
    """Of some columns of the inputs' basis P and the residual E."""

    gram: Array
    cross: Array
    squares: Array
    columns: int

    @staticmethod
    def of(basis: Array, errors: Array, cells: list[slice]) -> Moments:
        p, e = (np.hstack([rows[:, cell] for cell in cells]) for rows in (basis, errors))
        return Moments(p @ p.T, e @ p.T, np.einsum("ij,ij->i", e, e), p.shape[1])

    def within(self, rows: Array) -> Moments:
        """For the basis `rows` P."""
        return self._replace(gram=rows @ self.gram @ rows.T, cross=self.cross @ rows.T)

    @staticmethod
    def total(parts: list[Moments]) -> Moments:
        return Moments._make(map(sum, zip(*parts, strict=True)))


def weigh(
    basis: Array,
    errors: Array,
    layout: Layout,
    *,
    means: tuple[Array, Array] | None,
    driving: Array,
    others: int,
    centred: bool,
) -> Evidence:
    """All rows are transformed by `layout`, and may be turned at will within each cell.

    `basis` has orthonormal rows that span the inputs, but for `others` of them. `driving` takes it
    to a basis of those that are not past outputs. `means` are the products of `basis` and `errors`
    with a constant of norm 1, if known. Columns after the folds are a penalty, not samples.
    """
    bands = [Moments.of(basis, errors, list(it)) for it in zip(*layout.cells, strict=True)]
    folds = [Moments.of(basis, errors, [it]) for it in layout.folds]
    whole = Moments.total(bands)
    freedom = whole.columns - np.trace(whole.gram) - others - centred
    variance = whole.squares / freedom if freedom > 0.5 else np.full(len(errors), np.nan)

    spectrum = np.column_stack([band.squares / band.columns for band in bands])
    leverages = np.array([np.trace(band.gram) for band in bands])
    spare = np.array([band.columns for band in bands]) * (1 - others / whole.columns) - leverages
    # A band that the inputs fill leaves little residual, and so says little of its noise.
    powers = np.column_stack([band.squares for band in bands]) / np.maximum(spare, 1)
    colouring = _ratio(powers @ leverages, variance * leverages.sum(), 1.0)

    held_out, in_one_fold = np.full(len(errors), np.nan), np.nan
    if not others and len(layout.cells) > 1:
        held_out, in_one_fold = _held_out(folds)
    elif not others:
        held_out = variance * whole.columns**2 / max(freedom, 0.5)
    return Evidence(
        whole.squares,
        variance,
        held_out,
        np.full(len(errors), in_one_fold),
        np.zeros(len(errors)) if means is None else _offset(*means, whole.squares, freedom),
        # A past output holds past noise. Band by band it is like the residual, even a white one.
        _chow([band.within(driving) for band in bands], 1.0),
        _chow([fold.within(driving) for fold in folds], colouring.clip(1)),
        colouring,
        spectrum,
    )


def _held_out(folds: list[Moments]) -> tuple[Array, float]:
    total, in_one_fold = np.zeros(len(folds[0].squares)), 0.0
    for own in folds:
        inverse, rank = _inverse(np.eye(len(own.gram)) - own.gram)
        if rank < len(own.gram):
            return np.full(len(total), np.nan), 1.0
        in_one_fold = np.linalg.eigvalsh(own.gram).max(initial=in_one_fold)
        change = own.cross @ inverse
        total += own.squares + np.sum((2 * own.cross + change @ own.gram) * change, axis=1)
    return np.abs(total), in_one_fold


def _offset(in_basis: Array, in_errors: Array, residual: Array, freedom: float) -> Array:
    novel = 1 - in_basis @ in_basis
    if novel < BLIND_BELOW or freedom < 2:
        return np.zeros(len(residual))
    gain = in_errors**2 / novel
    return np.where(gain > SIGNIFICANT * (residual - gain) / (freedom - 1), gain, 0.0)


def _chow(parts: list[Moments], colouring: Array | float) -> Array:
    """Chow's test between the parts before and after each edge, with each part's own noise."""
    powers = np.column_stack([it.squares * colouring / it.columns for it in parts])
    whole = Moments.total(parts)
    best, size = np.zeros(len(powers)), len(whole.gram)
    pooled, _ = _inverse(whole.gram)
    for edge in range(1, len(parts)) if size else ():
        sides = slice(0, edge), slice(edge, None)
        if (
            min(sum(it.columns for it in parts[side]) for side in sides)
            < size + FEWEST_SPARE_SAMPLES
        ):
            continue
        gain, chance = -np.sum(whole.cross @ pooled * whole.cross, axis=1), np.zeros(len(best))
        for side in sides:
            own = Moments.total(parts[side])
            inverse, rank = _inverse(own.gram)
            explained = np.sum(own.cross @ inverse * own.cross, axis=1)
            weights = np.array([np.sum(inverse * part.gram) for part in parts[side]]) / max(rank, 1)
            left = _ratio(own.squares - explained, own.squares, 0.0) / (1 - rank / own.columns)
            gain += explained
            chance += powers[:, side] @ weights * left * (rank - np.sum(pooled * own.gram))
        margin = chance * (5 * sqrt(2 / size) + SIGNIFICANT / size)
        best = np.maximum(best, np.where(gain - chance > margin, gain - chance, 0.0))
    return best


def _inverse(gram: Array) -> tuple[Array, int]:
    """Of a Gram matrix whose eigenvalues are at most 1, on the directions that it sees."""
    values, vectors = np.linalg.eigh(gram)
    seen = values > BLIND_BELOW
    return vectors[:, seen] / values[seen] @ vectors[:, seen].T, int(seen.sum())


def _ratio(above: Array, below: Array, otherwise: float) -> Array:
    return np.divide(above, below, out=np.full(len(above), otherwise), where=below > 0)
