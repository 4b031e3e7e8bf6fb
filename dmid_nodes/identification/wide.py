"""Sums of squares of any size under masks, so that no agent's own size shows in the total."""

from __future__ import annotations

from collections.abc import Sequence
from math import isfinite, sqrt

import numpy as np

from dmid_nodes.identification.masks import PairwiseMasks

# Norms from 2^-HALF_RANGE to 2^HALF_RANGE, squared, with room for a thousand of them.
HALF_RANGE = 380
LIMB_BITS = 48
LIMBS = 32
BITS, LIMB_BYTES = LIMB_BITS * LIMBS, LIMB_BITS // 8
LARGEST_RATIO = 10**6


def squares(norms: Sequence[float], masks: PairwiseMasks | None) -> np.ndarray:
    """One long integer that holds them all, in limbs that leave room for the carries of a sum."""
    most, bits = 2.0**HALF_RANGE, BITS * len(norms)
    scaled = (int((min(it, most) if isfinite(it) else most) * most) ** 2 for it in norms)
    value = int.from_bytes(b"".join(it.to_bytes(BITS // 8, "little") for it in scaled), "little")
    value = (value + (masks.integer(bits) if masks else 0)) & (1 << bits) - 1
    limbs = np.frombuffer(value.to_bytes(bits // 8, "little"), np.uint8).reshape(-1, LIMB_BYTES)
    return np.pad(limbs, ((0, 0), (0, 8 - LIMB_BYTES))).view("<u8").ravel()


def square(norm: float, masks: PairwiseMasks | None) -> np.ndarray:
    return squares([norm], masks)


def ratio(above: np.ndarray, below: np.ndarray) -> float:
    """Of two norms, from the team's sums of their squares."""
    top, bottom = _integer(above), _integer(below)
    return sqrt(top / bottom) if top < LARGEST_RATIO**2 * bottom else float(LARGEST_RATIO)


def totals(limbs: np.ndarray) -> np.ndarray:
    """The team's sums of squares."""
    whole, size = _integer(limbs).to_bytes(LIMB_BYTES * len(limbs), "little"), BITS // 8
    parts = (int.from_bytes(whole[k : k + size], "little") for k in range(0, len(whole), size))
    return np.array([it / (1 << 2 * HALF_RANGE) for it in parts])


def total(limbs: np.ndarray) -> float:
    return float(totals(limbs)[0])


def _integer(limbs: np.ndarray) -> int:
    def joined(words: np.ndarray) -> int:
        parts = words.astype("<u8").view(np.uint8).reshape(-1, 8)[:, :LIMB_BYTES]
        return int.from_bytes(parts.tobytes(), "little")

    carries = joined(limbs >> np.uint64(LIMB_BITS)) << LIMB_BITS
    return (joined(limbs) + carries) & (1 << LIMB_BITS * len(limbs)) - 1
