"""What a team may do together, and what a learner is told of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum
from math import inf
from types import EllipsisType

from dmid_nodes.identification.coupling import Coupling
from dmid_nodes.identification.memory import Memory
from dmid_nodes.identification.method import Array, Status
from dmid_nodes.identification.quality import Quality
from dmid_nodes.identification.responses import Responses
from dmid_nodes.identification.slowness import Slowness


class Task(IntEnum):
    """Where agents propose different ones at one sample, the later in this list wins."""

    FIT = 0
    COUPLE = 1
    """Finds the coupling of the model that the agents have."""
    ALIGN = 2
    """Looks for devices whose samples are out of step."""
    FORGET = 3
    PROBE = 4
    """Has the team probe again, for signals that its model lacks."""
    TIME = 5
    """Looks for outputs that do not answer at once."""


@dataclass(frozen=True)
class Outcome:
    task: Task
    step: int
    status: Status = Status.CONVERGED
    model: Array | None = None
    coupling: Coupling | None = None
    samples: int = 0
    quality: Quality | None = None
    own_quality: Quality | None = None
    """Of this fit alone, where `quality` counts the earlier ones too."""
    memory: Memory | None = None
    has_changed: bool = False
    """Whether the fit disagrees with what was known."""
    shifts: dict[str, int] = field(default_factory=dict)
    """What each agent that is out of step should add to its steps."""
    rows: Array | EllipsisType = ...
    """The outputs that were in the fit."""
    removable: float | None = None
    """What more probing could remove of the uncertainty, if not all."""
    directions: float = inf
    """Over how many independent ones the model's error is spread."""
    responses: Responses | None = None
    horizon: float = inf
    """In samples, over which they were judged."""
    slowness: Slowness | None = None
