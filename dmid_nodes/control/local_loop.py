"""Holds a device's own outputs near their place while the team learns a slow plant."""

from __future__ import annotations

from math import inf

import numpy as np

from dmid_nodes.control.controller import Holding, TeamModel
from dmid_nodes.control.gains import GAINS
from dmid_nodes.devices.device import Array, Device, Sample

GAIN = 0.7
"""Times the inverse of the agent's own step responses at their horizon."""
INTEGRAL_HORIZONS = 2.0
RIPPLES = 1.0
"""Probing may move an output by this many times its own part, before the loop answers."""
ASTRAY = 4.0
"""It lets go of an output that moves further off by this many times that part."""
EDGE = 0.4
"""The loop answers in this share of a range at each end."""


class LocalLoop:
    """A gentle PI loop with a dead band, in which the probing has its full effect.

    Until the agent knows which way its inputs act, they stay at their working point.
    """

    _inverse: Array
    _resets: Array

    def __init__(self, device: Device) -> None:
        self._device = device
        self._has_target = np.array([it.target is not None for it in device.outputs], bool)
        self._has_working_point = np.array(
            [isinstance(it.fallback, float | int) for it in device.inputs], bool
        )
        self._is_limited = np.array([it.is_limited for it in device.outputs], bool)
        self._holding: Holding | None = None
        self.stop()

    def stop(self) -> None:
        self._base: Array | None = None
        self._yielded = np.zeros(len(self._device.inputs))

    def command(
        self, sample: Sample, holding: Holding, assumed: TeamModel | None, duals: Array
    ) -> Array:
        """It gives way to the limits on flows, as under a cost."""
        device = self._device
        push = device.weights * (duals @ assumed.block) if assumed else 0.0
        if holding is not self._holding:
            self._use(holding)
            self._outputs_then = sample.outputs
        if self._base is None:
            self._base = device.at_rest(sample)
        self._yielded -= GAINS.step / sample.delay * (self._yielded + push)
        errors = self._errors(sample)
        if np.any(
            (sample.outputs - self._outputs_then) * np.sign(errors)
            > ASTRAY * sample.probing * self._reach
        ):
            # The effects may have the wrong sign. They are looked at again soon.
            self._inverse, self._resets = 0 * self._inverse, 0 * self._resets
        wanted = device.project(self._base - self._inverse @ errors + self._yielded)
        # The integral follows what was applied, so it cannot wind up.
        self._base += self._resets * (wanted - self._base)
        return wanted

    def _use(self, holding: Holding) -> None:
        self._holding, ratings = holding, self._device.ratings
        effects = holding.effects * ratings
        self._reach = np.linalg.norm(effects, axis=1)
        is_held = self._has_target | self._is_limited
        scales = np.where(is_held & (self._reach > 0), self._reach, inf)
        inverse = (
            np.linalg.pinv(effects / scales[:, None], rcond=0.2) if effects.size else effects.T
        )
        self._inverse = GAIN * ratings[:, None] * inverse / scales
        # Integral action in loops that work against each other would leave a given working point.
        integrates = self._inverse.any(axis=1) & (self._is_limited.any() | ~self._has_working_point)
        self._resets = integrates / (INTEGRAL_HORIZONS * holding.horizon)

    def _errors(self, sample: Sample) -> Array:
        """Beyond the dead band."""
        device, ripple = self._device, RIPPLES * sample.probing * self._reach
        low, high = np.reshape(device.ranges, (-1, 2)).T
        inset = np.where(high - low < inf, EDGE * (high - low), 2 * ripple)
        targets = device.targets(sample)
        low = np.where(self._has_target, targets - ripple, low + inset)
        high = np.where(self._has_target, targets + ripple, high - inset)
        errors = sample.outputs - sample.outputs.clip(low, high)
        errors[list(sample.doubted)] = 0
        return errors * (self._reach > 0)
