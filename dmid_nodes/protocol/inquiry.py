"""Asks the team what it saw when an output jumped, and passes the answers on."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dmid_nodes.protocol.messages import Array, Jump, Stamp

# Each answer tells a little of an agent's outputs. So it gives at most this many in a row, and
# then one in that many samples.
MOST_ANSWERS, SAMPLES_FOR_EACH = 5, 20
MOST_OPEN = 8


class Inquiries:
    """Each is known by its step, so outputs that jump together share one."""

    def __init__(self, stamp: Stamp, outputs: int, own: slice, length: int) -> None:
        """An inquiry lasts `length` samples."""
        self._stamp, self._own, self.length = stamp, own, length
        self.no_answers = np.full((2, outputs), -1.0)
        self.open: dict[int, Array] = {}
        self._is_answered: dict[int, bool] = {}
        self._allowed, self._answered_at = float(MOST_ANSWERS), 0

    def ask(self, step: int) -> list[Jump]:
        """Returns what to send at once."""
        if step in self.open or len(self.open) >= MOST_OPEN:
            return []
        self.open[step] = self.no_answers
        return [Jump(self._stamp, step, self.open[step])]

    def accepts(self, message: Jump) -> bool:
        moves = message.moves
        return moves.shape == self.no_answers.shape and bool(np.isfinite(moves).all())

    def hear(self, message: Jump, step: int) -> list[Jump]:
        """`step` is the agent's own."""
        if abs(message.step - step) >= self.length:
            return []
        news = self.ask(message.step)
        if message.step in self.open:
            self.open[message.step] = np.maximum(self.open[message.step], message.moves)
        return news

    def relay(self, message: Jump) -> list[Jump]:
        """For an agent with no samples to go by: it passes on what is new."""
        before = self.open.get(message.step)
        moves = message.moves if before is None else np.maximum(before, message.moves)
        self.open = {at: it for at, it in self.open.items() if abs(at - message.step) < self.length}
        self.open[message.step], self._is_answered = moves, {}
        is_new = before is None or not np.array_equal(before, moves)
        return [message._replace(moves=moves)] * is_new

    def advance(self, step: int, seen_around: Callable[[int], Array | None]) -> list[Jump]:
        """In each sample it sends all that it knows, which also makes up for lost messages."""
        for at in [it for it in self.open if abs(step - it) >= self.length]:
            del self.open[at]
            self._is_answered.pop(at, None)
        for at, moves in self.open.items():
            if at not in self._is_answered:
                self._is_answered[at] = self._may_answer(step)
            if self._is_answered[at] and (own := seen_around(at)) is not None:
                self.open[at] = moves.copy()
                self.open[at][:, self._own] = np.maximum(moves[:, self._own], own)
        return [Jump(self._stamp, at, moves) for at, moves in self.open.items()]

    def _may_answer(self, step: int) -> bool:
        earned = abs(step - self._answered_at) / SAMPLES_FOR_EACH
        allowed, self._answered_at = min(self._allowed + earned, MOST_ANSWERS), step
        self._allowed = allowed - (allowed >= 1)
        return allowed >= 1
