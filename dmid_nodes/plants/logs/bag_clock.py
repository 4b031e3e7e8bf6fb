"""Puts one signal of a bag in order: drops stray stamps, and cuts it where its clock goes back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dmid_nodes.drivers.sampler import NANOSECONDS, at_times
from dmid_nodes.plants.logs.bag_steps import Step, find_steps
from dmid_nodes.protocol.messages import Array

# Smaller stamps, from before 2001, are a simulator's.
EARLIEST_DATE = 10**9 * NANOSECONDS
# It takes this many messages in a row to show that the clock itself has jumped.
WITNESSES = 5
# In usual spacings: a stray stamp is this far from those recorded around it, or from all others.
OUT_OF_LINE, ALONE = 10, 1000
MOST_ALONE = 0.1


class Stretch(NamedTuple):
    """While the clock only went forward."""

    stamps: Array
    values: Array
    received: Array
    holes: Array
    """The stamps that a dropped message follows."""
    first: int
    last: int
    """These two are places in the recording."""

    def at(self, times: Array, period: float) -> Array:
        """NaN where a dropped message would have been, so that no value is made up for it."""
        before = self.stamps[np.searchsorted(self.stamps, times, "right") - 1]
        is_in_hole = np.isin(before, self.holes) & (times > before)
        return np.where(is_in_hole, np.nan, at_times(self.stamps, self.values, times, period))


@dataclass(frozen=True)
class Signal:
    stretches: list[Stretch]
    strays: Array
    """The stamps that were dropped."""
    repeats: int
    """Values dropped because another had their stamp."""
    overlap: int
    """Values dropped because the clock was set back a little, and came over their stamps again."""
    steps: list[Step]

    @property
    def spacing(self) -> float:
        return float(np.median(np.concatenate([np.diff(it.stamps) for it in self.stretches])))

    @staticmethod
    def of(places: Array, received: Array, stamps: Array, values: Array, period: float) -> Signal:
        """The four are in the order of recording. A value of NaN is dropped.

        A clock that goes back by a few times `period` has not started again: the agent's slowest
        signal would not show it.
        """
        kept = np.arange(len(stamps))
        for are_stray in (_of_another_clock, _out_of_line, _alone):
            kept = kept[~are_stray(stamps[kept])]
        own, is_again = stamps[kept], np.zeros(len(stamps), bool)
        cuts: list[int] = []
        for k in reversed(restarts(own)):
            if own[k - 1] - own[k] + usual_spacing(own) > (WITNESSES + 1) * period:
                cuts.insert(0, k)
            else:
                later = slice(k, cuts[0] if cuts else None)
                is_again[kept[later][own[later] <= own[k - 1]]] = True
        parts = [it for it in np.split(kept, cuts) if len(it) >= WITNESSES or not cuts]
        strays = np.delete(stamps, np.concatenate([kept[:0], *parts]))
        is_dated = len(own) > 0 and own[0] > EARLIEST_DATE
        steps = [it for k in parts for it in find_steps(stamps[k], received[k], is_dated=is_dated)]
        stretches, repeats = [], 0
        for part in (it[np.isfinite(values[it]) & ~is_again[it]] for it in parts):
            unique, firsts, which = np.unique(stamps[part], return_index=True, return_inverse=True)
            taken, holes = part[firsts], stamps[part[:-1][np.diff(part) > 1]]
            repeats += int(np.sum(values[taken][which] != values[part]))
            if len(unique) > 1:
                ends = places[part[0]], places[part[-1]]
                stretches.append(Stretch(unique, values[taken], received[taken], holes, *ends))
        return Signal(stretches, strays, repeats, int(is_again.sum()), steps)


def in_seconds(stamp: int) -> str:
    return f"{stamp / NANOSECONDS:.3f}".rstrip("0").rstrip(".") + " s"


def restarts(times: Array) -> list[int]:
    """Where the times go back and stay back, which a message that is only late does not make."""
    return [
        k
        for k in (np.flatnonzero(np.diff(times) < 0) + 1).tolist()
        if np.median(times[k : k + WITNESSES]) < np.median(times[max(k - WITNESSES, 0) : k])
    ]


def simultaneous(signals: list[Signal]) -> list[list[Stretch | None]]:
    """For each stretch of the clock, every signal's part in it."""
    lead = max((it.stretches for it in signals), key=len)
    table: list[list[Stretch | None]] = [[None] * len(signals) for _ in lead]
    ends = [it.last for it in lead[:-1]]
    for column, signal in enumerate(signals):
        for row, stretch in enumerate(signal.stretches):
            if len(signal.stretches) < len(lead):
                row = int(np.searchsorted(ends, stretch.first))
            table[row][column] = table[row][column] or stretch
    return table


def usual_spacing(stamps: Array) -> float:
    steps = np.diff(stamps)
    return float(np.median(steps[steps > 0])) if np.any(steps > 0) else np.inf


def _of_another_clock(stamps: Array) -> Array:
    is_date = stamps > EARLIEST_DATE
    return is_date != (2 * is_date.sum() > len(stamps))


def _out_of_line(stamps: Array) -> Array:
    """A running median passes a rising clock, its pauses and its restarts, but no brief leap."""
    reach = WITNESSES - 1
    around = sliding_window_view(np.pad(stamps, reach, mode="edge"), 2 * reach + 1)
    return np.abs(stamps - np.median(around, axis=1)) > OUT_OF_LINE * usual_spacing(stamps)


def _alone(stamps: Array) -> Array:
    """As at either end of the recording, where a running median is blind."""
    order = np.argsort(stamps)
    gaps = np.diff(stamps[order], prepend=stamps[order[:1]]) > ALONE * usual_spacing(stamps)
    groups = np.empty_like(order)
    groups[order] = np.cumsum(gaps)
    is_alone = np.bincount(groups)[groups] < WITNESSES
    # Where many are, the topic comes in bursts.
    return is_alone & (is_alone.sum() <= MOST_ALONE * len(stamps))
