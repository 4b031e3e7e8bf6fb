"""An agent's place in a run."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from dmid_nodes.protocol.messages import Stamp
from dmid_nodes.settings import Settings
from dmid_nodes.team import Member, Team


@dataclass(frozen=True)
class Seat:
    agent: int
    team: Team
    settings: Settings
    key: X25519PrivateKey = field(default_factory=X25519PrivateKey.generate, repr=False)

    @cached_property
    def member(self) -> Member:
        return self.team.members[self.agent]

    @cached_property
    def neighbours(self) -> tuple[int, ...]:
        return self.team.graph.neighbours[self.agent]

    @cached_property
    def stamp(self) -> Stamp:
        return self.team.stamp(self.settings)
