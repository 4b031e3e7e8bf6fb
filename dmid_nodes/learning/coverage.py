"""Which outputs the team's model is up to date on, and when to learn one that is back."""

from __future__ import annotations

from math import inf
from types import EllipsisType

import numpy as np

from dmid_nodes.identification.method import Array
from dmid_nodes.learning.offer import GAP, has_moved
from dmid_nodes.learning.window import Window

# An output is back once it has been sound for this many samples.
BACK_AFTER = 10


class Coverage:
    """An output that missed a fit is learned only while all inputs are probed."""

    def __init__(self, outputs: int, own: slice) -> None:
        self.rows = np.ones(outputs, bool)
        """The outputs of the last good fit."""
        self.is_widening = False
        """Whether the team probes for others."""
        self._own = own
        self._next_request, self._requests = -inf, 0
        self.is_whole = True
        """Whether all of the agent's own are among them."""

    @property
    def own(self) -> Array:
        return self.rows[self._own]

    def lacks(self, rows: Array | EllipsisType) -> bool:
        return not self.rows[rows].all()

    def cover(self, rows: Array | EllipsisType) -> None:
        self.rows = np.zeros_like(self.rows)
        self.rows[rows] = True
        self.is_widening, self.is_whole = False, bool(self.own.all())
        if self.is_whole:
            self._requests = 0

    def wants_probing(self, window: Window, step: int, *, for_inputs: bool) -> bool:
        """`for_inputs` says that the agent has some that it cannot learn alone."""
        if self.is_widening or step < self._next_request or step % BACK_AFTER:
            return False
        if self.is_whole and not for_inputs:
            return False
        steps, _, outputs = window.last(BACK_AFTER)
        if len(steps) < BACK_AFTER or steps[0] < step - GAP:
            return False
        return for_inputs or any(
            np.isfinite(it).all() and has_moved(it) for it in outputs[~self.own]
        )

    def note_a_request(self, step: int, samples: int) -> None:
        """A sensor that is too coarse to show the probing must not keep the team at it."""
        self._next_request, self._requests = step + samples * 2**self._requests, self._requests + 1
