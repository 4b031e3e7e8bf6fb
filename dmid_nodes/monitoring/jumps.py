"""Tells a sensor's offset from a real step, which shows in the outputs that move with it."""

from __future__ import annotations

from collections import deque
from math import inf

import numpy as np

from dmid_nodes.control.controller import TeamModel
from dmid_nodes.devices.device import Array
from dmid_nodes.devices.meter import ACTIVE, REACTIVE

UNUSUAL, USUAL_OVER = 5.0, 32
"""A jump is this many times the mean step of that many samples."""
TAKEN_BACK = 0.6
"""The share of a jump that a later step must undo."""
SEEN = 0.4
"""A jump is real if a witness saw this share of what it should have."""
# A witness moves by this share of what the best one does. Inputs with less than that share of the
# strongest one's effect say nothing on who moves with an output.
RELEVANT, WEAK_INPUT = 0.5, 0.2
WITHOUT_INPUTS = 0.25
"""A meter may be on a spur that no input reaches, so the others see only this of the usual."""


class Jumps:
    """Of one output."""

    def __init__(self, least: float) -> None:
        self.offset = 0.0
        """The jump that was found to be its sensor's."""
        self.open: tuple[int, float] | None = None
        """The step and the size of one that is yet to be judged."""
        self._least, self._usual, self._seen = least, 0.0, 0
        self._last = 0.0

    def note(self, step: int, change: float, pushed: float) -> None:
        """Counts as much of the `change` as the agent's own inputs have not `pushed`."""
        move = sorted((0.0, change, change - pushed))[1]
        size = abs(move)
        if size > TAKEN_BACK * self._least and self._takes_back(move):
            self.offset, self.open, self._last = 0.0, None, 0.0
        elif size > self._least and size > UNUSUAL * self._usual and not (self.offset or self.open):
            self.open, self._last = (step, move), move
        elif not self.offset:
            self._seen = min(self._seen + 1, USUAL_OVER)
            self._usual += (size - self._usual) / self._seen

    def forgive(self) -> None:
        self.offset, self.open = 0.0, None

    def judge(self, *, is_alone: bool) -> None:
        assert self.open is not None
        self.offset, self.open = self.open[1] * is_alone, None

    def _takes_back(self, move: float) -> bool:
        """Also a jump that passed for real: if it was not, its end must not seem the fault."""
        share = -move / (self._last or inf)
        return share > TAKEN_BACK and (bool(self.offset or self.open) or share < 1 / TAKEN_BACK)


class Witness:
    """The latest readings of an agent's outputs, from which it says what it saw."""

    def __init__(self, reach: int, kept: int) -> None:
        """A jump may show up to `reach` samples sooner or later in another agent's readings."""
        self.reach = reach
        self._rows: deque[tuple[int, list[float]]] = deque(maxlen=kept + 2 * reach + 2)

    def note(self, step: int, outputs: list[float]) -> None:
        self._rows.append((step, outputs))

    def moves(self, step: int, resolutions: Array) -> Array | None:
        """How far each rose and fell around that step, rounded up. Negative where it cannot say."""
        rows = [it for at, it in self._rows if step - self.reach - 1 <= at <= step + self.reach]
        if len(rows) < 2 * self.reach + 2:
            return None
        # From the levels before the step. The team's answer to it, and the rebound, are no evidence.
        values = np.array(rows)
        before = values[np.arange(len(rows)).clip(max=self.reach)]
        rises = values - np.minimum.accumulate(before)
        falls = np.maximum.accumulate(before) - values
        sizes = np.maximum([rises.max(axis=0), falls.max(axis=0)], resolutions)
        rounded = 2 ** (np.ceil(2 * np.log2(sizes)) / 2)
        return np.where(np.isfinite(rounded), rounded, -1.0)


def is_alone(
    model: TeamModel, ratings: Array, place: int, jump: float, moves: Array, *, is_final: bool
) -> bool | None:
    """Whether nobody saw the jump of that own output. None while that cannot be said.

    Until the answers are final, it waits for all whose outputs should have moved the most.
    """
    row, units = model.own.start + place, np.array(model.units)
    others = units == ("pu" if units[row] in (ACTIVE, REACTIVE) else units[row])
    others[model.own] = False
    others &= (moves[0] >= 0) | (not is_final)
    verdicts = []
    for ratios in _ratios(model, ratings, row):
        expected = jump * ratios * others
        if not (best := np.abs(expected).max()):
            return False if is_final else None
        relevant = np.abs(expected) >= RELEVANT * best
        seen = np.where(expected > 0, *moves)[relevant]
        if np.any(seen >= SEEN * np.abs(expected[relevant])):
            return False
        verdicts.append(bool(np.all(seen >= 0)))
    return True if verdicts and all(verdicts) else None


def _ratios(model: TeamModel, ratings: Array, row: int) -> list[Array]:
    """How all outputs move with that one, for each way in which something beside it may move it."""
    effects, matrix = np.abs(model.block[row]) * ratings, model.coupling.matrix
    if effects.any():
        strong = np.flatnonzero(effects >= WEAK_INPUT * effects.max())
        return [model.block[:, it] / model.block[row, it] for it in strong]
    is_learned = matrix[row, row] and not len(ratings)
    return [WITHOUT_INPUTS * matrix[row] / matrix[row, row]] if is_learned else []
