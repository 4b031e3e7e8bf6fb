"""The neighbour messages of a run, and the part of them that each observer has."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmid_nodes.control.controller import Guidance
from dmid_nodes.identification.bands import Layout
from dmid_nodes.identification.iterative import IterativeMethod
from dmid_nodes.identification.masked import SPARE_ROWS, Masked
from dmid_nodes.identification.method import Array, Method
from dmid_nodes.identification.review import Review
from dmid_nodes.learning.outcome import Task
from dmid_nodes.protocol.messages import Duals, Message, Round
from dmid_nodes.runtime.device_agent import DeviceAgent
from dmid_nodes.runtime.memory import MemoryNetwork
from dmid_nodes.settings import Settings
from dmid_nodes.team import Team

# These bound the memory that a slow method or a long window would take.
KEPT_ROUNDS, KEPT_VALUES, FEWEST_ROUNDS = 400, 2**25, 12
KEPT_FITS = 200
SOLVER, MIXER = "the solver", "a mixer"


@dataclass(frozen=True)
class View:
    """All that one observer has. The reconstructions are given nothing else."""

    team: Team
    settings: Settings
    input_counts: tuple[int, ...]
    samples: int
    layout: Layout
    """The folds and bands of that fit. Giving them to a listener can only help it."""
    rounds: dict[int, list[Array]]
    """For each agent that it hears, the payloads of the first fit."""
    duals: Array | None
    """Steps by outputs. Duals are relayed, so everyone hears all of them."""
    own: Method | None = None
    """A curious agent's own side of that fit, with its data and its secrets."""
    tables: Sequence[Array] = ()
    """Of an iterative method: the stopping table in every message that it hears."""
    later_fits: Sequence[Array] = ()
    """For the solver of `masked`: the products of the residual's rows in each fit."""


class Recording:
    def __init__(self, team: Team, settings: Settings) -> None:
        self._team, self._settings = team, settings
        self.methods: dict[int, Method] = {}
        """Each agent's side of the first fit: the truth, for scoring."""
        self._rounds: dict[int, dict[int, Array]] = {}
        self._duals: dict[int, Array] = {}
        self._fit: int | None = None
        self._tables: dict[int, list[Array]] = defaultdict(list)
        self._grams: dict[int, Array] = {}
        self.guidances: dict[int, list[Guidance]] = defaultdict(list)
        """By agent, each model that it controlled with: the truth, for scoring."""
        self.residuals: dict[int, dict[int, Array]] = defaultdict(dict)
        """By fit and agent, its part of the residual's last sample: the truth, for scoring."""

    def attach(self, network: MemoryNetwork) -> None:
        def tap(sender: int, message: Message) -> None:
            if isinstance(message, Duals):
                own, word = self._team.rows[sender], message.word
                row = self._duals.setdefault(word.step, np.zeros_like(word.values))
                row[own] = np.nan_to_num(word.values[own])
                agent, seen = network.agents[sender], self.guidances[sender]
                assert isinstance(agent, DeviceAgent)
                if not seen or seen[-1] is not agent.pilot.guidance:
                    seen.append(agent.pilot.guidance)
            elif isinstance(message, Round):
                attempt = network.agents[sender].identifier.attempt
                assert attempt is not None and attempt.fit is not None
                if attempt.call.epoch.task not in (Task.COUPLE, Task.TIME):
                    self._hear(sender, message, attempt.fit.review)

        network.tap = tap

    @property
    def complete(self) -> bool:
        return len(self.methods) == len(self._team.members)

    def eavesdropper(self) -> View:
        return self._view(list(self._rounds), None)

    def curious(self, agent: int) -> View:
        return self._view([agent, *self._team.graph.neighbours[agent]], self.methods[agent])

    def roles(self) -> dict[str, list[int]]:
        """The agents to which method:=masked gives more than the others."""
        masked = {j: it for j, it in self.methods.items() if isinstance(it, Masked)}
        roles = {
            SOLVER: [j for j, it in masked.items() if it.team_sum is not None],
            MIXER: [j for j, it in masked.items() if it.held_share is not None],
        }
        return {role: agents for role, agents in roles.items() if agents}

    def _hear(self, sender: int, message: Round, review: Review) -> None:
        method, payload = review.method, message.payload
        is_review = message.round >= review.first_round
        if isinstance(method, Masked) and type(review) is Review and is_review:
            self._follow(sender, message.fit, method)
        if self._fit not in (None, message.fit):
            return
        self._fit, self.methods[sender] = message.fit, method
        if is_review or (isinstance(method, IterativeMethod) and payload.dtype != float):
            return
        if isinstance(method, Masked) and message.round < method.first_sum:
            return
        room = KEPT_VALUES // (payload.size * len(self._team.members))
        rounds = self._rounds.setdefault(sender, {})
        is_next = isinstance(method, Masked) or message.round == len(rounds)
        if is_next and message.round < min(KEPT_ROUNDS, max(room, FEWEST_ROUNDS)):
            rounds[message.round] = payload
        if isinstance(method, IterativeMethod) and message.round < KEPT_ROUNDS:
            self._tables[sender].append(payload[method.split :].copy())

    def _follow(self, sender: int, fit: int, method: Masked) -> None:
        if fit not in self.residuals and len(self.residuals) == KEPT_FITS:
            return
        problem = method.problem
        part = -method.model() @ problem.inputs[:, -1 - problem.penalties]
        part[problem.own_rows] += problem.outputs[:, -1 - problem.penalties]
        self.residuals[fit][sender] = part
        if method.team_sum is not None and fit not in self._grams:
            errors = seen_residual(method.team_sum, sum(problem.input_counts))
            errors *= method.start_size * method.scales[:, None]
            self._grams[fit] = errors @ errors.T

    def _view(self, heard: list[int], own: Method | None) -> View:
        rounds = {j: [it for _, it in sorted(self._rounds.get(j, {}).items())] for j in heard}
        duals = np.array([row for _, row in sorted(self._duals.items())]) if self._duals else None
        problem = self.methods[0].problem
        shape = problem.input_counts, problem.inputs.shape[1], self.methods[0].layout
        tables = [table for j in heard for table in self._tables[j]]
        is_solver = isinstance(own, Masked) and own.team_sum is not None
        grams = [self._grams[fit] for fit in self.residuals if fit in self._grams and is_solver]
        return View(self._team, self._settings, *shape, rounds, duals, own, tables, grams)


def seen_residual(total: Array, inputs: int) -> Array:
    """R less its part in the span of V, from any sum that has V above R."""
    mixture, rest = np.split(total, [inputs + SPARE_ROWS])
    basis = np.linalg.svd(mixture, full_matrices=False)[2][:inputs]
    return rest - rest @ basis.T @ basis
