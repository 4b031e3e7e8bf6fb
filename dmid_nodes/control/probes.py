"""The steps that a device adds to its commands: to learn, or to try a signal that seems broken."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dmid_nodes.control.controller import Guidance
from dmid_nodes.devices.device import Array, Device, Probe

# A trial's draws are these in turn, which take every device down and up.
DOWN, UP = 0.1, 0.9
JUST_OVER = 1.001
"""A step of exactly half a count may be rounded back to where it began."""
SLOW_HOLD = 16
"""Further samples for which a slow trial holds each step."""


class Trial(NamedTuple):
    size: float
    """A share of the rating."""
    inputs: tuple[int, ...]
    slow: bool = False


class Probes:
    """Each step is held until the device has mostly followed it."""

    def __init__(self, device: Device, secrets: np.random.Generator) -> None:
        self._device, self._secrets = device, secrets
        self._draws, self._draws_last = np.zeros(0), 0
        self._holds = np.zeros(len(device.inputs))
        self._trial_draw, self._trial_lasts = UP, 0
        self._none = np.zeros(len(device.inputs), bool)
        self._all = ~self._none
        self.movable: Array = self._all
        """No other input is probed or tried."""
        self.least: Array | None = None
        """For each input, the size that probing must pass to move it, if some take whole counts."""
        self.stop()

    def stop(self) -> None:
        self.probed = self._none
        """The inputs that the last command probed for learning."""
        self.late_size = 0.0
        """Of that probing, if it was for an input that is learned late."""

    def next(
        self, guidance: Guidance, trial: Trial | None, settling: float
    ) -> tuple[Probe | None, Array]:
        """With the inputs that it is for."""
        probe = self._for_learning(guidance, settling)
        if not trial or (probe and not trial.slow and probe.size >= trial.size):
            return probe, self.probed
        tried = np.isin(np.arange(len(self._none)), trial.inputs) & self.movable
        self._trial_lasts -= 1
        if self._trial_lasts <= 0:
            self._trial_draw = DOWN if self._trial_draw == UP else UP
            self._trial_lasts = round(2 + settling) + SLOW_HOLD * trial.slow
        draws = np.where(tried, self._trial_draw, probe.draws if probe else 0)
        which, self.probed = self.probed | tried, self.probed & ~tried
        return Probe(trial.size, draws, is_faint=False), which

    def _for_learning(self, guidance: Guidance, settling: float) -> Probe | None:
        free = self._device.is_free & self.movable if guidance.can_wait else self.movable
        size, is_faint = guidance.probing, guidance.is_faint
        self.probed, self.late_size = free if size else self._none, 0.0
        if guidance.late_probing and (late := free & guidance.unknown).any():
            size, is_faint, self.probed = guidance.late_probing, False, late
            self.late_size = size
        if not size:
            return None
        if self.least is not None:
            needed = JUST_OVER * self.least
            if not is_faint:
                allowed = self.probed & (self.least <= guidance.most_probing)
                size = float(np.max(needed[allowed], initial=size))
            # A fit would else take an input that never moved for one with no effect.
            self.probed = self.probed & (needed <= size)
        self._draws_last -= 1
        if guidance.holding:
            self._draw_slowly(guidance.holding.longest_hold)
        elif self._draws_last <= 0:
            self._draws = self._secrets.random(len(self._none))
            self._draws_last = round(1 + settling)
        is_guessed = guidance.model is not None and guidance.unknown is not None
        return Probe(
            size, self._draws, is_faint, is_guessed and any(self.probed & guidance.unknown)
        )

    def _draw_slowly(self, longest: float) -> None:
        """Each input holds its steps for a log-uniform time, which excites every time scale."""
        self._holds -= 1
        if (ended := self._holds <= 0).any():
            first, lengths = self._secrets.random((2, len(ended)))
            self._draws = (
                np.where(ended, 1 - self._draws, self._draws) if len(self._draws) else first
            )
            self._holds = np.where(ended, np.rint(longest**lengths), self._holds)
