"""What an agent brings to a fit, when some of its samples are missing or doubted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dmid_nodes.identification.method import Array
from dmid_nodes.identification.outliers import jumps, outlying
from dmid_nodes.learning.window import Signals

GAP = 20
"""Samples. Signals that have been missing for longer hold no fit up."""
ENOUGH = 0.8
"""The share of a first window that an agent or an output needs to take part."""
# In samples. A long rest is suspect in an output whose rests are mostly short.
LONG_REST, SHORT_REST = 15, 3


class Offer(NamedTuple):
    steps: Array
    inputs: Array
    outputs: Array
    withheld: tuple[int, ...] = ()
    """The places of the outputs that have no row."""
    is_idle: bool = False


def is_enough(steps: Array, until: int, length: int, fewest: int) -> bool:
    """Whether samples at those steps are worth a place in a window of that length."""
    gaps = np.flatnonzero(np.diff(steps, append=until) >= GAP)
    # A plant that loses many samples takes longer to fill a window, but has no long gap.
    since_a_gap = len(steps) - (int(gaps[-1]) + 1 if len(gaps) else 0)
    recent = len(steps[steps > until - length - GAP])
    return bool(since_a_gap and max(recent, since_a_gap) >= ENOUGH * fewest)


def idle_offer(steps: Array, inputs: int, outputs: int) -> Offer:
    nothing = np.zeros((inputs, len(steps)))
    return Offer(steps, nothing, nothing[:0], tuple(range(outputs)), is_idle=True)


def sound_offer(signals: Signals, wanted: Array, until: int, fewest: int) -> Offer:
    """A `whole_offer`, without the samples that a jump or an outlier spoils."""
    steps, inputs, outputs, withheld, _ = whole_offer(signals, wanted, until, fewest)
    kept = ~(jumps(outputs) | outlying(inputs))
    return Offer(steps[kept], inputs[:, kept], outputs[:, kept], withheld)


def whole_offer(signals: Signals, wanted: Array | np.bool_, until: int, fewest: int) -> Offer:
    """Of the `wanted` outputs, those that are mostly sound; and the samples in which all are."""
    steps, inputs, outputs = signals
    sound = np.array([_sound(row) for row in outputs], bool).reshape(outputs.shape)
    offered = wanted & np.array(
        [is_enough(steps[it], until, until - steps[0], fewest) for it in sound], bool
    )
    whole = sound[offered].all(axis=0)
    withheld = tuple(np.flatnonzero(~offered).tolist())
    return Offer(steps[whole], inputs[:, whole], outputs[offered][:, whole], withheld)


def has_moved(row: Array) -> bool:
    values = row[~np.isnan(row)]
    return bool(len(values) and np.ptp(values))


def _sound(row: Array) -> Array:
    """A sensor is found stuck only after a while, so the rest before that is left out too."""
    sound = ~np.isnan(row) & has_moved(row)
    starts = np.flatnonzero(np.diff(row, prepend=np.inf) != 0)
    lengths = np.diff(starts, append=len(row))
    is_restless = np.median(lengths) <= SHORT_REST
    for start, length in np.column_stack([starts, lengths])[lengths >= LONG_REST].tolist():
        end = start + length
        if np.isnan(row[end]) if end < len(row) else is_restless:
            sound[start:end] = False
    return sound
