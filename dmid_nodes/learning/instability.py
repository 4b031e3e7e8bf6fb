"""Two signs, in an agent's own signals, that its plant is unstable."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dmid_nodes.identification.method import Array
from dmid_nodes.learning.window import Signals

FEWEST_SAMPLES = 30
# An output runs away if it moves this many times as far in each quarter of some samples as in the
# one before, by factors that differ less than that. A polynomial's do not.
GROWTH, EVENNESS = 4.0, 1.5
LAGS, SIGNIFICANT, LEAST_GROWTH = 4, 4.0, 0.5
"""Of the ARX model; in standard errors; and as the exponent over one settling time."""


def runaways(outputs: Array) -> list[int]:
    """The places of those that grow exponentially."""
    places = []
    for place, row in enumerate(outputs):
        values = row[np.isfinite(row)]
        while len(values) >= FEWEST_SAMPLES and not _grows(values):
            values = values[len(values) // 2 :]
        if len(values) >= FEWEST_SAMPLES:
            places.append(place)
    return places


def _grows(values: Array) -> bool:
    moves = np.ptp(values[len(values) % 4 :].reshape(4, -1), axis=1)
    if not (moves > 0).all():
        return False
    factors = moves[1:] / moves[:-1]
    return bool(factors.min() > GROWTH and factors.max() < EVENNESS * factors.min())


def held_unstable(signals: Signals, settling: float) -> list[int]:
    """The places of those with an unstable pole, which a loop may be keeping in check.

    Stable filters would fit such data, and be wrong. As in the augmented Dickey-Fuller test, each
    change is regressed on the level before it, beside recent changes and inputs.
    """
    steps, inputs, _ = signals
    if len(steps) < FEWEST_SAMPLES + (LAGS + 2) * (len(inputs) + 1):
        return []
    times, u, y = (sliding_window_view(it, LAGS + 2, axis=-1) for it in signals)
    recent, places = u[..., 1:].swapaxes(0, 1).reshape(len(times), -1), []
    for place, own in enumerate(y):
        changes = np.diff(own)
        table = np.column_stack([changes[:, -1], own[:, -2], changes[:, :-1], recent])
        table = table[(np.ptp(times, axis=1) == LAGS + 1) & np.isfinite(table).all(axis=1)]
        if (spare := len(table) - table.shape[1]) < FEWEST_SAMPLES:
            continue
        table = table - table.mean(axis=0)
        inverse = np.linalg.pinv(table[:, 1:])
        level, *past = (fitted := inverse @ table[:, 0])[: LAGS + 1]
        noise = np.linalg.norm(table[:, 0] - table[:, 1:] @ fitted) / np.sqrt(spare)
        is_clear = level > SIGNIFICANT * noise * np.linalg.norm(inverse[0])
        if is_clear and level * settling > LEAST_GROWTH * (1 - sum(past)):
            places.append(place)
    return places
