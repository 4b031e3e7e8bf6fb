"""Tells a stuck sensor from one that is only quiet or coarse."""

from __future__ import annotations

from math import copysign, inf
from typing import NamedTuple

# Samples with one value after which it is tried, and after which its own past may condemn it.
SUSPECT, SURE = 12, 48
SWINGS = 4
"""Of the agent's own inputs, back and forth, that must go unseen."""
# In the sensor's smallest steps: a swing that must show, and a drift that is worth a trial.
SWING, DRIFT = 2.5, 3.0
# Nothing makes up so exactly for a drift of this many of those steps and that many least swings.
FAR, FAR_SWINGS = 30.0, 5.0
# The shares of samples in which a lively reading changes, and in which a noisy one turns back by
# more than one step. One that only flickers between two values may well come to rest on either.
LIVELY, NOISY = 0.25, 0.03
# Samples: over how many those shares are taken, the fewest that count, and the latest few.
REMEMBERED, FEWEST_SEEN, LATELY = 100, 30, 10
DYING = 0.1
"""A signal comes to rest by itself if its steps have lately shrunk to this share."""


class Push(NamedTuple):
    """What the agent's own inputs did in one sample."""

    move: float
    """Of the reading, by the model."""
    least_swing: float
    """That counts. Infinite if they can hardly move it."""
    is_probing: bool
    is_ignored: bool
    """Whether they ignore their commands, or their readings have frozen too."""


class Habits:
    """How a reading has been moving."""

    def __init__(self) -> None:
        self._seen = 0
        self._changes = self._turns = self._usual_step = self._latest_step = 0.0

    def note(self, size: float, samples: int, *, is_a_turn: bool) -> None:
        """A step of that size, which came after that many samples."""
        self._seen = min(self._seen + samples, REMEMBERED)
        share = min(samples / self._seen, 1.0)
        self._changes += share * (1 / samples - self._changes)
        self._turns += share * (is_a_turn / samples - self._turns)
        self._usual_step += share * (size - self._usual_step)
        self._latest_step += (size - self._latest_step) / min(self._seen, LATELY)

    def forget_noise(self) -> None:
        """What has seemed noise may have been the team's probing, which has now eased."""
        self._turns = 0.0

    @property
    def is_lively(self) -> bool:
        goes_on = self._latest_step > DYING * self._usual_step
        return goes_on and self._seen >= FEWEST_SEEN and self._changes > LIVELY

    @property
    def is_noisy(self) -> bool:
        return self.is_lively and self._turns > NOISY


class Stillness:
    def __init__(self) -> None:
        self.is_stuck = False
        self.habits = Habits()
        self.rest = 0
        """Samples since the reading last changed."""
        self.resolution = inf
        """The smallest step that it has taken."""
        self._step = self._longest_rest = 0.0
        self.drift = 0.0
        """What the agent's own inputs should have done to it in this rest."""
        self._swings, self._overdue, self._turn, self._way = 0, 0, 0.0, 0.0

    @property
    def is_suspect(self) -> bool:
        return self.rest >= max(SUSPECT, 2 * self._longest_rest)

    def wants_a_trial(self, least_swing: float) -> bool:
        if self.is_stuck or not self.is_suspect:
            return False
        has_drifted = abs(self.drift) > max(DRIFT * self.resolution, least_swing)
        return has_drifted or self.habits.is_lively

    def moved(self, step: float) -> None:
        size = abs(step)
        self.resolution = min(self.resolution, size)
        if not self.is_stuck:
            is_a_turn = step * self._step < 0 and size > 1.5 * self.resolution
            self.habits.note(size, self.rest + 1, is_a_turn=is_a_turn)
            self._longest_rest = max(
                min(self.rest, SURE), self._longest_rest * (1 - 1 / REMEMBERED)
            )
        self._step = step
        if self.rest:
            self.wake()

    def wake(self) -> None:
        self.is_stuck = False
        self.rest = self._swings = self._overdue = 0
        self.drift = self._turn = self._way = 0.0

    def rested(self, push: Push) -> None:
        """Small, slow moves prove nothing, since the team may be making up for them."""
        least_swing = push.least_swing
        self.rest += 1
        self.drift += push.move
        away = self.drift - self._turn
        if away * self._way > 0:
            self._turn = self.drift
        elif push.is_probing and abs(away) > max(SWING * self.resolution, least_swing):
            self._swings, self._turn, self._way = self._swings + 1, self.drift, copysign(1, away)
        is_far = abs(self.drift) > max(FAR * self.resolution, FAR_SWINGS * least_swing)
        # A sensor that is read seldom gets the time to show what it should.
        self._overdue += is_far or self._swings >= SWINGS
        if not self.is_suspect:
            return
        should_move = self.habits.is_lively if push.is_ignored else self.habits.is_noisy
        is_unlike_it = should_move and self.rest >= max(SURE, 3 * self._longest_rest)
        self.is_stuck |= is_unlike_it or self._overdue > self._longest_rest + 1
