"""A secret orthogonal turn of time that is exact in wrapping 64-bit integers.

It is a few rounds of a secret permutation, secret signs and small Walsh-Hadamard transforms, and
multiplies every length by 2^GAIN_BITS. It is not uniformly random among all turns.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from dmid_nodes.identification.masks import Stream

Array = np.ndarray
GAIN_BITS = 9
MOST_BITS_A_ROUND = 3
CACHED_ROWS = 256


def mix(words: Array, cells: Iterable[slice], secret: Stream) -> None:
    """Turns the rows of each cell among themselves, in place. A row is a sample of all signals."""
    for cell in cells:
        rows, left = words[cell], GAIN_BITS
        while left:
            bits = min(max((len(rows).bit_length() - 1) // 2, 1), MOST_BITS_A_ROUND, left)
            draws = secret.words(len(rows))
            order, signs = np.argsort(draws), ((draws & 1) << 1) - np.uint64(1)
            rows = _hadamard(rows, order, signs[:, None], bits)
            left -= bits
        words[cell] = rows


def _hadamard(rows: Array, order: Array, signs: Array, bits: int) -> Array:
    """In blocks of 4^bits rows. What is left over takes smaller blocks, and a factor to match."""
    mixed, first = np.empty_like(rows), 0
    for size_bits in range(bits, -1, -1):
        end = len(rows) - (len(rows) - first) % 4**size_bits
        for start in range(first, end, CACHED_ROWS):
            span = slice(start, min(start + CACHED_ROWS, end))
            piece = rows.take(order[span], axis=0)
            piece *= signs[span] << np.uint64(bits - size_bits)
            spare = np.empty_like(piece)
            # The piece's blocks are interleaved, which makes NumPy's inner loops long.
            run = piece.size >> 2 * size_bits
            for level in range(2 * size_bits):
                old, new = (it.reshape(-1, 2, run << level) for it in (piece, spare))
                np.add(old[:, 0], old[:, 1], out=new[:, 0])
                np.subtract(old[:, 0], old[:, 1], out=new[:, 1])
                piece, spare = spare, piece
            mixed[span] = piece
        first = end
    return mixed
