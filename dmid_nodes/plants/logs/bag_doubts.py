"""What the times of recording say against matching the agents' bags by their stamps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from dmid_nodes.drivers.sampler import NANOSECONDS
from dmid_nodes.plants.logs.bag_clock import EARLIEST_DATE, Stretch, in_seconds
from dmid_nodes.plants.logs.bag_steps import LEAST, Step

# From one stretch to another, two recorders may differ by this many ns and this share of the time.
SLIP, DRIFT = 0.25 * NANOSECONDS, 1e-4


@dataclass(frozen=True)
class Recorded:
    """When one agent's messages were recorded."""

    path: str
    steps: Mapping[str, list[Step]]
    """By topic."""
    stretches: list[Stretch | None]
    """One signal's part in each stretch of the clock."""


def recording_doubts(agents: Mapping[str, Recorded], *, whole_team: bool) -> list[str]:
    """`agents` have equally many stretches."""
    steps = [own for it in agents.values() for own in it.steps.values()]
    is_harmless = whole_team and all(_leap_together(steps[0], it) for it in steps)
    doubts = [] if is_harmless else [text for it in agents.values() for text in _name_steps(it)]
    misfits = (_misfit(*one, *other) for one, other in combinations(agents.items(), 2))
    return list(dict.fromkeys([*doubts, *islice(filter(None, misfits), 1)]))


def _leap_together(one: list[Step], other: list[Step]) -> bool:
    """That only leaves a gap. After a step back, two moments share their stamps."""
    return len(one) == len(other) and all(
        a.size > 0 and abs(a.size - b.size) < LEAST and abs(a.stamp - b.stamp) < a.size / 2
        for a, b in zip(one, other, strict=True)
    )


def _name_steps(recorded: Recorded) -> Iterator[str]:
    for topic, steps in recorded.steps.items():
        for stamp, size in steps[:1]:
            more = f" It is the first of {len(steps)} such steps." * (len(steps) > 1)
            yield (
                f"{recorded.path}: the stamps on {topic} step {'forward' if size > 0 else 'back'} "
                f"by {in_seconds(abs(size))} after {in_seconds(stamp)}, but the times of recording "
                f"do not, as when a clock is set.{more} Samples of different moments may then be "
                "matched, which biases the model. Cut the bag at the step, or correct its stamps."
            )


def _misfit(name: str, one: Recorded, other_name: str, other: Recorded) -> str:
    """Empty if the same stamps were recorded together, as far as the recorders' clocks tell."""
    first: tuple[float, float] | None = None
    count = len(one.stretches)
    for k, (a, b) in enumerate(zip(one.stretches, other.stretches, strict=True)):
        # A recorder on simulated time tells nothing, and a date that comes once needs no witness.
        if not (a and b) or min(a.received[0], b.received[0]) < EARLIEST_DATE:
            continue
        if count == 1 and a.stamps[0] > EARLIEST_DATE:
            continue
        is_shared = (a.stamps >= b.stamps[0]) & (a.stamps <= b.stamps[-1])
        if len(times := a.received[is_shared]) < 2:
            continue
        apart = float(np.median(np.interp(a.stamps[is_shared], b.stamps, b.received) - times))
        start, usual = first = first or (float(times[0]), apart)
        # Two runs cannot pass the same stamps at once.
        is_other_run = abs(apart) > max(np.ptp(times) / 2, SLIP)
        if is_other_run or abs(apart - usual) > SLIP + DRIFT * abs(times[0] - start):
            where = f" in stretch {k + 1} of {count}" * (count > 1)
            return (
                f"{one.path}: {name} and {other_name} are matched by their stamps, but the same "
                f"stamps were recorded {in_seconds(round(abs(apart)))} apart{where}. Unless the "
                "recorders' clocks differ by that much, these are different runs and the model is "
                "wrong. Cut the bags to the runs that they share."
            )
    return ""
