"""What an agent can tell of a slow plant from its own signals alone, long before the team's fit."""

from __future__ import annotations

from math import ceil

import numpy as np

from dmid_nodes.identification.filters import Bank, filtered_share
from dmid_nodes.identification.responses import Responses, own_responses
from dmid_nodes.learning.window import Signals

FEWEST_SAMPLES, ROWS, POLES = 30, 4, (0.5, 0.85)
CLEAR = 4.0
"""Standard errors from which an effect's sign is relied on."""
# The horizon is this share of the settling time, and at most that share of the samples.
HORIZON, OF_THE_SAMPLES = 0.125, 0.1
ANGLES, LATE, GAIN_MARGIN = np.geomspace(0.01, np.pi, 48), 2, 4.0
"""In radians a sample; the samples that a command is taken to need; and the local loop's."""


class OwnEffects:
    def __init__(self, inputs: int, outputs: int, settling: float) -> None:
        self.effects = np.zeros((outputs, inputs))
        """The step responses of its own outputs at the horizon. Zero until they are clear."""
        self.horizon = 1.0
        self._settling, self._next, self._has_the_teams = settling, 0, False

    def is_due(self, step: int, samples: int) -> bool:
        if samples < FEWEST_SAMPLES or step < self._next <= step + samples:
            return False
        self._next = step + max(samples // 8, 5)
        return True

    def learn(self, signals: Signals) -> None:
        steps, inputs, outputs = signals
        whole = np.isfinite(outputs).all(axis=0)
        if self._has_the_teams or not (
            self.effects.size and whole.any() and np.ptp(inputs[:, whole], axis=1).all()
        ):
            return
        bank = Bank.of(min(self._settling, len(steps)), ROWS)
        horizon = min(HORIZON * self._settling, OF_THE_SAMPLES * len(steps))
        # Differences once more show an effect that a neighbour's warming up would hide.
        for differences, pole in enumerate(POLES):
            u, y = (np.diff(it[:, whole], differences) for it in (inputs, outputs))
            share = filtered_share(bank, u, y, steps[whole][differences:], pole)
            is_enough = len(share.ticks) >= 2 * (len(share.inputs) + share.removed)
            if is_enough and self._use(own_responses(share), horizon):
                return
        self.effects = np.zeros_like(self.effects)

    def take(self, responses: Responses) -> None:
        """Its own outputs' from a fit of the team, which is better even where it is poor."""
        self._has_the_teams |= self._use(responses, HORIZON * self._settling)

    def _use(self, responses: Responses, samples: float) -> bool:
        """Returns whether any effect was clear."""
        horizon = max(ceil(samples), 2)
        # After a dead time or a start the wrong way, the largest response comes later.
        effects, errors = responses.steps(2 * horizon), responses.errors(2 * horizon)
        is_clear = (np.abs(effects) > CLEAR * errors)[..., horizon // 2 :].any(axis=2)
        is_clear &= effects[..., -1] * effects[..., horizon // 2] > 0
        if is_clear.any():
            size = np.maximum(np.abs(effects[..., horizon - 1]), np.abs(effects[..., -1]) / 2)
            # By the circle criterion, a loop on the inverse of this bears a dead band and bounds.
            late = responses.bank.frequency_response(ANGLES) * np.exp(-1j * ANGLES * LATE)
            against = -np.sign(effects[..., -1:]) * (responses.coefficients @ late).real
            size = np.maximum(size, GAIN_MARGIN * against.max(axis=2))
            self.effects = np.where(is_clear, np.copysign(size, effects[..., -1]), 0)
            self.horizon = horizon
        return bool(is_clear.any())
