"""Tells a stuck sensor from one that is only quiet or coarse."""

from __future__ import annotations

from math import copysign, inf

# Samples with one value after which it is tried, and after which its own past may condemn it.
SUSPECT, SURE = 12, 48
SWINGS = 4
"""Of the agent's own inputs, back and forth, that must go unseen."""
# In the sensor's smallest steps: a swing that must show, and a drift that is worth a trial.
SWING, DRIFT = 2.5, 3.0
# Nothing makes up so exactly for a drift of this many of those steps, and of that many least swings.
FAR, FAR_SWINGS = 30.0, 5.0
# Noise that moves a reading by more than one step this often will not let it rest by chance. One
# that flickers between two values may well come to rest on either.
NOISY_SHARE, REMEMBERED, FEWEST_SEEN = 0.03, 100, 30
USUAL_RESTS = 3
"""A rest counts from this multiple of the longest that the sensor is used to."""


class Stillness:
    def __init__(self) -> None:
        self.is_stuck = False
        self.rest = 0
        """Samples since the reading last changed."""
        self.resolution = inf
        """The smallest step that it has taken."""
        self._step = self._longest = 0.0
        self._swings, self._drift, self._turn, self._way = 0, 0.0, 0.0, 0.0
        self.forget_noise()

    def forget_noise(self) -> None:
        """What moved the reading until now may have stopped."""
        self._noisy, self._seen = 0.0, 0

    @property
    def is_restless(self) -> bool:
        return self._seen >= FEWEST_SEEN and self._noisy > NOISY_SHARE

    def wants_a_trial(self, *, is_acted_on: bool) -> bool:
        has_drifted = abs(self._drift) > DRIFT * self.resolution
        is_long = self.rest >= max(SUSPECT, self._longest + 2) and not self.is_stuck
        return is_long and (self.is_restless or has_drifted or is_acted_on)

    def moved(self, step: float) -> None:
        size, samples = abs(step), self.rest + 1
        self.resolution = min(self.resolution, size)
        if not self.is_stuck:
            is_noise = step * self._step < 0 and size > 1.5 * self.resolution
            self._seen = min(self._seen + samples, REMEMBERED)
            self._noisy += (is_noise - self._noisy * min(samples, self._seen)) / self._seen
            self._longest = max(min(self.rest, SURE), self._longest * (1 - 1 / REMEMBERED))
        self._step, self.is_stuck = step, False
        if self.rest:
            self.rest, self._swings, self._drift, self._turn, self._way = 0, 0, 0.0, 0.0, 0

    def rested(self, pushed: float, least_swing: float, *, is_probed: bool) -> None:
        """`pushed` is what the agent's own inputs should have done to it in this sample.

        Small, slow moves prove nothing, since the team may be making up for them.
        """
        self.rest += 1
        self._drift += pushed
        away = self._drift - self._turn
        if away * self._way > 0:
            self._turn = self._drift
        elif is_probed and abs(away) > max(SWING * self.resolution, least_swing):
            self._swings, self._turn, self._way = self._swings + 1, self._drift, copysign(1, away)
        is_far = abs(self._drift) > max(FAR * self.resolution, FAR_SWINGS * least_swing)
        if is_far or self._swings >= SWINGS:
            self.is_stuck |= self.rest >= max(SUSPECT, 2 * self._longest)
        if self.is_restless:
            self.is_stuck |= self.rest >= max(SURE, USUAL_RESTS * self._longest)
