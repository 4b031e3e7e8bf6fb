"""One agent's step responses, and how they follow from its block of a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from dmid_nodes.identification.bands import Layout, layout_of
from dmid_nodes.identification.filters import Bank, FilteredShare
from dmid_nodes.identification.method import Array

SMALLEST_BAND = 16
SCALES, DECAYS, QUICKEST_DECAY = 16, 10, 0.03
"""How many sizes and time scales the prior has, and the shortest of those in samples."""
FINEST = 1e-7
"""No output is taken to be more exact than this share of its variation."""
BY_CHANCE = 4.0
"""Two standard deviations, squared."""
# Calibrated on `benchmarks/slow.py`. The prior hides some of the noise's part, and the whole bank
# misses far less than one that lacks a filter.
OF_NOISE, OF_MISFIT = 1.2, 0.3
_KEYS = ("time_constants", "coefficients", "covariance", "noise")


@dataclass(frozen=True)
class Responses:
    """Of the team's n outputs to the agent's m inputs, on a bank of K rows. NaN if not learned."""

    bank: Bank
    coefficients: Array
    """n x m x K."""
    covariance: Array
    """n x m x K x K. It includes what the bank cannot follow."""
    noise: Array
    """The standard deviation of each output's, from sample to sample."""

    @staticmethod
    def nearest(bank: Bank, steps: Array, noise: Array) -> Responses:
        """To exact step responses, outputs by inputs by samples."""
        weights = 1 / np.sqrt(np.arange(1, steps.shape[2] + 1))
        coefficients = steps * weights @ np.linalg.pinv(bank.steps(len(weights)) * weights)
        return Responses(bank, coefficients, np.zeros((*coefficients.shape, bank.rows)), noise)

    @staticmethod
    def unknown(bank: Bank, outputs: int, inputs: int) -> Responses:
        shape = outputs, inputs, bank.rows
        return Responses(
            bank, *(np.full(it, np.nan) for it in (shape, (*shape, bank.rows), outputs))
        )

    def as_arrays(self) -> dict[str, Array]:
        values = self.bank.time_constants, self.coefficients, self.covariance, self.noise
        return {key: np.asarray(it) for key, it in zip(_KEYS, values, strict=True)}

    @staticmethod
    def from_arrays(arrays: Mapping[str, Any]) -> Responses | None:
        """None where they hold no responses."""
        if any(key not in arrays for key in _KEYS):
            return None
        times, coefficients, covariance, noise = (np.array(arrays[it], float) for it in _KEYS)
        shape = len(noise), coefficients.size // (len(noise) * (len(times) + 1)), len(times) + 1
        arranged = coefficients.reshape(shape), covariance.reshape(*shape, shape[-1])
        return Responses(Bank(tuple(times.tolist())), *arranged, noise)

    @property
    def settled(self) -> Array:
        return self.coefficients.sum(axis=2)

    @property
    def settled_errors(self) -> Array:
        """The slowest filter stands in for all that is slower, so its gain is a guess."""
        return np.sqrt(self.covariance.sum(axis=(2, 3)).clip(0) + self.coefficients[..., -1] ** 2)

    def steps(self, samples: int) -> Array:
        """n x m x samples."""
        return self.coefficients @ self.bank.steps(samples)

    def errors(self, samples: int) -> Array:
        """The standard errors of `steps`."""
        steps = self.bank.steps(samples)
        return np.sqrt(np.sum(self.covariance @ steps * steps, axis=2).clip(0))

    def after(self, samples: Array) -> Array:
        """n x m: each output's responses after its own number of samples."""
        places = samples.astype(int)
        steps = np.pad(self.bank.steps(places.max() + 1), ((0, 0), (1, 0)))[:, places]
        return np.einsum("jik,kj->ji", self.coefficients, steps)

    def of(self, rows: slice) -> Responses:
        return Responses(
            self.bank, self.coefficients[rows], self.covariance[rows], self.noise[rows]
        )

    def among(self, rows: Array, outputs: int) -> Responses:
        """As those `rows` of more outputs."""
        own = self.coefficients, self.covariance, self.noise
        wide = [np.full((outputs, *it.shape[1:]), np.nan) for it in own]
        for whole, part in zip(wide, own, strict=True):
            whole[rows] = part
        return Responses(self.bank, *wide)


def bands_for(share: FilteredShare, team_rows: int) -> Layout:
    """Octaves, the lowest with samples to spare beside the team's slowest filters."""
    samples = len(share.ticks)
    smallest = max(SMALLEST_BAND, (team_rows + share.removed) // 2)
    return layout_of(samples, 1, max((samples // smallest).bit_length(), 1))


def estimate(
    share: FilteredShare, block: Array, inflation: Array, power: Array, team_rows: int
) -> Responses:
    """`block` and `inflation` are as a Method gives them. `power` is the residual's mean square,
    outputs by the bands of `bands_for`.
    """
    bank, outputs = share.bank, len(block)
    noise = np.sqrt(power[:, -1]) * (1 + share.pole) / 2
    shape = outputs, len(share.inputs) // bank.rows, bank.rows
    if not block.size:
        nothing = np.zeros((*shape, bank.rows))
        return Responses(bank, np.zeros(shape), nothing, noise)
    floor = FINEST**2 * np.mean((block @ share.inputs) ** 2, axis=1, keepdims=True) + 1e-200
    whole = _covariance(share, inflation, power + floor, team_rows)
    raw = np.einsum("jikil->jikl", whole.reshape(*shape, *shape[1:]))
    coefficients, covariance = _averaged(bank, block.reshape(shape), raw)
    misfit = _misfit(bank, block.reshape(shape), raw, covariance)
    stated = OF_NOISE**2 * covariance + OF_MISFIT**2 * misfit
    return Responses(bank, coefficients, stated, noise)


def _covariance(share: FilteredShare, inflation: Array, power: Array, team_rows: int) -> Array:
    """For each output, under noise with the residual's spectrum: a sandwich estimate."""
    layout, sizes = bands_for(share, team_rows), np.linalg.norm(share.inputs, axis=1)
    basis, triangle = np.linalg.qr((share.inputs / sizes[:, None]).T)
    spectra = layout.transform(basis.T)
    grams = np.array([spectra[:, band] @ spectra[:, band].T for band in layout.cells[0]])
    counts = np.array([band.stop - band.start for band in layout.cells[0]])
    # The other rows are taken to use up each band as the agent's own do.
    own = np.trace(grams, axis1=1, axis2=2) / counts
    spare = (1 - own) ** ((team_rows + share.removed) / len(sizes))
    values, vectors = np.linalg.eigh(triangle @ inflation @ triangle.T)
    noise = power / np.maximum(spare, 1 / counts)
    # What is left of a row beside the other agents' may lie in any band, also in louder ones.
    louder = (np.average(noise, axis=1, weights=counts)[:, None] - noise).clip(0)

    def spread(of_bands: Array, factors: Array) -> Array:
        root = np.linalg.solve(triangle, vectors * np.sqrt(factors) @ vectors.T) / sizes[:, None]
        return root @ np.tensordot(of_bands, grams, 1) @ root.T

    return spread(noise, values.clip(1)) + spread(louder, values.clip(1) - 1)


def _misfit(bank: Bank, fitted: Array, raw: Array, covariance: Array) -> Array:
    """By how much the responses change, beyond chance, when one filter is left out.

    A bank that can follow a plant does about as well without any one. The slowest has no stand-in.
    """
    along = bank.residues[:-1]
    variances = np.sum(along @ raw * along, axis=-1).clip(1e-300)
    surprise = ((fitted @ along.T) ** 2 / variances - BY_CHANCE).clip(0)
    changes = along @ covariance * np.sqrt(surprise / variances / len(along))[..., None]
    return changes.swapaxes(-1, -2) @ changes


@lru_cache(maxsize=16)
def _priors(bank: Bank) -> Array:
    """For each time scale, a root of the coefficients' covariance.

    The impulse response is white, with a standard deviation that falls as 1 / (1 + t / scale)^2.
    """
    impulses = np.diff(bank.steps(round(2 * bank.time_constants[-1])), prepend=0)
    times = np.arange(impulses.shape[1])[:, None]
    scales = np.geomspace(QUICKEST_DECAY, bank.time_constants[-1], DECAYS)
    return np.linalg.inv([np.linalg.qr(impulses.T * (1 + times / it) ** 2, "r") for it in scales])


def _averaged(bank: Bank, fitted: Array, covariance: Array) -> tuple[Array, Array]:
    """Bayesian model averaging over how soon each response dies away, and over its size.

    So an output that answers at once, or not at all, takes no noise from the slow filters.
    """
    values, vectors = np.linalg.eigh(covariance)
    white = vectors.swapaxes(-1, -2) / np.sqrt(values.clip(1e-15 * values[..., -1:]))[..., None]
    # From here on, the third axis is the time scale and the fourth the size.
    left, gains, right = np.linalg.svd(white[:, :, None] @ _priors(bank))
    ways, gains = right @ _priors(bank).swapaxes(-1, -2), gains[..., None, :]
    seen = (white @ fitted[..., None])[:, :, None].swapaxes(-1, -2) @ left
    least = 0.5 / gains[..., 0, 0]
    most = 3 * np.max(np.abs(seen) / gains * (np.abs(seen) > 2), axis=(-1, -2))
    priors = np.geomspace(least, np.maximum(most, 10 * least), SCALES, axis=-1)[..., None] ** 2
    kept = 1 / (1 + priors * gains**2)
    score = np.sum(np.log(kept) - seen**2 * kept, axis=-1)
    weights = np.exp((score - score.max(axis=(-1, -2), keepdims=True)) / 2)
    weights /= weights.sum(axis=(-1, -2), keepdims=True)
    each = (priors * gains * kept * seen) @ ways
    mean = np.einsum("jits,jitsk->jik", weights, each)
    apart = (each - mean[:, :, None, None]) * np.sqrt(weights)[..., None]
    within = ways.swapaxes(-1, -2) * (weights[..., None, :] @ (priors * kept)) @ ways
    return mean, np.sum(apart.swapaxes(-1, -2) @ apart + within, axis=2)


def own_responses(share: FilteredShare) -> Responses:
    """Of an agent's own outputs, from its own data alone. The other agents count as noise."""
    sizes = np.linalg.norm(share.inputs, axis=1)
    inverse = np.linalg.pinv(share.inputs / sizes[:, None])
    block = share.outputs @ inverse / sizes
    layout = bands_for(share, len(sizes))
    power = layout.power(share.outputs - block @ share.inputs)
    return estimate(share, block, inverse.T @ inverse, power, len(sizes))
