"""The protocol's messages. msg/ holds their ROS forms and says what each field means."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dmid_nodes.graph import Edge
from dmid_nodes.learning.outcome import Task
from dmid_nodes.protocol.timing import Timing

Array = np.ndarray
Stamp = tuple[int, int]
"""Digests of the run's name and of the team's shared settings."""

PLANT = -1
"""Stands for the plant wherever a sender's position in the team is expected."""


class Epoch(NamedTuple):
    """One attempt at one task. A later one always wins."""

    step: int
    task: Task
    attempt: int
    cuts: tuple[Edge, ...]


class Round(NamedTuple):
    stamp: Stamp
    fit: int
    round: int
    payload: Array


class Roll(NamedTuple):
    stamp: Stamp
    epoch: Epoch
    cards: dict[int, bytes]
    samples: Array
    timing: Timing = Timing()
    idle: tuple[int, ...] = ()
    """Agents with no samples."""
    withheld: tuple[int, ...] = ()
    """Outputs that enter no fit, as positions among the team's."""


class Ask(NamedTuple):
    stamp: Stamp
    fit: int
    round: int
    awaited: tuple[int, ...]


class Word(NamedTuple):
    """All that an agent knows of the duals at one step."""

    step: int
    values: Array
    steps: Array
    """At which its owner set each."""
    lag: float
    """The greatest in the team."""
    is_last: bool
    """Whether the sender has nothing more to wait for in this step."""


class Duals(NamedTuple):
    stamp: Stamp
    word: Word


class Jump(NamedTuple):
    """An output has jumped at this step. What did the others see?"""

    stamp: Stamp
    step: int
    moves: Array
    """Two rows: how far each of the team's outputs rose and fell then. Negative where unknown."""


class Sealed(NamedTuple):
    """Any message between neighbours, or a greeting, that they alone can open."""

    data: bytes
    holds_duals: bool = False


class Reading(NamedTuple):
    inputs: Array
    outputs: Array
    reference: Array


class Measurement(NamedTuple):
    run: int
    step: int
    reading: Reading


class Order(IntEnum):
    COMMAND = 0
    RELEASE = 1
    BUSY = 2
    SAFE = 3


class Setpoint(NamedTuple):
    run: int
    step: int
    kind: int
    inputs: Array


Z = Round | Roll | Ask
Plain = Z | Duals | Jump
"""Between neighbours."""
Sent = Plain | Sealed | Setpoint
"""By an agent."""
Message = Sent | Measurement


def size_in_bytes(message: Z) -> int:
    """The fields' own size, without the transport's framing."""
    header = 29
    if isinstance(message, Round):
        return header + message.payload.nbytes
    if isinstance(message, Ask):
        return header + 2 * len(message.awaited)
    cards = sum(2 + len(card) for card in message.cards.values())
    lists = 4 * len(message.epoch.cuts) + 2 * len(message.idle) + 4 * len(message.withheld)
    return header + 38 + lists + cards + message.samples.nbytes
