"""The neighbour messages of a run, and the part of them that each observer has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dmid_nodes.identification.masked import Masked
from dmid_nodes.identification.method import Array, Method
from dmid_nodes.protocol.messages import Duals, Message, Round
from dmid_nodes.runtime.memory import MemoryNetwork
from dmid_nodes.settings import Settings
from dmid_nodes.team import Team

# Bounds the memory that a slow method would take.
KEPT_ROUNDS = 400


@dataclass(frozen=True)
class View:
    """All that one observer has. The reconstructions are given nothing else."""

    team: Team
    settings: Settings
    input_counts: tuple[int, ...]
    samples: int
    rounds: dict[int, list[Array]]
    """For each agent that it hears, the payloads of the first fit."""
    duals: Array | None
    """Steps by outputs. Duals are relayed, so everyone hears all of them."""
    own: Method | None = None
    """A curious agent's own side of that fit, with its data and its secrets."""


class Recording:
    def __init__(self, team: Team, settings: Settings) -> None:
        self._team, self._settings = team, settings
        self.methods: dict[int, Method] = {}
        """Each agent's side of the first fit: the truth, for scoring."""
        self._rounds: dict[int, dict[int, Array]] = {}
        self._duals: dict[int, Array] = {}
        self._fit: int | None = None

    def attach(self, network: MemoryNetwork) -> None:
        def tap(sender: int, message: Message) -> None:
            if isinstance(message, Duals):
                own = self._team.rows[sender]
                row = self._duals.setdefault(message.step, np.zeros_like(message.values))
                row[own] = message.values[own]
            elif isinstance(message, Round) and self._fit in (None, message.fit):
                self._fit = message.fit
                attempt = network.agents[sender].identifier.attempt
                assert attempt is not None and attempt.fit is not None
                self.methods[sender] = attempt.fit.method
                if message.round < KEPT_ROUNDS and attempt.fit.review.is_method(message.round):
                    self._rounds.setdefault(sender, {})[message.round] = message.payload

        network.tap = tap

    @property
    def complete(self) -> bool:
        return len(self.methods) == len(self._team.members)

    def eavesdropper(self) -> View:
        return self._view(list(self._rounds), None)

    def curious(self, agent: int) -> View:
        return self._view([agent, *self._team.graph.neighbours[agent]], self.methods[agent])

    def root(self) -> int | None:
        """The agent that saw the sum of method:=masked."""
        methods = self.methods.items()
        return next(
            (j for j, it in methods if isinstance(it, Masked) and it.team_sum is not None), None
        )

    def _view(self, heard: list[int], own: Method | None) -> View:
        rounds = {j: [it for _, it in sorted(self._rounds[j].items())] for j in heard}
        duals = np.array([row for _, row in sorted(self._duals.items())]) if self._duals else None
        problem = self.methods[0].problem
        shape = problem.input_counts, problem.inputs.shape[1]
        return View(self._team, self._settings, *shape, rounds, duals, own)
