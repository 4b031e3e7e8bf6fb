"""Seeded problems with a known true model: sound ones, and ones spoiled in a known way."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from dmid_nodes.identification import Features

SOUND = ("clean", "noisy", "coloured noise", "slow inputs", "lagged", "spiky inputs", "mixed units")
SPOILED = {
    "offset": "offset",
    "collinear within": "move together",
    "collinear across": "move together",
    "excitation": "excitation",
    "output outlier": "outliers",
    "input outlier": "outliers",
    "slow plant": "dynamics",
    "delay": "dynamics",
}
"""With a word of the warning that each deserves."""


class Problem(NamedTuple):
    inputs: list
    outputs: list
    features: Features
    truth: np.ndarray
    """The steady-state gain; for a model with lags, its coefficients."""


def problem(kind, seed):
    draw = np.random.default_rng([seed, *kind.encode()])
    agents, samples = int(draw.integers(2, 6)), int(draw.choice([200, 400, 1000]))
    u = draw.standard_normal((2 * agents, samples))
    truth = draw.standard_normal((agents, len(u)))
    noise = draw.standard_normal((agents, samples)) * draw.uniform(0.02, 0.4)
    features = Features("centred")

    if kind == "noisy":
        noise *= np.sqrt(len(u)) * draw.uniform(0.5, 1.1) / noise.std()
    elif kind == "coloured noise":
        noise = lfilter([1], [1, -0.9], noise)
    elif kind == "slow inputs" or (kind == "slow plant" and seed % 2):
        u = lfilter([0.5], [1, -0.85], u)
    elif kind == "spiky inputs":
        u = np.exp(u)
    elif kind == "collinear within":
        u[1] = 0.33 * u[0] + 10 ** draw.uniform(-3.5, -1.7) * u[1]
    elif kind == "collinear across":
        u[2] = 0.5 * u[0] - u[1] + 10 ** draw.uniform(-3.5, -1.7) * u[2]
    elif kind == "excitation":
        u[: draw.choice([1, len(u)])] *= 10 ** draw.uniform(-3.5, -1.7)
    y = truth @ u + noise

    if kind == "lagged":
        poles = draw.uniform(0.3, 0.95, agents)
        y = np.array([lfilter([1], [1, -a], row) for a, row in zip(poles, y, strict=True)])
        blocks = zip(np.split(truth, agents, axis=1), np.diag(poles), strict=True)
        truth = np.hstack([np.column_stack([b, 0 * b, a]) for b, a in blocks])
        features = Features("centred", lags=1)
    elif kind == "slow plant":
        pole = draw.uniform(0.6, 0.97)
        y = lfilter([1 - pole], [1, -pole], truth @ u) + 0.3 * noise
    elif kind == "delay":
        early = draw.uniform(0, 0.5)
        y = lfilter([early, 1 - early], [1], truth @ u) + noise
    elif kind == "mixed units":
        units = 10.0 ** draw.integers(-3, 4, (len(u), 1))
        u, truth = u * units, truth / units.T
    u, y = u + draw.uniform(0, 30, (len(u), 1)) * u.std(axis=1, keepdims=True), y + 230

    if kind == "offset":
        features = Features("raw")
    elif kind == "output outlier":
        y[0, draw.integers(samples)] = draw.choice([0, -999, 9999])
    elif kind == "input outlier":
        u[:2, draw.integers(samples)] = draw.choice([-999, 9999])
    return Problem(np.split(u, agents), np.split(y, agents), features, truth)
