"""The learned loop over frequency: how much gain it bears, and what error it then leaves."""

from __future__ import annotations

from math import inf, sqrt

import numpy as np

from dmid_nodes.control.gains import GAINS
from dmid_nodes.identification.filters import LAST
from dmid_nodes.identification.method import Array
from dmid_nodes.identification.pooling import Pooled

ANGLES = 56
SLOWEST = 50
"""In settling times: the slowest cycle that is looked at, over 2 pi."""
SHARES = np.r_[0.9 ** np.arange(12), 0.28 * 0.7 ** np.arange(11)]
"""Of the most gain, that are tried."""
NEAREST = 0.3
"""That the Nyquist curve may come to -1 at a lower gain. The grid of angles cannot step over it."""
KNOWN, FAR = 0.1, 48
"""The uncertainty up to which responses decide the design; and samples for which they must."""
WEAKEST = 0.02
"""Directions with under this share of the best effect are hardly steered."""


class Group:
    """Outputs that are tuned together. Angles are in radians a sample."""

    def __init__(self, pooled: Pooled, rows: Array, *, are_targets: bool) -> None:
        assert pooled.duties is not None
        self.are_targets, self.settling = are_targets, pooled.bank.settling
        self.angles = angles = np.geomspace(1 / (SLOWEST * self.settling), np.pi, ANGLES)
        duties = pooled.duties
        shared = (duties.has_target | duties.is_limited) & (duties.keeper == 0)
        self.memory = memory = _known_for(pooled, rows, must_see_far=shared.sum() > 1)
        # What the responses do after that is guesswork, and must not decide the design.
        self.filters = pooled.bank.frequency_response(
            angles - 1j / memory / (1 + (angles * memory) ** 2)
        )
        self.cross, self.noise = pooled.cross[rows][:, :, rows], pooled.duties.noise[rows]
        keeper = pooled.duties.keeper[rows]
        self.is_heard = (keeper[:, None] == 0) | (keeper[:, None] == keeper)
        """Whether all who hear the second output's dual hear the first's too."""
        self.variance = pooled.variance[rows]
        self.error = np.sqrt(Pooled.along(self.variance, self.filters))
        self._change = 1 - np.exp(-1j * angles)
        self._late = np.exp(-1j * angles * (1 + pooled.delay + GAINS.spare_delay))
        self._smoothing = GAINS.lead_smoothing * (not are_targets)
        self.weights = 2 * np.gradient(angles) / np.pi / np.abs(self._change) ** 2
        """Parseval's sum for twice the squared error after a step, from the sensitivity squared."""

    def directions(self, steps: Array) -> int:
        """In how many the inputs can move these outputs, at any of those times.

        One that vanishes at one time alone, as when a determinant changes its sign, still counts.
        """
        values = np.linalg.eigvalsh([self.correlation(it)[0] for it in steps.T])
        return int(np.sum(values > WEAKEST**2 * values[:, -1:], axis=1).max())

    def correlation(self, filters_then: Array) -> tuple[Array, Array]:
        """Of the outputs' step responses at one time; and their sizes."""
        among = np.einsum("jkl,k->jl", self.cross @ filters_then, filters_then)
        among = np.where(self.is_heard, among, among.T * self.is_heard.T)
        strengths = np.sqrt(np.diag(among).clip(1e-300))
        return among / np.outer(strengths, strengths), strengths

    def likeness(self, early: Array, late: Array) -> float:
        """The least cosine between an output's responses to the inputs at two times."""
        own = np.einsum("jkjl->jkl", self.cross)
        sizes = (own @ early @ early) * (own @ late @ late)
        return float(np.min(own @ early @ late / np.sqrt(sizes.clip(1e-300))))

    def controllers(self, leads: Array) -> Array:
        """Leads by angles, at a rate of 1."""
        slopes = leads[:, None] * self._change
        return (1 + slopes) / (1 + self._smoothing * slopes) * self._late / self._change

    def bearable_rates(self, noise: Array, leads: Array) -> Array:
        passed = noise * (1 + leads) / np.sqrt(1 + 2 * self._smoothing * leads)
        return (GAINS.target_noise if self.are_targets else GAINS.limit_noise) / passed.clip(1e-30)


def _known_for(pooled: Pooled, rows: Array, *, must_see_far: bool) -> float:
    """Outputs that are steered together must, since the inverse of their responses may turn."""
    settling = pooled.bank.settling
    least = max(settling / 2, FAR) if must_see_far else settling / 8
    times = np.geomspace(least, max(LAST * settling, least), 12)
    filters = pooled.bank.frequency_response(-1j / times)
    size, variance = (Pooled.along(it[rows], filters) for it in (pooled.size, pooled.variance))
    return float(times[np.mean(variance / size.clip(1e-300), axis=0) < KNOWN**2].max(initial=least))


class Loops:
    """Of a group whose devices steer along their step responses at one time, the reach."""

    def __init__(self, group: Group, filters_then: Array, directions: int) -> None:
        self._group, across = group, group.cross @ filters_then
        correlation, strengths = group.correlation(filters_then)
        variances = group.variance @ filters_then @ filters_then
        self.uncertainty = min(float(np.sqrt(np.mean(variances.clip(0) / strengths**2))), 1.0)
        """Of the step responses at the reach."""
        both = np.outer(strengths, strengths)
        values, vectors = np.linalg.eigh(correlation)
        self._sharers = np.ones(len(both)) if group.are_targets else np.abs(correlation).sum(axis=1)
        inverse = np.diag(1 / self._sharers)
        if group.are_targets:
            inverse = vectors / (values.clip(0) + GAINS.damping**2 * values[-1]) @ vectors.T
        self._plant = (across.swapaxes(1, 2) @ group.filters).transpose(2, 0, 1) / both @ inverse
        self._steered = np.linalg.qr(inverse @ vectors[:, -directions:])[0]
        effort = np.sqrt(np.diag(inverse @ correlation @ inverse).clip(1e-300)) / strengths
        self._noise = group.noise * effort * self._sharers
        # An output's error is spread over the inputs, and only its part towards -1 does harm.
        self._doubt = GAINS.model_errors * group.error * effort[:, None] / sqrt(2 * len(both))

    def one_by_one(self, leads: Array, as_good: float) -> tuple[Array, Array]:
        """For each loop by itself, the best of those leads and its rate."""
        group = self._group
        controllers = group.controllers(leads) * self._sharers[:, None, None]
        loops = np.einsum("wjj->jw", self._plant)[:, None] * controllers
        bearable = group.bearable_rates(self._noise[:, None], leads)
        rates = np.minimum(_most_gain(loops).min(axis=2), bearable)[..., None] * SHARES
        # Outputs by leads by rates by angles.
        gains, loops = rates[..., None], loops[:, :, None]
        squares = 1 + gains * (2 * loops.real + gains * np.abs(loops) ** 2)
        margins = gains * (self._doubt[:, None] * np.abs(controllers))[:, :, None]
        is_robust = (squares >= (margins + 1 / GAINS.peak_sensitivity) ** 2).all(axis=3)
        errors = np.where(is_robust, (1 / squares) @ group.weights, inf)
        least = errors.min(axis=2)
        choice = np.argmax(least <= as_good * least.min(axis=1, keepdims=True), axis=1)
        chosen = np.arange(len(choice)), choice
        return leads[choice], rates[*chosen, errors[chosen].argmin(axis=1)] * (least[chosen] < inf)

    def together(self, leads: Array, rates: Array) -> tuple[Array, Array]:
        """The rates, all scaled alike to what is robust; and each loop's slowness under them."""
        group, steered = self._group, self._steered
        controllers = (rates[:, None] * group.controllers(leads)).T
        loop = self._plant * controllers[:, None, :]
        doubt = np.abs(controllers * self._doubt.T)[..., None] * steered
        share = 0.0
        if rates.all():
            bearable = float((group.bearable_rates(self._noise, leads) / rates).min())
            share = _robust_share(steered.T @ loop @ steered, doubt, bearable)
        if not share:
            return 0 * rates, np.full(len(rates), inf)
        # What the inputs cannot reach stays, under any controller.
        errors = np.linalg.inv(np.eye(len(rates)) + share * loop) @ steered @ steered.T
        return share * rates, group.weights @ np.sum(np.abs(errors) ** 2, axis=1)


def _most_gain(loop: Array) -> Array:
    """The least k at which |1 + k loop| falls to NEAREST.

    So the loop is stable at any lower gain, as when an input is at its bound.
    """
    reach = loop.real**2 - np.abs(loop) ** 2 * (1 - NEAREST**2)
    below = np.sqrt(reach.clip(0)) - loop.real
    is_met = (reach > 0) & (below > 0)
    return np.divide(1 - NEAREST**2, below, out=np.full(below.shape, inf), where=is_met)


def _robust_share(loop: Array, doubt: Array, most: float) -> float:
    """Of the gain. Eigenvalues prove the loop stable, and singular values bound its sensitivity."""
    values = np.linalg.eigvals(loop)
    # An integrator lags by a right angle. One that leads has the wrong sign, and would run away.
    if (values[0].imag >= 0).any():
        return 0.0

    def spare(share: float, angles: Array | slice) -> Array:
        closed = np.eye(loop.shape[1]) + share * loop[angles]
        least = np.linalg.svd(closed, compute_uv=False)[:, -1]
        spoilt = np.linalg.norm(doubt[angles] @ np.linalg.inv(closed), axis=(1, 2))
        return least * (1 - share * spoilt / sqrt(len(doubt[0]))) - 1 / GAINS.peak_sensitivity

    worst, failed = np.zeros(0, int), (0.0, 0.0)
    for share in min(_most_gain(values).min(), most) * SHARES:
        # The angle that failed last is the likeliest to fail again.
        if (left := spare(share, worst).min(initial=0)) >= 0:
            each = spare(share, slice(None))
            worst, left = np.argsort(each)[:1], each.min()
        if left >= 0:
            return float(
                share + (failed[0] - share) * left / (left - failed[1]) if failed[0] else share
            )
        failed = share, left
    return 0.0
