"""Notices an input that does not follow its commands, and that it does again."""

from __future__ import annotations

from math import ceil

from dmid_nodes.devices.device import Input

# An input has this many samples to begin to follow, and this many seconds.
SAMPLES, SECONDS = 24, 24.0
# Shares of its size. A command that has moved this far must be answered. One that stands may be
# missed by that much and by a share of itself, as by a sensor with a wrong gain.
CLEAR_MOVE, TOLERANCE, RELATIVE = 0.03, 0.04, 0.15
ANSWERED = 0.15
"""The share of a gap that the input must close for that to be an answer."""
SMOOTHING, ANSWERS = 0.3, 3
DEAD = 0.01
"""An input within this share of its size of zero gives nothing."""


class Obedience:
    def __init__(self, declared: Input, period: float) -> None:
        self._size = min(declared.size, declared.range[1] - declared.range[0])
        self._patience = max(SAMPLES, ceil(SECONDS / period))
        self.is_ignored = self._was_off = False
        self._smooth: float | None = None
        self._anchor = self._asked = 0.0
        """Where the input was, and what was asked of it, when it last answered."""
        self._unanswered = self._answers = 0

    @property
    def is_at_zero(self) -> bool:
        return abs(self._smooth or 0) < DEAD * self._size

    def interrupt(self) -> None:
        """For a sample with no command or no reading."""
        self._smooth, self._unanswered = None, 0

    def follow(self, measured: float, least: float, sent: float, lag: float) -> None:
        """It should be between `least` and what was `sent`, which differ if it can be held back."""
        if self._smooth is None:
            self._smooth = self._anchor = self._asked = measured
        self._smooth = smooth = self._smooth + SMOOTHING * (measured - self._smooth)
        low, high = (least, sent) if least < sent else (sent, least)
        asked = low if smooth < low else high if smooth > high else smooth
        gap, moved, size = asked - smooth, smooth - self._anchor, self._size
        if self._was_off and abs(smooth) > CLEAR_MOVE * size:
            self.is_ignored = self._was_off = False
            self._answer(smooth, asked, lag)
        elif (
            self._unanswered and moved * gap > ANSWERED * gap * gap and abs(moved) > DEAD * size / 2
        ):
            self._answer(smooth, asked, lag)
        elif abs(gap) > TOLERANCE * size + RELATIVE * abs(asked) or (
            min(abs(gap), abs(asked - self._asked) / 2) > CLEAR_MOVE * size / 2
        ):
            self._unanswered += 1
            if self._unanswered >= self._patience:
                self._was_off = self.is_at_zero
                self.is_ignored, self._answers = True, 0
            if moved * gap < 0:
                self._anchor = smooth
        elif abs(moved) > CLEAR_MOVE * size / 2:
            self._answer(smooth, asked, lag)

    def _answer(self, smooth: float, asked: float, lag: float) -> None:
        """Clouds move an input too, so it takes several answers in a row that came in time."""
        if self.is_ignored and self._unanswered:
            self._answers = (self._answers + 1) * (self._unanswered < SAMPLES / 2 + lag)
            self.is_ignored = self._answers < ANSWERS
            self._was_off &= self.is_ignored
        self._anchor, self._asked, self._unanswered = smooth, asked, 0
