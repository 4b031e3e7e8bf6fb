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
        self._rows: deque[tuple[int, Array, Array]] = deque(maxlen=most)
        self._sizes = len(member.inputs), len(member.outputs)

    def __len__(self) -> int:
        return len(self._rows)

    def clear(self) -> None:
        self._rows.clear()

    def add(self, step: int, inputs: Array, outputs: Array) -> None:
        rows = self._rows
        if rows and step < rows[-1][0]:
            rows.clear()  # They came from a checkpoint, and the plant has since started anew.
        if not (rows and step == rows[-1][0]):
            rows.append((step, inputs, outputs))

    def last(self, count: int, until: float = inf) -> Signals:
        rows = [row for row in self._rows if row[0] <= until][-count:]
        inputs, outputs = (
            np.array([row[k] for row in rows]).reshape(len(rows), size).T
            for k, size in enumerate(self._sizes, 1)
        )
        return np.array([row[0] for row in rows], np.int64), inputs, outputs
