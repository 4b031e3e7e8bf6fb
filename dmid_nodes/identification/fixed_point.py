"""Floats as words modulo 2^64, in which masks cancel exactly."""

from __future__ import annotations

import numpy as np

from dmid_nodes.identification.method import Array
from dmid_nodes.identification.mixing import GAIN_BITS


def to_fixed(values: Array, bound: float) -> Array:
    """Words modulo 2^64, with room for the mixing. A term may wrap, but not the sum:
    it must stay within +-2 `bound`.
    """
    return rounded(values * fixed_scale(bound), may_wrap=True)


def fixed_scale(bound: float) -> float:
    return 2.0 ** (62 - GAIN_BITS) / power_above(bound)


def rounded(scaled: Array, *, may_wrap: bool) -> Array:
    if may_wrap:
        scaled -= 2.0**64 * np.floor(scaled * 2.0**-64 + 0.5)
    return np.rint(scaled, out=scaled).astype(np.int64).view(np.uint64)


def from_fixed(words: Array, bound: float) -> Array:
    """For words that have been mixed."""
    return words.view(np.int64) * (power_above(bound) * 2.0**-62)


def power_above(bound: float) -> float:
    """Scaling by a power of two is exact."""
    return float(2.0 ** np.ceil(np.log2(bound)))
