"""Seeded problems with a known true model: sound ones, and ones spoiled in a known way."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from dmid_nodes.identification import Features, Identification
from dmid_nodes.report.results import relative_error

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
    inputs: list[np.ndarray]
    outputs: list[np.ndarray]
    features: Features
    truth: np.ndarray
    """The steady-state gain; for a model with lags, its coefficients."""


def problem(kind: str, seed: int) -> Problem:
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


def exact_arx(seed: int, *, lags_short_by: int = 0) -> Problem:
    """Orders 1 to 4, poles up to 0.98, dead times, and inputs that explain 50 to 99.9%.

    The noise is white, and the lags are enough or up to three too many.
    """
    draw = np.random.default_rng([seed, 18])
    agents, samples = int(draw.integers(2, 5)), int(draw.choice([500, 1000, 2000]))
    order, dead = int(draw.integers(1, 5)), int(draw.choice([0, 0, 1, 3]))
    u = draw.standard_normal((agents, samples + 400))
    if seed % 3 == 1:
        u = lfilter([1], [1, -0.7], u)
    elif seed % 3 == 2:
        u = np.sign(u).repeat(5, axis=1)[:, : u.shape[1]]
    outputs, gains = [], []
    for _ in range(agents):
        poles = [draw.choice([0.5, 0.8, 0.9, 0.95, 0.98]), *draw.uniform(0, 0.9, order - 1)]
        if order > 2 and draw.random() < 0.5:
            poles[1:3] = poles[1] * np.exp(np.array([1j, -1j]) * draw.uniform(0.2, 1.5))
        below = np.poly(poles).real
        above = np.pad(draw.uniform(0.2, 1, (agents, order)), ((0, 0), (1 + dead, 0)))
        above *= draw.choice([-1, 1], (agents, 1))
        driven = np.sum([lfilter(b, below, it) for b, it in zip(above, u, strict=True)], 0)[400:]
        noise = lfilter([1], below, draw.standard_normal(u.shape[1]))[400:]
        unexplained = 10 ** draw.uniform(-3, np.log10(0.5))
        noise *= driven.std() / noise.std() * np.sqrt(unexplained / (1 - unexplained))
        outputs.append(20 + driven + noise)
        gains.append(above.sum(axis=1) / below.sum())
    spare = int(draw.choice([0, 0, 1, 3]))
    lags = max(order + dead - lags_short_by, 0) if lags_short_by else order + dead + spare
    return Problem(list(5 + u[:, 400:]), outputs, Features("centred", lags), np.array(gains))


def settled_error(fit: Identification, features: Features, truth: np.ndarray) -> float:
    on_inputs, on_outputs = (
        np.column_stack([block[:, part].sum(axis=1) for block in fit.blocks])
        for part in (slice(features.lags + 1), slice(features.lags + 1, None))
    )
    return relative_error(np.linalg.solve(np.eye(len(truth)) - on_outputs, on_inputs), truth)


def advised(fit: Identification, features: Features) -> Features | None:
    """The features that a warning advises, if any does."""
    words = " ".join(fit.warnings)
    lags, kind = re.search(r"lags: (\d+)", words), re.search(r"features: (\w+)", words)
    if not (lags or kind):
        return None
    return Features(kind[1] if kind else features.kind, int(lags[1]) if lags else features.lags)
