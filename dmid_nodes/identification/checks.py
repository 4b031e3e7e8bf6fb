"""The tests behind a verdict, on figures that a fit leaves. docs/models.md gives their limits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dmid_nodes.identification.bands import FEWEST_BANDS, Layout, layout_of
from dmid_nodes.identification.quality import Cause

Array = np.ndarray
# A missing term counts from this share of what the inputs explain.
MATERIAL = 0.05
# Gains that double half way are just past this share.
MATERIAL_CHANGE = 0.1
# A free run fails below the first R squared, in a model that reaches the second one step ahead.
POOR_FREE_RUN, GOOD_ONE_STEP = 0.3, 0.9
# It must also err this many times as much as white noise would make it.
WORSE_THAN_WHITE = 1.5
# Where the inputs rest outside one fold, no fit to the others could predict it.
MOST_IN_ONE_FOLD = 0.99
# Of the samples, when one of five folds is held out.
FITTED_SHARE = 0.8


def not_made(layout: Layout, lags: int) -> tuple[Cause, ...]:
    """The tests that need finer cells than these, where the samples would have allowed them."""
    finest = layout_of(layout.folds[-1].stop)
    lacks_bands = layout.bands < min(FEWEST_BANDS, finest.bands)
    skipped = {
        Cause.DYNAMICS: lacks_bands,
        Cause.FREE_RUN: lacks_bands and lags > 0,
        Cause.HELD_OUT: len(layout.cells) < len(finest.cells),
    }
    return tuple(cause for cause, is_skipped in skipped.items() if is_skipped)


def spread_of(outputs: Array) -> Array:
    """What R squared is a share of. NaN for a constant."""
    spread = outputs.var(axis=1) * outputs.shape[1]
    return np.where(spread > 0, spread, np.nan)


def noise_to_signal(r_squared: Array) -> Array:
    return np.nan_to_num((1 - r_squared) / np.maximum(r_squared, MATERIAL))


def fails_held_out(
    r_squared: Array, held_out: Array, in_one_fold: Array, inputs: int, samples: int
) -> Array:
    # A fit with few samples to spare is expected to do this much worse on others.
    load = min(inputs / samples, FITTED_SHARE - 0.01)
    is_surprising = 1 - held_out > 3 * (1 - r_squared) / (1 - load) / (1 - load / FITTED_SHARE)
    return np.asarray(
        (held_out < 0) & (r_squared > 0.5) & is_surprising & (in_one_fold < MOST_IN_ONE_FOLD)
    )


def fails_free_run(
    feedback: Array, spectrum: Array, layout: Layout, r_squared: Array, spread: Array
) -> Array:
    """`feedback` is outputs by lags by outputs, and passes the residual's `spectrum` on and on.

    A true model runs badly too if white noise drives its system, so that alone is no fault.
    """
    samples, (count, lags, _) = layout.folds[-1].stop, feedback.shape
    grid, edges = np.geomspace(np.pi / samples, np.pi, 200), layout.edges
    delays = np.exp(-1j * np.outer(grid, np.arange(1, lags + 1)))
    gains = np.abs(np.linalg.pinv(np.eye(count) - np.einsum("wk,ikj->wij", delays, feedback)))
    weights = samples * gains**2 * (np.gradient(grid) / np.pi)[:, None, None]
    error = np.einsum("wij,jw->i", weights, spectrum[:, np.searchsorted(edges[1:-1], grid)])
    if_white = weights.sum(axis=0) @ (spectrum @ np.diff(edges) / np.pi)
    chance = 1 + 4 * np.sqrt(2 * np.pi / (samples * edges[1]))
    is_coloured = error > max(WORSE_THAN_WHITE, chance) * if_white
    fails = (1 - error / spread < POOR_FREE_RUN) & (r_squared > GOOD_ONE_STEP)
    return np.asarray(fails & is_coloured)


class Effects(NamedTuple):
    """Of each of an agent's input signals, with all its lags taken together.

    Coefficients of lags may trade off freely without changing the response. So they are weighed by
    their effect on the signal as it was, and on a settled step. Whether a signal can be told from
    the others shows in its newest sample, which no past output holds unless there is feedback.
    """

    size: Array
    """Outputs by signals."""
    variance: Array
    """For noise of variance 1."""
    inflation: Array
    """How many times the other signals raise that variance."""
    of_the_ridge: Array
    """The share of the effect that the ridge sets, rather than the data."""

    @staticmethod
    def of(
        inputs: Array, effects: Array, inflation: Array, penalties: int, groups: Array
    ) -> Effects:
        """`inputs` have a norm of 1. A row of `groups` lists one signal's rows among them."""
        parts = np.zeros((len(effects) + 3, len(groups)))
        for signal, rows in enumerate(groups):
            own = inputs[rows]
            gram, ridge = own @ own.T, np.sum(own[0, own.shape[1] - penalties :] ** 2)
            weights, alone = (gram + 1) / 2, np.linalg.pinv(gram)
            raised = inflation[rows[0], rows[0]] / alone[0, 0]
            variance = raised * np.sum(weights * alone)
            squares = np.sum(effects[:, rows] @ weights * effects[:, rows], axis=1)
            parts[:, signal] = *squares, variance, raised, ridge * variance / len(rows)
        return Effects(np.sqrt(parts[:-3].clip(0)), *parts[-3:].clip(0))
