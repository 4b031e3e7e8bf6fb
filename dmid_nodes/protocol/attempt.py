"""One epoch of one agent: from the roll call, through the fit, to a result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from dmid_nodes.errors import shortlist
from dmid_nodes.identification.catalogue import METHODS, explain
from dmid_nodes.identification.features import Features
from dmid_nodes.identification.masks import PairwiseMasks, new_card
from dmid_nodes.identification.method import Array, Method, Problem, Status, Verdict
from dmid_nodes.identification.quality import warnings_for
from dmid_nodes.identification.review import Review
from dmid_nodes.identification.roles import Roles
from dmid_nodes.identification.share import Share
from dmid_nodes.learning.outcome import Task
from dmid_nodes.privacy import PARTIAL_COUPLING, weakness
from dmid_nodes.protocol.fit import Fit, Result, Samples
from dmid_nodes.protocol.messages import Ask, Epoch, Z
from dmid_nodes.protocol.recipe import Ingredients, Recipe
from dmid_nodes.protocol.roll_call import RollCall
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.settings import ROUNDS_A_SECOND
from dmid_nodes.team import Team

# With fewer agents that have samples, each could take its own part from a sum and see the other's.
FEWEST_WITH_SAMPLES = 3


class Attempt:
    ABANDONED = 2**31
    """The attempt number with which an agent tells the team to give this fit up."""

    def __init__(self, seat: Seat, epoch: Epoch, own: Samples, recipe: Recipe) -> None:
        agent, team = seat.agent, seat.team
        self.call = RollCall(agent, team, epoch, new_card(seat.key), own)
        self.samples = own
        self.fit: Fit | None = None
        self.result: Result | None = None
        self.asked_at = 0.0
        self.has_cut_link = self.call.neighbours != team.graph.neighbours[agent]
        self._agent, self._team, self._settings = agent, team, seat.settings
        self._stamp, self._key = seat.stamp, seat.key
        self._recipe = recipe
        self._sample_time: float | None = None
        self._mismatch = 0.0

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
        elif self.call.complete and self.call.epoch.task in (Task.FORGET, Task.PROBE):
            self._end(Status.CONVERGED, "")
        elif self.fit is None and self.call.complete:
            review = self._given() if self.call.epoch.task == Task.COUPLE else self._review()
            if review:
                call, rate = self.call, ROUNDS_A_SECOND * self._settings.pace
                self.fit = Fit(review, call.members, self._stamp, call.fit, outbox, rate)
        if self.fit and self.fit.verdict:
            self._finish(self.fit, self.fit.verdict)
        return self.result

    def interrupt(self) -> Result:
        """Ends here, with the model so far."""
        verdict = Verdict(Status.INTERRUPTED)
        if self.fit:
            self._finish(self.fit, verdict)
        else:
            self._end(verdict.status, explain(verdict, self._settings.method, [], []))
        assert self.result is not None
        return self.result

    def _given(self) -> Review:
        """It needs no quorum: those who cannot be reached do not hear these agents' duals."""
        nothing, counts = np.zeros((0, 1)), (0,) * len(self.call.members)
        share = Share.of(Features(), nothing, nothing, np.zeros(1, int))
        return self._recipe.given(self._problem(share, counts, counts), share)

    def _review(self) -> Review | None:
        call, settings = self.call, self._settings
        features = Features(settings.features, settings.lags)
        members = self._present.members
        input_counts = tuple(len(features.input_names(m.inputs, m.outputs)) for m in members)
        output_counts = tuple(len(member.outputs) for member in members)
        if call.quorate and (reason := self._reason_to_wait()):
            self._end(Status.TOO_FEW_SAMPLES, f"The fit waits for {self._lacking}: {reason}")
            return None
        if not (call.quorate and any(input_counts) and any(output_counts)):
            self._end(
                Status.CUT_OFF,
                f"Cannot fit without {self._list(call.silent)}: the rest of the team is split or "
                "too small. Restore the link, or add links to the graph.",
            )
            return None
        order, ticks, self._sample_time = call.timing.sequence(call.samples)
        own, labels = self.samples, call.samples[order]
        kept, _ = own.nearest(labels, call.timing)
        gaps = (own.labels[kept] - labels) / (call.timing.period or 1)
        self._mismatch = float(np.sqrt(gaps @ gaps / max(len(gaps), 1)))
        rows = [it * settings.rows_for_each_input for it in input_counts]
        solver = Roles.of(call.graph.among(call.members), rows, output_counts).solver
        settling = settings.settling / (self._sample_time or 1)
        given = Ingredients(
            epoch=call.epoch,
            features=features,
            inputs=own.inputs[:, kept],
            outputs=own.outputs[:, kept],
            ticks=ticks,
            rows=self._rows,
            input_counts=input_counts,
            solver_outputs=output_counts[solver],
            idle=call.idle,
            team_outputs=len(self._team.output_labels),
            settling=settling,
        )
        return self._recipe.review(given, partial(self._method_for, output_counts))

    def _reason_to_wait(self) -> str:
        """A team that can fit again later does not give away more for being smaller now."""
        call, settings, usual = self.call, self._settings, self._recipe.usual_samples
        if not (usual and (call.absent or call.idle or call.withheld)):
            return ""
        if not len(self._rows):
            return "no output has a reading that can be trusted."
        members = zip(call.members, self._present.members, strict=True)
        bringing = sum(
            agent not in call.idle and bool(it.inputs or it.outputs) for agent, it in members
        )
        if bringing < min(FEWEST_WITH_SAMPLES, self._team.graph.size):
            return "too few agents have samples to keep them from each other."
        between = self._recipe.between_fits
        weak = weakness(settings, self._present, len(call.samples), between)
        if weak and not weakness(settings, self._team, usual, between):
            return "with the samples of the rest, the solver would learn too much of them."
        return ""

    def _method_for(
        self, output_counts: tuple[int, ...], share: Share, input_counts: Sequence[int]
    ) -> Method | None:
        settings, inputs = self._settings, sum(input_counts)
        if len(share.ticks) < (needed := share.features.needed(inputs, settings.ridge)):
            self._end(
                Status.TOO_FEW_SAMPLES,
                f"Too few samples: the agents have {len(share.ticks)} in common, and {inputs} "
                f"inputs need at least {needed}. Check their clocks and that none is paused, or "
                "use more samples.",
            )
            return None
        problem = self._problem(share, input_counts, output_counts)
        return METHODS[settings.method](problem, settings.options)

    def _problem(
        self, share: Share, input_counts: Sequence[int], output_counts: tuple[int, ...]
    ) -> Problem:
        call, settings = self.call, self._settings
        ridge = settings.ridge if any(input_counts) else 0.0
        place = call.members.index(self._agent)
        cards = [call.cards[member] for member in call.members]
        return Problem(
            place,
            call.graph.among(call.members) if call.absent else call.graph,
            tuple(input_counts),
            output_counts,
            *share.penalised(ridge, place, input_counts),
            masks=PairwiseMasks(place, self._key, cards) if settings.mask else None,
            penalties=sum(input_counts) if ridge else 0,
            features=share.features.kind,
            lags=share.features.lags,
            last_use=self._recipe.last_use if call.epoch.task == Task.FIT else 0,
        )

    @cached_property
    def _present(self) -> Team:
        """Like the next two, it is for a roll that is complete."""
        return self._team.among(self.call.members, self.call.withheld)

    @cached_property
    def _rows(self) -> Array:
        rows = np.r_[*(self._team.rows[member] for member in self.call.members)]
        return np.setdiff1d(rows, list(self.call.withheld)).astype(int)

    @property
    def _lacking(self) -> str:
        team, call = self._team, self.call
        agents = sorted({*call.absent, *call.idle})
        theirs = {row for it in agents for row in range(team.rows[it].start, team.rows[it].stop)}
        outputs = [team.output_labels[row] for row in sorted(call.withheld - theirs)]
        return shortlist([*(team.names[it] for it in agents), *outputs])

    def _finish(self, fit: Fit, verdict: Verdict) -> None:
        call, share, quality = self.call, fit.review.share, fit.review.quality
        members = self._present.members
        if call.epoch.task != Task.FIT:
            alone = f"Controlling without {self._list(call.absent)}." * bool(call.absent)
            self._end(verdict.status, alone, review=fit.review, rounds=fit.turn.round + 1)
            return
        inputs = [(it, it.rows_in_a_fit(self._settings)) for it in members]
        named = [*inputs, *((it, it.outputs) for it in members)]
        signals = [f"{member.name}/{name}" for member, names in named for name in names]
        settings, probed = self._settings, self._recipe.probes
        names = [it.name for it in members]
        message = explain(verdict, settings.method, names, signals, probed=probed)
        if call.idle or call.withheld:
            message += f" Fitted without {self._lacking}."
        elif call.absent:
            message += f" Fitted without {self._list(call.absent)}, whose inputs are unmodelled."
        if quality and quality.standard_errors is not None:
            quality = replace(quality, standard_errors=self._widen(quality.standard_errors))
        warnings = warnings_for(
            quality.findings if quality else {},
            signals,
            share.features,
            probed=probed,
            drops_outliers=settings.outliers == "drop",
        )
        offered = 0 if self.samples.is_idle else len(self.samples.labels)
        trace = [*fit.trace, (fit.turn.round + 1, fit.method.model())]
        self._end(
            verdict.status,
            message,
            error=verdict.error,
            model=self._widen(fit.review.model()),
            review=fit.review,
            rounds=fit.turn.round + 1,
            samples=len(share.ticks),
            dropped_rows=max(offered - len(call.samples), 0),
            sample_time=self._sample_time,
            mismatch=self._mismatch,
            quality=quality,
            warnings=tuple(warnings),
            trace=[(round_, self._widen(model)) for round_, model in trace],
        )

    def _end(self, status: Status, message: str, **details: Any) -> None:
        absent = tuple(self._team.names[agent] for agent in self.call.absent)
        has_data = self.call.epoch.task != Task.COUPLE
        weak = self._weakness(self.fit) if self.fit and has_data else ""
        if absent and self.fit and self.fit.review.coupling:
            weak = weak or PARTIAL_COUPLING.format(shortlist(absent))
        rows = tuple(self._rows.tolist()) if self.fit else ()
        self.result = Result(
            self.call.epoch, status, message, absent=absent, rows=rows, weakness=weak, **details
        )

    def _weakness(self, fit: Fit) -> str:
        # There it is probing that makes the outputs slow, and their smoothing keeps the bound.
        is_smoothed = self._settings.in_the_field and self._settings.features == "differences"
        return weakness(
            self._settings,
            self._present,
            len(fit.review.share.ticks),
            self._recipe.between_fits,
            has_slow_solver=fit.method.has_slow_solver and not is_smoothed,
        )

    def _widen(self, model: Array) -> Array:
        """From the fit's outputs to the whole team's."""
        if len(model) == len(self._team.output_labels):
            return model
        wide = np.full((len(self._team.output_labels), model.shape[1]), np.nan)
        wide[self._rows] = model
        return wide

    def _list(self, agents: list[int]) -> str:
        return shortlist(self._team.names[agent] for agent in agents)
