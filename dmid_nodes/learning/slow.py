"""Learning the step responses of a slow plant. docs/slow-plants.md describes it."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf, sqrt

import numpy as np

from dmid_nodes.errors import shortlist
from dmid_nodes.identification.filters import ROWS, Bank
from dmid_nodes.identification.method import Array, Status
from dmid_nodes.identification.quality import UNCONTROLLABLE, Cause
from dmid_nodes.identification.response_review import LARGEST_ERROR
from dmid_nodes.identification.responses import Responses
from dmid_nodes.learning.coverage import Coverage
from dmid_nodes.learning.instability import held_unstable, runaways
from dmid_nodes.learning.learner import TASK_GAP, Learner, News
from dmid_nodes.learning.offer import GAP, Offer, idle_offer, is_enough, whole_offer
from dmid_nodes.learning.outcome import Outcome, Task
from dmid_nodes.learning.own_effects import OwnEffects
from dmid_nodes.learning.states import State
from dmid_nodes.learning.window import Window
from dmid_nodes.settings import Settings
from dmid_nodes.team import Team

# The first fit has this many settling times, samples, and samples for each of the team's rows.
FIRST_SETTLINGS, FEWEST_SAMPLES, SAMPLES_FOR_EACH_ROW = 1.5, 160, 4
# The window grows to this many settling times, within these counts of samples.
MOST_SETTLINGS, LONGEST_WINDOWS = 12, (1500, 6000)
# Fits are this many samples apart for each row of the largest agent, which keeps the privacy bound.
APART_FOR_EACH_ROW = 10
# A step of the probing lasts up to this share of the settling time, until a fit gives a horizon.
# It lasts at most that share of the samples so far, unless that is less than the last.
LONGEST_HOLD, HOLD_OF_THE_SAMPLES, SHORT_HOLD = 0.4, 0.125, 8
MOST_RIPPLE = 0.15
"""Of a range, that the probing may take within the local loop's horizon."""
# Probing grows by the first factor until the agent sees its own effect. After a poor fit it grows
# by what would reach that uncertainty, and by at most the last.
GROWTH, AIM, MOST_GROWTH = 1.4, 0.03, 2.5
# The team gives up after this many fits in a row that left more than that share of the least
# uncertainty so far, unless the model is nearly good and the window can still grow.
HOPELESS_FITS, PROGRESS = 8, 0.8
GAVE_UP = "The team has stopped learning, and every device has its fallback. {}"
NO_PROGRESS = (
    "More samples did not help. Check settling, and try a longer period or a higher max_probing. "
    "A plant that is unstable or rings needs a loop of its own first."
)
RUNS_AWAY = (
    "The plant is unstable: {} runs away, so its device has its fallback. Stabilise the plant with "
    "a loop of its own, and give the agents that loop's setpoint as their input."
)
SEEMS_UNSTABLE = (
    "The plant seems unstable in {}, so the learned step responses are too small. Control goes on "
    "while it holds, since a fallback would run away. Stabilise the plant with a loop of its own."
)


class SlowLearner(Learner):
    """Its window grows until a fit is good. Then it probes no more."""

    def __init__(self, settings: Settings, team: Team, agent: int, ratings: Array) -> None:
        self.bank = Bank.of(settings.settling / settings.period)
        self._ratings = ratings
        self._labels, self._own_rows = team.output_labels, team.rows[agent]
        counts = [ROWS * len(it.inputs) for it in team.members]
        self._movers, settling = sum(map(bool, counts)), self.bank.settling
        least = FIRST_SETTLINGS * settling, FEWEST_SAMPLES, SAMPLES_FOR_EACH_ROW * sum(counts)
        self._first = round(max(*least, APART_FOR_EACH_ROW * max(counts)))
        self._most = round(
            max(np.clip(MOST_SETTLINGS * settling, *LONGEST_WINDOWS), 3 * max(least))
        )
        most_outputs = max(len(it.outputs) for it in team.members)
        self._apart = max(APART_FOR_EACH_ROW * max(*counts, most_outputs + 1), self._first // 4)
        self.coverage = Coverage(len(self._labels), self._own_rows)
        super().__init__(settings, team, agent)
        self.window = Window(self.member, self.length + 1)

    def forget(self) -> None:
        member, self.responses = self.member, None
        self.own = OwnEffects(len(member.inputs), len(member.outputs), self.bank.settling)
        self._size, self._hopeless, self._was_left_out = self.settings.probing, 0, False
        self._best, self._is_alone, self._instability = inf, False, ""
        self._longest_hold = LONGEST_HOLD * self.bank.settling
        self._effects = np.zeros((len(self._labels), len(member.inputs)))
        """As far as they are known, to keep the probing bearable."""
        super().forget()

    responses: Responses | None

    @property
    def steering(self) -> Array | None:
        if self.responses and self.coupling and self.coupling.tuning:
            return self.responses.after(self.coupling.tuning.reach)
        return self.trusted

    @property
    def doubt(self) -> str:
        return self._instability

    @property
    def longest_hold(self) -> float:
        return max(min(self._longest_hold, HOLD_OF_THE_SAMPLES * len(self.window)), SHORT_HOLD)

    @property
    def probing(self) -> float:
        if not self.settings.chooses("probing") or not self.state.probes:
            return super().probing
        if not (coupling := self.assumed_coupling):
            return self._size
        shares = np.linalg.norm(self._effects * self._ratings, axis=1) / coupling.widths
        # The agent's local loop looks after its own outputs. The others bear all agents' probing.
        shares *= sqrt(self._movers)
        shares[self._own_rows] /= sqrt(self._movers)
        return min(self._size, MOST_RIPPLE / (shares.max() or 1e-9))

    @property
    def improves(self) -> bool:
        return self.settings.chooses("window")

    @property
    def length(self) -> int:
        return self._most if self.improves else super().length

    @property
    def first_fit(self) -> int:
        return self._first if self.improves else super().first_fit

    @property
    def refresh(self) -> int:
        return self._apart if self.settings.chooses("refresh") else self.settings.refresh

    @property
    def between_fits(self) -> float:
        return self.refresh

    def start_from(self, model: Array, learned: Mapping[str, Array]) -> None:
        """The tuning is found anew, for the delays as they are now."""
        if responses := Responses.from_arrays(learned):
            self._trust(responses)
            self._enter()

    def learned(self) -> dict[str, Array]:
        return super().learned() | (self.responses.as_arrays() if self.responses else {})

    def record(self, step: int, inputs: Array, outputs: Array, probed: Array | None = None) -> bool:
        if self.stopped or self.settings.control == "none":
            return False
        self.window.add(step, inputs, outputs, probed)
        if is_due := self.own.is_due(step, min(len(self.window), self._first)):
            self._look_at_its_own()
        return is_due and self.state != State.LEARNED

    def _look_at_its_own(self) -> None:
        steps, inputs, outputs = self.samples()
        if places := runaways(outputs):
            self._instability = RUNS_AWAY.format(self._named(places))
            self.stop(self._instability)
        elif self.state.probes:
            recent = slice(-self._first, None)
            self.own.learn((steps[recent], inputs[:, recent], outputs[:, recent]))
            self._effects[self._own_rows] = self.own.effects
            if not self.own.effects.any(axis=0).all():
                self._probe_harder(GROWTH)

    def _named(self, places: list[int]) -> str:
        return shortlist(self._labels[self._own_rows][it] for it in places)

    def _probe_harder(self, factor: float) -> None:
        self._size = min(factor * self._size, self.settings.max_probing)

    def offer(self, task: Task, step: int) -> Offer:
        if not self._takes_part(step):
            steps = np.arange(step - 2 * self.length, step + GAP)
            return idle_offer(steps, len(self.member.inputs), len(self.member.outputs))
        return whole_offer(self.samples(step), np.True_, step, self.first_fit)

    def _takes_part(self, step: int) -> bool:
        length, fewest = self.length, self.first_fit
        return self.state.probes and is_enough(self.window.steps(step), step, length, fewest)

    def _has_news(self, step: int) -> bool:
        return self._takes_part(step) and step - self._busy_at >= TASK_GAP

    def due(self, step: int) -> Task | None:
        if self.stopped:
            return None
        # The team gives up its model to learn one more input, so that must be able to move.
        can_learn = any(it not in self.unusable for it in np.flatnonzero(self.lacking))
        lacks = self._was_left_out or (self.responses is not None and can_learn)
        may_ask = self.settings.control == "offline" and (self.responses or self._was_left_out)
        if may_ask and self.coverage.wants_probing(self.window, step, for_inputs=lacks):
            self.coverage.note_a_request(step, 2 * self.first_fit)
            return Task.PROBE
        if self._is_alone and step - self._busy_at >= TASK_GAP:
            return Task.COUPLE
        return super().due(step)

    def take(self, outcome: Outcome) -> list[News]:
        news = super().take(outcome)
        # The others may have a model already, which the coupling would show.
        self._is_alone = outcome.task == Task.FIT and outcome.status == Status.TOO_FEW_SAMPLES
        if outcome.task == Task.COUPLE and outcome.coupling and (it := outcome.coupling.tuning):
            self._was_left_out = self.responses is None and bool(it.reach.any())
            if len(rows := np.flatnonzero(it.slowness == inf)):
                self._give_up(UNCONTROLLABLE.format(shortlist(self._labels[k] for k in rows)))
        return news

    def _learn(self, outcome: Outcome) -> list[News]:
        if outcome.task == Task.PROBE and outcome.status == Status.CONVERGED and not self.stopped:
            self.forget()
        responses, quality = outcome.responses, outcome.quality
        if not (responses and quality and self.state.probes):
            return []
        if places := held_unstable(self.samples(), self.bank.settling):
            self._instability = SEEMS_UNSTABLE.format(self._named(places))
        if not quality.findings:
            self._trust(responses)
            self.coupling = outcome.coupling
            return []
        self._longest_hold = min(outcome.horizon, self.bank.settling) / 2
        self.own.take(responses.of(self._own_rows))
        horizon = np.full(len(self._labels), self.own.horizon)
        self._effects = np.nan_to_num(responses.after(horizon))
        self._probe_harder(min(max(quality.uncertainty / AIM, GROWTH), MOST_GROWTH))
        is_near = (
            quality.uncertainty < LARGEST_ERROR and Cause.UNCONTROLLABLE not in quality.findings
        )
        may_mend = is_near and len(self.window) < self.length
        if may_mend or quality.uncertainty < PROGRESS * self._best:
            self._hopeless, self._best = 0, min(quality.uncertainty, self._best)
        else:
            self._hopeless += 1
        if self._hopeless >= HOPELESS_FITS:
            self._give_up(NO_PROGRESS)
        return []

    def _trust(self, responses: Responses) -> None:
        self.responses, self._model = responses, responses.settled
        self.coverage.cover(np.isfinite(responses.noise))

    def _give_up(self, why: str) -> None:
        self.stop(GAVE_UP.format(why))
