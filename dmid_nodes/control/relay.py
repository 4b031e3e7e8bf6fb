"""Spreads the duals over the graph, one hop a step."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dmid_nodes.control.controller import Array

NEVER = -(2**62)
KEPT_STEPS = 3
SPARE_STEPS = 10
PEAKS, FADING = 2, 0.995


class Relay:
    """Holds the newest value of every dual, with the step at which its owner set it."""

    def __init__(self, size: int, own: slice, neighbours: Sequence[int], agents: int) -> None:
        self.values = np.zeros(size)
        self._steps = np.full(size, NEVER, np.int64)
        self.peaks = np.zeros(PEAKS)
        """The team's greatest lag and reach. They fade, so that they can also fall."""
        self._own = own
        # No path is longer than the team, so an older dual has lost its owner.
        self._lifetime = agents + SPARE_STEPS
        self._heard: dict[int, dict[int, tuple[Array, Array, Array]]] = {j: {} for j in neighbours}
        self._newest: dict[int, int] = {}
        self._first_step: int | None = None

    def hear(self, neighbour: int, step: int, values: Array, steps: Array, peaks: Array) -> None:
        heard = self._heard[neighbour]
        heard[step] = values, steps, peaks
        self._newest[neighbour] = max(step, self._newest.get(neighbour, step))
        if len(heard) > KEPT_STEPS:
            del heard[min(heard)]

    def expects(self, step: int) -> bool:
        """Whether a neighbour that has kept pace so far has yet to send the last step's duals."""
        if self._first_step is None:
            return False
        return any(self._newest.get(j, self._first_step - 1) == step - 2 for j in self._heard)

    def advance(self, step: int, own: Array, peaks: Array) -> tuple[Array, Array, Array]:
        """The duals for `step`. Those that a quicker neighbour sent for it wait for the next."""
        if self._first_step is None:
            self._first_step = step
        values, steps = self.values.copy(), self._steps.copy()
        peaks = np.maximum(peaks, FADING * self.peaks)
        for heard in self._heard.values():
            for sent in sorted(sent for sent in heard if sent < step):
                their_values, their_steps, their_peaks = heard.pop(sent)
                np.maximum(peaks, FADING * their_peaks, out=peaks)
                np.copyto(values, their_values, where=their_steps > steps)
                np.maximum(steps, their_steps, out=steps)
        values[self._own], steps[self._own] = own, step
        values[steps < step - self._lifetime] = 0
        self.values, self._steps, self.peaks = values, steps, peaks
        return values, steps, peaks
