"""Tunes the one controller for a slow plant, by a search on the learned loop.

Each dual looks ahead along its output's slope, and the devices steer along the step responses at
some horizon. Together that is a PI controller. docs/slow-plants.md has the equations.
"""

from __future__ import annotations

from math import ceil, inf
from typing import NamedTuple

import numpy as np

from dmid_nodes.control.gains import GAINS
from dmid_nodes.identification.coupling import Tuning
from dmid_nodes.identification.method import Array
from dmid_nodes.identification.pooling import Pooled

ANGLES, REACHES, LEADS = 64, 7, 14
# In settling times: the slowest cycle that is looked at, over 2 pi, and the longest reach.
SLOWEST, LONGEST_REACH = 50, 2
AS_GOOD = 1.08
"""Within this factor of the least squared error, a shorter lead and a longer reach are better."""
DETUNING, MOST_DETUNINGS = 0.9, 40
PROMPT = 0.15
"""An output answers at once if less than this share of its response comes later."""
# Directions with under this share of the best effect are hardly steered, and outputs with under
# that share of their uncertainty not at all.
WEAKEST, UNSEEN = 0.02, 1.0
SLOWNESSES = 3.0
"""A loop has settled after this many times its slowness."""


class _Design(NamedTuple):
    reach: int
    lead: Array
    rate: Array
    slowness: Array
    """Twice the squared error after a unit step: the time constant of a first-order loop."""


def tune(pooled: Pooled) -> Tuning:
    """Targets are tuned together, and so are limits on outputs that do not answer at once."""
    duties, bank, n = pooled.duties, pooled.bank, len(pooled.size)
    assert duties is not None
    steps = bank.steps(ceil(LONGEST_REACH * bank.settling))
    early = steps[:, : ceil(bank.settling / 3)]
    size = Pooled.along(pooled.size, early).sum(axis=1)
    is_seen = size > UNSEEN * Pooled.along(pooled.variance, early).sum(axis=1)
    later = Pooled.along(pooled.size, early - early[:, :1]).sum(axis=1)
    is_slow = later > PROMPT**2 * size

    reach, (lead, rate, slowness) = is_seen.astype(float), np.zeros((3, n))
    for group, are_targets in ((duties.has_target, True), (duties.is_limited & is_slow, False)):
        if len(rows := np.flatnonzero(group & is_seen)):
            search = _Search(pooled, rows, steps, are_targets=are_targets)
            reach[rows], lead[rows], rate[rows], slowness[rows] = search.best()
    smoothing = GAINS.lead_smoothing * lead * ~duties.has_target
    costly = Pooled.along(pooled.costly, early).sum(axis=1) / np.where(size > 0, size, 1)
    finite = np.where(slowness < inf, slowness, 0)
    # The first part cancels the lag that a cost gives an input. One with no cost integrates itself.
    integral = (pooled.delay + GAINS.sampling_delay) / GAINS.step - 1
    integral += GAINS.target_integral_delays * finite * (1 - costly).clip(0)
    horizon = min(max(1, *reach, *lead, *(SLOWNESSES * finite)), steps.shape[1])
    return Tuning(reach, lead, smoothing, rate, integral, slowness, pooled.delay, ceil(horizon))


class _Search:
    def __init__(self, pooled: Pooled, rows: Array, steps: Array, *, are_targets: bool) -> None:
        assert pooled.duties is not None
        bank, self._steps, self._are_targets = pooled.bank, steps, are_targets
        self._angles = angles = np.geomspace(1 / (SLOWEST * bank.settling), np.pi, ANGLES)
        self._filters = bank.frequency_response(angles)
        self._cross, self._noise = pooled.cross[rows][:, :, rows], pooled.duties.noise[rows]
        keeper = pooled.duties.keeper[rows]
        self._is_heard = (keeper[:, None] == 0) | (keeper[:, None] == keeper)
        """Whether all who hear the second output's dual hear the first's too."""
        size, variance = (
            Pooled.along(it[rows], self._filters) for it in (pooled.size, pooled.variance)
        )
        self._size = np.sqrt(size)
        self._doubt = GAINS.model_errors * np.sqrt(variance / size.clip(1e-300))
        self._leads = np.append(0, np.geomspace(0.5, bank.settling, LEADS - 1))
        change = 1 - np.exp(-1j * angles)
        late = np.exp(-1j * angles * (1 + pooled.delay + GAINS.spare_delay))
        self._smoothing = GAINS.lead_smoothing * self._leads * (not are_targets)
        ahead = (1 + self._leads[:, None] * change) / (1 + self._smoothing[:, None] * change)
        self._controllers = ahead * late / change
        # Parseval's sum for the squared error after a step, from the sensitivity squared.
        self._weights = np.gradient(angles) / np.pi / np.abs(change) ** 2

    def best(self) -> _Design:
        reaches = np.unique(np.geomspace(2, self._steps.shape[1], REACHES).round().astype(int))
        designs = [self._design(int(it)) for it in reaches]
        least = min(it.slowness.sum() for it in designs)
        return [it for it in designs if it.slowness.sum() <= AS_GOOD * least][-1]

    def _design(self, reach: int) -> _Design:
        """Each loop by itself first, then all of them detuned alike until they are robust."""
        at = self._steps[:, reach - 1]
        across = self._cross @ at
        among = np.einsum("jkl,k->jl", across, at)
        among = np.where(self._is_heard, among, among.T * self._is_heard.T)
        strengths = np.sqrt(np.diag(among).clip(1e-300))
        both = np.outer(strengths, strengths)
        values, vectors = np.linalg.eigh(correlation := among / both)
        if self._are_targets:
            inverse = vectors / (values.clip(0) + GAINS.damping**2 * values[-1]) @ vectors.T
            sharers = np.ones(len(both))
        else:
            sharers = np.abs(correlation).sum(axis=1)
            inverse = np.diag(1 / sharers)
        plant = np.einsum("jkl,kw->wjl", across, self._filters) / both @ inverse
        effort = np.sqrt(np.diag(inverse @ correlation @ inverse).clip(1e-300)) * sharers
        # Beyond the horizon little may be known, so there the doubt is taken to grow no further.
        slowest = min(int(np.searchsorted(self._angles, 1 / reach)), ANGLES - 1)
        doubt = self._doubt.copy()
        doubt[:, :slowest] = np.minimum(doubt[:, :slowest], doubt[:, slowest, None])
        doubt *= self._size * (effort / strengths)[:, None]

        alone = np.einsum("wjj->jw", plant) * sharers[:, None]
        choice, rate = self._one_by_one(alone, doubt, self._noise * effort / strengths)
        controllers = (rate[:, None] * self._controllers[choice]).T
        steered = np.linalg.qr(inverse @ vectors[:, values > WEAKEST**2 * values[-1]])[0]
        loop = steered.T @ (controllers[:, :, None] * plant) @ steered
        margin = np.sqrt(np.mean(np.abs(controllers * doubt.T / sharers) ** 2, axis=1))
        share = _robust_share(loop, margin)
        slowness = np.full(len(rate), inf)
        if share * rate.min() > 0:
            errors = np.linalg.inv(np.eye(len(rate)) + share * plant * controllers[:, None, :])
            # What the inputs cannot reach stays, under any controller.
            errors = errors @ steered @ steered.T
            slowness = 2 * self._weights @ np.sum(np.abs(errors) ** 2, axis=1)
        return _Design(reach, self._leads[choice], rate * share, slowness)

    def _one_by_one(self, plant: Array, doubt: Array, noise: Array) -> tuple[Array, Array]:
        """For each output, the place of its lead and its rate."""
        loops = plant[:, None] * self._controllers
        rates = _most_gain(loops, doubt[:, None] * np.abs(self._controllers)).min(axis=2)
        passed = noise[:, None] * (1 + self._leads) / np.sqrt(1 + 2 * self._smoothing)
        most_noise = GAINS.target_noise if self._are_targets else GAINS.limit_noise
        rates = np.minimum(rates, most_noise / passed.clip(1e-30))
        errors = np.abs(1 + rates[..., None] * loops) ** -2 @ self._weights
        choice = np.argmax(errors <= AS_GOOD * errors.min(axis=1, keepdims=True), axis=1)
        return choice, rates[np.arange(len(choice)), choice]


def _most_gain(loop: Array, margin: Array) -> Array:
    """The least k at which |1 + k loop| - k margin falls to one over the peak sensitivity.

    So the loop is as robust at any lower gain, as when an input is at its bound.
    """
    least = 1 / GAINS.peak_sensitivity
    half, square = least * margin - loop.real, np.abs(loop) ** 2 - margin**2
    reach = half**2 - square * (1 - least**2)
    below = half + np.sqrt(reach.clip(0))
    is_met = (reach > 0) & (below > 0)
    return np.divide(1 - least**2, below, out=np.full(below.shape, inf), where=is_met)


def _robust_share(loop: Array, margin: Array) -> float:
    """Of the gain. Eigenvalues prove the loop stable, and singular values bound its sensitivity."""
    values = np.linalg.eigvals(loop)
    # An integrator lags by a right angle. One that leads has the wrong sign, and would run away.
    if (values[0].imag >= 0).any():
        return 0.0
    share = min(float(_most_gain(values, margin[:, None]).min()), 1.0)
    open_ = np.arange(len(loop))
    for _ in range(MOST_DETUNINGS):
        least = np.linalg.svd(np.eye(loop.shape[1]) + share * loop[open_], compute_uv=False)[:, -1]
        fails = least - share * margin[open_] < 0.99 / GAINS.peak_sensitivity
        if not fails.any() and len(open_) == len(loop):
            return share
        open_ = open_[fails] if fails.any() else np.arange(len(loop))
        share *= DETUNING if fails.any() else 1
    return 0.0
