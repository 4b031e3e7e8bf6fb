"""Finds where a signal's stamps step, while the times of their recording go on as before."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dmid_nodes.drivers.sampler import NANOSECONDS
from dmid_nodes.protocol.messages import Array

# A step that matters is over this share of the usual spacing, and over this many ns.
LEAST_SHARE, LEAST = 0.3, 0.05 * NANOSECONDS
# Each side of a step is judged by this many messages, spread over at least that many ns.
SIDE, REACH = 20, 2 * NANOSECONDS
FEWEST = 5
# How many times the scatter of the delays a step must be.
CLEARLY = 4
# What a clock may gain on the recorder's between two messages: a system's, and a simulator's.
DRIFT, SPEEDING = 0.01, 2.0


class Step(NamedTuple):
    stamp: int
    """The last one before it."""
    size: int


def find_steps(stamps: Array, received: Array, *, is_dated: bool) -> list[Step]:
    """Both are in the order of recording.

    The stamps themselves must leap. Where only the recording does, a simulation was paused, or the
    recorder was held up or had its own clock set.
    """
    if len(stamps) < 2 * FEWEST or np.ptp(received) == 0:
        return []
    own, heard = (stamps - stamps[0]).astype(float), (received - received[0]).astype(float)
    usual = float(np.median(np.diff(own)))
    leaps, least = np.diff(own) - usual, max(LEAST_SHARE * usual, LEAST)
    places = np.flatnonzero(np.abs(leaps) > least / 2)
    places = places[(places >= FEWEST - 1) & (places < len(own) - FEWEST)]
    if not len(places):
        return []
    reach = max(SIDE, REACH * len(heard) / np.ptp(heard))
    before = np.linspace((places - reach + 1).clip(0), places, SIDE, axis=1)
    after = np.linspace(places + 1, (places + reach).clip(max=len(own) - 1), SIDE, axis=1)
    sides = np.stack([before, after]).round().astype(int)
    rates = _rates(own[sides], heard[sides])
    is_real_time = is_dated and abs(np.median(rates) - 1) < 0.1
    rate = np.ones(len(places)) if is_real_time else rates.mean(axis=0)
    low, middle, high = np.quantile(
        own[sides] - rate[:, None] * heard[sides], [0.25, 0.5, 0.75], axis=2
    )
    sizes, waits = middle[1] - middle[0], rate * np.diff(heard)[places]
    slack = waits * (DRIFT if is_real_time else SPEEDING * (waits > 1.5 * usual))
    is_step = np.abs(sizes) > np.maximum(CLEARLY * (high - low).max(axis=0), least) + slack
    # The leap and the slip against the recorder must both be at this very message.
    for it in (leaps[places], np.diff(own)[places] - waits):
        is_step &= it * np.sign(sizes) > np.abs(sizes) / 2
    return [
        Step(int(stamps[k]), round(size))
        for k, size in zip(places[is_step], sizes[is_step].tolist(), strict=True)
    ]


def _rates(own: Array, heard: Array) -> Array:
    """How fast the stamps run against the recorder's clock, along the last axis."""
    half = SIDE // 2
    spans = [np.median(it[..., half:] - it[..., :half], axis=-1) for it in (own, heard)]
    return spans[0] / spans[1].clip(1)
