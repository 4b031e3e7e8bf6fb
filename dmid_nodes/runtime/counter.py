"""Keeps an agent's steps rising, and in step with the team's, when a plant's clock jumps."""

from __future__ import annotations

from math import inf

# In samples: how far a step may be behind and only late, and how far ahead after lost ones. The
# wider bound holds where no neighbour has lately said which step the team is at.
LATE, NEAR, FAR = 5, 10, 100
SETTLED_AFTER = 20
"""Samples for which a new count must hold, or its stamps were strays."""
CONFIRMED_AFTER = 3
"""Own samples after which a neighbour is still ahead, and not only quicker."""


class StepCounter:
    """After a jump it counts on from its last step, as every agent does that saw the same."""

    def __init__(self, *, loses_none: bool) -> None:
        self._loses_none = loses_none
        self.offset = self._settled_offset = 0
        self.jump = 0
        """Of the plant's count at the last call of `step_of`."""
        self._held_for = SETTLED_AFTER
        self._is_a_guess = False
        self._heard: float = -inf
        self._behind_for = self._gap = 0

    def restore(self, offset: int) -> None:
        self.offset = self._settled_offset = offset
        self._held_for = SETTLED_AFTER

    def hear(self, step: int) -> None:
        """A neighbour's."""
        self._heard = max(self._heard, step)

    def step_of(self, count: int, last: int | None, elapsed: float) -> int:
        """`elapsed` is the time since the `last` step, in samples."""
        step, self.jump = count + self.offset, 0
        if last is None:
            return step
        # After strays, the plant's count is back where it was.
        settled = count + self._settled_offset
        is_new = self._held_for < SETTLED_AFTER
        if is_new and abs(settled - last - 1) <= min(NEAR, abs(step - last - 1)):
            self.restore(self._settled_offset)
            return settled
        reach = NEAR if self._loses_none or self._heard >= last - LATE else FAR
        if last - LATE <= step <= max(last + 3 * elapsed, self._heard) + reach:
            return step + self._catch_up(step) if step > last else step
        self.jump, self._is_a_guess = step - last - 1, True
        self.offset, self._held_for = int(max(last + 1, self._heard)) - count, 0
        return count + self.offset

    def _catch_up(self, step: int) -> int:
        """With a team that is far ahead: after a restart, or after a jump that only this saw."""
        self._held_for += 1
        if self._held_for == SETTLED_AFTER:
            self._settled_offset = self.offset
        is_behind = self._heard - step > (LATE if self._is_a_guess else FAR)
        self._behind_for = (self._behind_for + 1) * is_behind
        if self._behind_for == 1:
            self._gap = int(self._heard) - step
        if self._behind_for < CONFIRMED_AFTER:
            return 0
        # What looked like a jump may have been lost samples, and then the plant's count is right.
        exact = self._settled_offset - self.offset
        gap = exact if exact > 0 and abs(exact - self._gap) <= LATE else self._gap
        self.restore(self.offset + gap)
        self._behind_for = 0
        return gap
