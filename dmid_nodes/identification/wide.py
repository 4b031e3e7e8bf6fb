"""Sums of squares of any size under masks, so that no agent's own size shows in the total."""

from __future__ import annotations

from math import isfinite, sqrt

import numpy as np

from dmid_nodes.identification.masks import PairwiseMasks

# Norms from 2^-HALF_RANGE to 2^HALF_RANGE, squared, with room for a thousand of them.
HALF_RANGE = 380
LIMB_BITS = 48
LIMBS = 32
MODULUS = 1 << LIMB_BITS * LIMBS
LARGEST_RATIO = 10**6


def square(norm: float, masks: PairwiseMasks | None) -> np.ndarray:
    """One long integer, in limbs that leave room for the carries of a sum."""
    most = 2.0**HALF_RANGE
    value = int((min(norm, most) if isfinite(norm) else most) * most) ** 2
    value = (value + (masks.integer(LIMB_BITS * LIMBS) if masks else 0)) % MODULUS
    return np.array(
        [value >> LIMB_BITS * k & (1 << LIMB_BITS) - 1 for k in range(LIMBS)], np.uint64
    )


def ratio(above: np.ndarray, below: np.ndarray) -> float:
    """Of two norms, from the team's sums of their squares."""
    top, bottom = _integer(above), _integer(below)
    return sqrt(top / bottom) if top < LARGEST_RATIO**2 * bottom else float(LARGEST_RATIO)


def total(limbs: np.ndarray) -> float:
    """The team's sum of squares."""
    return _integer(limbs) / (1 << 2 * HALF_RANGE)


def _integer(limbs: np.ndarray) -> int:
    return sum(limb << LIMB_BITS * k for k, limb in enumerate(limbs.tolist())) % MODULUS
