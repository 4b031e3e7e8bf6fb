"""One epoch of one agent: from the roll call, through the fit, to a result."""

from __future__ import annotations

from typing import Any

import numpy as np

from dmid_nodes.errors import shortlist
from dmid_nodes.identification.catalogue import METHODS, explain
from dmid_nodes.identification.features import Features
from dmid_nodes.identification.masks import PairwiseMasks, new_card
from dmid_nodes.identification.method import Array, Problem, Status, Verdict
from dmid_nodes.protocol.fit import Fit, Result, Samples
from dmid_nodes.protocol.messages import Ask, Epoch, Z
from dmid_nodes.protocol.roll_call import RollCall
from dmid_nodes.protocol.seat import Seat


class Attempt:
    ABANDONED = 2**31
    """The attempt number with which an agent tells the team to give this fit up."""

    def __init__(self, seat: Seat, epoch: Epoch, own: Samples) -> None:
        agent, team = seat.agent, seat.team
        self.call = RollCall(agent, team.graph, epoch, new_card(seat.key), own.labels)
        self.samples = own
        self.fit: Fit | None = None
        self.result: Result | None = None
        self.asked_at = 0.0
        self.has_cut_link = self.call.neighbours != team.graph.neighbours[agent]
        self._agent, self._team, self._settings = agent, team, seat.settings
        self._stamp, self._key = seat.stamp, seat.key

    def ask(self, now: float) -> Ask:
        self.asked_at = now
        if self.fit:
            return Ask(self._stamp, self.fit.id, self.fit.turn.round, self.fit.awaited)
        return Ask(self._stamp, 0, 0, self.call.neighbours)

    def advance(self, outbox: list[Z]) -> Result | None:
        """Starts the fit once the roll is complete. Returns the result when it is new."""
        if self.result:
            return None
        if self.call.epoch.attempt >= self.ABANDONED:
            ends = sorted({agent for edge in self.call.epoch.cuts for agent in edge})
            self._end(Status.CUT_OFF, f"Links among {self._list(ends)} keep failing.")
        elif self.fit is None and self.call.complete:
            self._start(outbox)
        if self.fit and self.fit.verdict:
            self._finish(self.fit, self.fit.verdict)
        return self.result

    def interrupt(self) -> Result:
        """Ends here, with the model so far."""
        verdict = Verdict(Status.INTERRUPTED)
        if self.fit:
            self._finish(self.fit, verdict)
        else:
            self._end(verdict.status, explain(verdict, self._settings.method, []))
        assert self.result is not None
        return self.result

    def _start(self, outbox: list[Z]) -> None:
        call, settings = self.call, self._settings
        features = Features(settings.features, settings.lags)
        members = [self._team.members[agent] for agent in call.members]
        input_counts = tuple(len(features.input_names(m.inputs, m.outputs)) for m in members)
        output_counts = tuple(len(member.outputs) for member in members)
        if not (call.quorate and any(input_counts) and any(output_counts)):
            self._end(
                Status.CUT_OFF,
                f"Cannot fit without {self._list(call.silent)}: the rest of the team is split or "
                "too small. Restore the link, or add links to the graph.",
            )
            return
        columns, needed = len(features.usable(call.samples)), features.needed(sum(input_counts))
        if columns < needed:
            self._end(
                Status.TOO_FEW_SAMPLES,
                f"Too few samples: the agents have {columns} in common, and {sum(input_counts)} "
                f"inputs need at least {needed}. Check their clocks, or use more samples.",
            )
            return

        own = self.samples
        kept = np.searchsorted(own.labels, call.samples)
        inputs, outputs = features.apply(own.inputs[:, kept], own.outputs[:, kept], call.samples)
        place = call.members.index(self._agent)
        cards = [call.cards[member] for member in call.members]
        masks = PairwiseMasks(place, self._key, cards) if settings.mask else None
        graph = call.graph.among(call.members) if call.absent else call.graph
        problem = Problem(place, graph, input_counts, output_counts, inputs, outputs, masks)
        method = METHODS[settings.method](problem, settings.options)
        self.fit = Fit(method, call.members, self._stamp, call.fit, outbox)

    def _finish(self, fit: Fit, verdict: Verdict) -> None:
        call, problem = self.call, fit.method.problem
        names = [self._team.names[member] for member in call.members]
        message = explain(verdict, self._settings.method, names)
        if call.absent:
            message += f" Fitted without {self._list(call.absent)}, whose inputs are unmodelled."
        self._end(
            verdict.status,
            message,
            error=verdict.error,
            model=self._widen(fit.method.model()),
            rounds=fit.turn.round + 1,
            samples=problem.inputs.shape[1],
            dropped_rows=len(self.samples.labels) - len(call.samples),
            data=(problem.inputs, problem.outputs),
            trace=[(round_, self._widen(model)) for round_, model in fit.trace],
        )

    def _end(self, status: Status, message: str, **details: Any) -> None:
        absent = tuple(self._team.names[agent] for agent in self.call.absent)
        self.result = Result(self.call.epoch.step, status, message, absent=absent, **details)

    def _widen(self, model: Array) -> Array:
        """From the members' outputs to the whole team's."""
        if not self.call.absent:
            return model
        wide = np.full((len(self._team.output_labels), model.shape[1]), np.nan)
        wide[np.r_[*(self._team.rows[member] for member in self.call.members)]] = model
        return wide

    def _list(self, agents: list[int]) -> str:
        return shortlist(self._team.names[agent] for agent in agents)
