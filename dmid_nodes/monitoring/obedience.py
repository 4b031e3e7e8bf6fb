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
# Shares of its rating: an ignored input is asked again by steps that grow to the second in this
# many samples, since it may only move in steps of its own.
ASKING, MOST_ASKING, GROWTH = 0.05, 0.15, 200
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
        self.unanswered = self._answers = self._returns = 0
        self._obeys, self._slack = declared.obeys, 0.0
        """A gap that it has shown it will not close, as an input that moves in steps does."""

    @property
    def asking(self) -> float:
        return min(ASKING + (MOST_ASKING - ASKING) * self.unanswered / GROWTH, MOST_ASKING)

    @property
    def is_at_zero(self) -> bool:
        return abs(self._smooth or 0) < DEAD * self._size

    def interrupt(self) -> None:
        """For a sample with no command or no reading."""
        self._smooth, self.unanswered = None, 0

    def follow(self, measured: float, least: float, sent: float, lag: float) -> None:
        """It should be between `least` and what was `sent`, which differ if it can be held back."""
        if self._smooth is None:
            self._smooth = self._anchor = self._asked = measured
        self._smooth = smooth = self._smooth + SMOOTHING * (measured - self._smooth)
        low, high = (least, sent) if least < sent else (sent, least)
        asked = low if smooth < low else high if smooth > high else smooth
        gap, moved, size = asked - smooth, smooth - self._anchor, self._size
        # The sun or a car may move an input a little, so it must then close a share of the gap.
        is_clear = moved * gap > 0 and abs(moved) > CLEAR_MOVE * size / 2 and self._obeys
        closes = moved * gap > ANSWERED * gap * gap and abs(moved) > DEAD * size / 2
        if self._was_off and abs(smooth) > CLEAR_MOVE * size:
            self._return(sent - self._anchor)
            self._answer(smooth, asked, lag)
        elif self.unanswered and (is_clear or closes):
            self._answer(smooth, asked, lag)
        elif abs(gap) > self._slack and (
            abs(gap) > TOLERANCE * size + RELATIVE * abs(asked)
            or min(abs(gap), abs(asked - self._asked) / 2) > CLEAR_MOVE * size / 2
        ):
            self.unanswered += 1
            if self.unanswered >= self._patience:
                self._was_off = self.is_at_zero
                self.is_ignored, self._answers = True, 0
            if moved * gap < 0:
                self._anchor = smooth
        elif abs(moved) > CLEAR_MOVE * size / 2:
            self._answer(smooth, asked, lag)

    def _answer(self, smooth: float, asked: float, lag: float) -> None:
        """Clouds move an input too, so it takes several answers in a row that came in time."""
        if self.is_ignored and self.unanswered:
            self._answers = (self._answers + 1) * (self.unanswered < SAMPLES / 2 + lag)
            if self._answers >= ANSWERS:
                self._return(asked - self._anchor)
        self._anchor, self._asked, self.unanswered = smooth, asked, 0

    def _return(self, gap: float) -> None:
        self.is_ignored = self._was_off = False
        self._returns += 1
        if self._returns > 1 and self._obeys:
            self._slack = max(self._slack, min(abs(gap), MOST_ASKING * self._size))
