"""Tells a sensor's offset from a real step, which shows in the outputs that move with it."""

from __future__ import annotations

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
BEHIND = 0.25
"""A voltage is behind a flow's meter if it moves by this share of what the best witness does."""
WITHOUT_INPUTS = 0.25
"""A meter may be on a spur that no input reaches, so the others see only this of the usual."""


class Jumps:
    """Of one output. Those that were its sensor's alone add up to its offset."""

    def __init__(self, least: float) -> None:
        self.offset = 0.0
        self.open: tuple[int, float] | None = None
        """The step and the size of a jump that is yet to be judged."""
        self.seems_alone = False
        """Whether the first answers say so. Those of slow sensors may still overturn that."""
        self._least, self._usual, self._seen = least, 0.0, 0
        self._excused = 0.0
        """A jump that was let pass on weak evidence. If it was an offset, its end is no fault."""

    def note(self, step: int, change: float, pushed: float) -> None:
        """Counts as much of the `change` as the agent's own inputs have not `pushed`."""
        move = sorted((0.0, change, change - pushed))[1]
        if self.open:
            if _undoes(move, self.open[1]):
                self.dismiss()
        elif _undoes(move, self._excused):
            self._excused = 0.0
        elif _undoes(move, self.offset) or abs(move) > max(self._least, UNUSUAL * self._usual):
            self.open = step, move
        else:
            self._seen = min(self._seen + 1, USUAL_OVER)
            self._usual += (abs(move) - self._usual) / self._seen

    def note_a_gap(self, change: float) -> None:
        """Nobody can say what happened meanwhile, but a repair looks like this."""
        if _undoes(change, self.offset):
            self.offset = 0.0

    def dismiss(self) -> None:
        self.open, self.seems_alone = None, False

    def forgive(self) -> None:
        self._excused, self.offset = self.offset or self._excused, 0.0
        self.dismiss()

    def judge(self, *, is_alone: bool, is_sure: bool) -> None:
        assert self.open is not None
        jump = self.open[1]
        if _undoes(jump, self.offset):
            if is_alone or not is_sure:
                self.offset = 0.0
        elif is_alone:
            # The end of a wrong scale is a jump of another size than its beginning.
            is_a_repair = self.offset and -jump / self.offset > TAKEN_BACK / 2
            self.offset = 0.0 if is_a_repair else self.offset + jump
        elif not is_sure:
            self._excused = jump
        self.dismiss()


def _undoes(move: float, jump: float) -> bool:
    return bool(jump) and TAKEN_BACK < -move / jump < 1 / TAKEN_BACK


def is_alone(
    model: TeamModel, ratings: Array, place: int, jump: float, moves: Array, *, is_final: bool
) -> bool | None:
    """Whether nobody saw the jump of that own output. None while that cannot be said.

    Until the answers are final, it waits for all whose outputs should have moved the most.
    """
    row, units = model.own.start + place, np.array(model.units)
    is_a_flow = units[row] in (ACTIVE, REACTIVE)
    others = units == ("pu" if is_a_flow else units[row])
    others[model.own] = False
    others &= (moves[0] >= 0) | (not is_final)
    verdicts = []
    for ratios in _ratios(model, ratings, row):
        expected = jump * ratios * others
        if not (best := np.abs(expected).max()):
            return None
        relevant = np.abs(expected) >= best * (BEHIND if is_a_flow else RELEVANT)
        seen, sizes = np.where(expected > 0, *moves)[relevant], np.abs(expected[relevant])
        if is_a_flow:
            # Wherever it arises, a flow moves every voltage about as far as the nearest, or more.
            is_real = np.mean(seen >= SEEN * sizes.min()) >= 0.5
        else:
            is_real = np.any(seen >= SEEN * sizes * (1 if len(ratings) else WITHOUT_INPUTS))
        if is_real:
            return False
        verdicts.append(bool(np.all(seen >= 0)))
    return True if verdicts and all(verdicts) else None


def _ratios(model: TeamModel, ratings: Array, row: int) -> list[Array]:
    """How all outputs move with that one, for each way in which something beside it may move it."""
    effects, matrix = np.abs(model.block[row]) * ratings, model.coupling.matrix
    if effects.any():
        strong = np.flatnonzero(effects >= WEAK_INPUT * effects.max())
        return [model.block[:, it] / model.block[row, it] for it in strong]
    return [matrix[row] / matrix[row, row]] if matrix[row, row] and not len(ratings) else []
