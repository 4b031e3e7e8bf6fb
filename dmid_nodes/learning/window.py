"""An agent's latest samples."""

from __future__ import annotations

from collections import deque
from math import inf

import numpy as np

from dmid_nodes.identification.method import Array
from dmid_nodes.team import Member

Signals = tuple[Array, Array, Array]
"""The steps, then a row for each input and for each output."""


class Window:
    def __init__(self, member: Member, most: int) -> None:
        self._rows: deque[tuple[int, Array, Array, Array | None]] = deque(maxlen=most)
        self._sizes = len(member.inputs), len(member.outputs)

    def __len__(self) -> int:
        return len(self._rows)

    def clear(self) -> None:
        self._rows.clear()

    def add(self, step: int, inputs: Array, outputs: Array, probed: Array | None = None) -> None:
        """`probed` says which inputs were, unless all."""
        rows = self._rows
        if rows and step < rows[-1][0]:
            rows.clear()  # They came from a checkpoint, and the plant has since started anew.
        if not (rows and step == rows[-1][0]):
            rows.append((step, inputs, outputs, probed))

    def steps(self, until: float) -> Array:
        return np.array([it[0] for it in self._rows if it[0] <= until], np.int64)

    def masks(self, count: int, until: float = inf) -> Array:
        """Samples by inputs: which were probed."""
        every = np.ones(self._sizes[0], bool)
        masks = [every if it[3] is None else it[3] for it in self._rows if it[0] <= until][-count:]
        return np.array(masks, bool).reshape(len(masks), len(every))

    def probed(self, count: int, until: float = inf) -> Array:
        """For each input, the share of those samples in which it was, from its first move on.

        Probing can be too small to show that a device ignores it. A fit would then be of noise.
        """
        inputs = self.last(count, until)[1].T
        moves = np.diff(inputs, axis=0, append=inputs[-1:]) != 0
        masks = self.masks(count, until) & np.logical_or.accumulate(moves)
        return masks.sum(axis=0) / max(len(masks), 1)

    def last(self, count: int, until: float = inf) -> Signals:
        rows = [row for row in self._rows if row[0] <= until][-count:]
        inputs, outputs = (
            np.array([row[k] for row in rows]).reshape(len(rows), size).T
            for k, size in enumerate(self._sizes, 1)
        )
        return np.array([row[0] for row in rows], np.int64), inputs, outputs
