"""Learning on real sensors and slow devices. docs/control.md describes it."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf, sqrt

import numpy as np

from dmid_nodes.identification.coupling import filled, unknown
from dmid_nodes.identification.memory import JOINS, Estimate, Growth, Inputs
from dmid_nodes.identification.method import Array, Status
from dmid_nodes.identification.quality import Cause
from dmid_nodes.identification.review import MOST_UNCERTAINTY
from dmid_nodes.identification.slowness import Slowness
from dmid_nodes.learning.clocks import Clocks
from dmid_nodes.learning.coverage import Coverage
from dmid_nodes.learning.knowledge import Knowledge
from dmid_nodes.learning.learner import TASK_GAP, Learner, News
from dmid_nodes.learning.offer import GAP, Offer, idle_offer, is_enough, sound_offer
from dmid_nodes.learning.outcome import Outcome, Task
from dmid_nodes.learning.probing import Probing
from dmid_nodes.learning.promptness import Promptness
from dmid_nodes.learning.states import State
from dmid_nodes.learning.window import Window
from dmid_nodes.settings import Settings
from dmid_nodes.team import Team

# A model is exact once its true error is very likely below this, and until that has grown so.
LARGEST_ERROR, RELAPSE = 0.15, 1.5
SAMPLES_FOR_EACH_INPUT, FEWEST_SAMPLES = 10, 120
# Up to this lag, in samples, a window need not grow. It grows at most this many times.
USUAL_LAG, MOST_STRETCH = 4.0, 4
# Fits under full probing that look into a suspected change, or see that a real one is over.
CHECKS = 3
# Learning has stalled once two fits in a row leave more than this share of the uncertainty.
STALLED = 0.95
# A fit learns from an input that was probed in this share of its samples.
ENOUGH_PROBED = 0.2


def _aim_for(inputs: float) -> float:
    """The fewer inputs share the error, the more widely it scatters about the stated one."""
    return LARGEST_ERROR / (1 + 3 / sqrt(min(inputs, 36)))


class FieldLearner(Learner):
    """Trusts good models alone. Chooses window, refresh and probing, unless the user has."""

    def __init__(self, settings: Settings, team: Team, agent: int, ratings: Array) -> None:
        """`ratings` are those of the agent's inputs."""
        self._ratings = ratings
        self.weights = np.array(team.output_weights, float)
        self._inputs = sum(len(it.inputs) for it in team.members)
        self._movers = sum(bool(it.inputs) for it in team.members)
        self._batch = max(settings.window, SAMPLES_FOR_EACH_INPUT * self._inputs, FEWEST_SAMPLES)
        self._own_rows, self._team = team.rows[agent], team
        self.offset = 0
        """Added to its steps, to bring them in step with the team's."""
        super().__init__(settings, team, agent)
        self.window = Window(self.member, MOST_STRETCH * self._batch + 1)

    def forget(self) -> None:
        self.knowledge, self.coverage = Knowledge(), Coverage(len(self.weights), self._own_rows)
        self._clocks = Clocks(self._inputs, must_be_tested=self.accumulates)
        self.promptness = Promptness(self._team, self.settings.period)
        self._probing = Probing(self.settings.probing, self.settings.max_probing)
        self._is_exact, self._checks_left, self._at_rest, self._stalls = False, 0, 0, 0
        self._aim = _aim_for(self._inputs)
        self._probed_late_at, self._removable, self._reached = -inf, inf, self._aim
        super().forget()

    def _enter(self) -> None:
        is_settled = not self.accumulates and self.settings.control == "offline"
        is_exact = is_settled or (self._is_exact and self.accumulates)
        self.state = State.of(
            self.settings.control if self.settings.learns else "none",
            has_model=self._model is not None,
            is_in_step=self._clocks.are_in_step,
            is_exact=is_exact and not self.coverage.is_widening,
            is_in_doubt=self._checks_left > 0,
            has_stopped=bool(self.stopped),
        )
        self._unknown = self.lacking
        self._needs_the_team = (
            self.state == State.LEARNED and not self.accumulates and any(self._unknown)
        )
        """To learn an input late, since each window stands alone."""
        has_all = (self.coupling is not None or not self.needs_coupling) and self.coverage.is_whole
        self._has_all_it_needs = (
            self.state == State.LEARNED and has_all and not self._needs_the_team
        )
        was_faint = self.is_faint
        self.is_faint = self.state == State.WATCHING and self.settings.chooses("probing")
        if self.is_faint != was_faint:
            self.knowledge.growth = Growth()
        if self.trusted is not None and self.coupling:
            self._probing.spare(self.trusted * self._ratings, self.coupling, self._movers)

    @property
    def lacking(self) -> Array:
        if self.trusted is None:
            return super().lacking
        return unknown(self.trusted) | np.isnan(self.trusted[self.coverage.rows]).any(axis=0)

    @property
    def doubt(self) -> str:
        return self.promptness.warning

    @property
    def accumulates(self) -> bool:
        """A window that the user set stands alone."""
        return self.settings.chooses("window")

    @property
    def probing(self) -> float:
        if not self.settings.chooses("probing"):
            return super().probing
        return self._probing.size(is_faint=self.is_faint) * self.state.probes

    @property
    def _probes_in_earnest(self) -> bool:
        return self.state.probes and not self.is_faint

    @property
    def late_probing(self) -> float:
        if self.trusted is None or not self.accumulates or self.state == State.OFF:
            return 0.0
        if self._probes_in_earnest:
            return 0.0
        return (
            self._probing.strongest if self.settings.chooses("probing") else self.settings.probing
        )

    @property
    def length(self) -> int:
        if not self.accumulates:
            return super().length
        return round(self._batch * min(max(self.lag / USUAL_LAG, 1), MOST_STRETCH))

    @property
    def first_fit(self) -> int:
        return max(super().first_fit, FEWEST_SAMPLES * self.accumulates)

    @property
    def refresh(self) -> int:
        if not self.settings.chooses("refresh"):
            return self.settings.refresh
        return self.length // 2 if self.accumulates else super().refresh

    @property
    def between_fits(self) -> float:
        return self.refresh

    def start_from(self, model: Array, learned: Mapping[str, Array]) -> None:
        estimate = Estimate.within(model * self.weights[:, None], self._aim)
        if "covariance" in learned:
            estimate = Estimate(learned["model"], learned["covariance"])
        self.knowledge = Knowledge(estimate, merged_at=float(learned.get("merged_at", -inf)))
        has_effects = np.isfinite(model).any(axis=1) | unknown(model).all()
        self.coverage.cover(learned.get("covered", has_effects))
        if len(lagging := learned.get("lagging", ())):
            self.promptness.found = Slowness(tuple(lagging), (), float(learned["settling"]))
        self.offset = int(learned.get("offset", 0))
        self._aim = float(learned.get("aim", self._aim))
        self._reached = float(learned.get("reached", self._reached))
        self._probing.needed = float(learned.get("needed", self._probing.needed))
        if learned.get("trusted", True):
            self._clocks.are_in_step = True
            self._is_exact = bool(learned.get("is_learned", True))
            super().start_from(model, learned)

    def learned(self) -> dict[str, Array]:
        values = {
            "trusted": self.trusted is not None,
            "is_learned": self._is_exact,
            "covered": self.coverage.rows,
            "offset": self.offset,
            "aim": self._aim,
            "reached": self._reached,
            "needed": self._probing.needed,
            "lagging": self.promptness.found.lagging,
            "settling": self.promptness.found.settling,
            "merged_at": self.knowledge.merged_at,
            **(vars(self.knowledge.estimate) if self.knowledge.estimate else {}),
        }
        return super().learned() | {key: np.asarray(it) for key, it in values.items()}

    def record(self, step: int, inputs: Array, outputs: Array, probed: Array | None = None) -> bool:
        """Also at rest, since another agent's input may come free at any time."""
        self._at_rest = 0 if self.state.probes else self._at_rest + 1
        if self.state != State.OFF:
            self.window.add(step, inputs, outputs, probed)
        if probed is not None and probed.dot(self._unknown) and self.late_probing:
            self._probed_late_at = step
        return False

    def inputs_at(self, step: int, task: Task = Task.FIT) -> Inputs:
        count = self.length if task != Task.ALIGN else len(self.window)
        probed = (self.window.probed(count, step) >= ENOUGH_PROBED) & self._takes_part(step)
        if self.trusted is None or not self.accumulates:
            return Inputs(probed, probed)
        return Inputs(probed, ~self._unknown | (probed & self.coverage.is_widening))

    def _takes_part(self, step: int) -> bool:
        return is_enough(self.window.steps(step), step, self.length, self.first_fit)

    def _has_news(self, step: int) -> bool:
        return self._was_probed(step) and self._takes_part(step)

    def _was_probed(self, step: int) -> bool:
        if self.state.probes or self._probed_late_at <= max(self._fitted_at, step - self.refresh):
            return self.state.probes
        # While it goes on, a fuller window is worth the wait.
        enough = 0.5 if self._probed_late_at == step else ENOUGH_PROBED
        return bool(np.any(self.window.probed(self.length)[self._unknown] >= enough))

    @property
    def _testable(self) -> int:
        """The samples at hand that could show a shift."""
        return len(self.window) * (self._at_rest <= 2 * TASK_GAP)

    def offer(self, task: Task, step: int) -> Offer:
        """Without bad samples and tap changes. The roll call drops them for the whole team."""
        member, most = self.member, MOST_STRETCH * self._batch + GAP
        if not self._takes_part(step):
            steps = np.arange(step - 2 * most, step + GAP)
            return idle_offer(steps, len(member.inputs), len(member.outputs))
        signals = self.window.last(most, step) if task == Task.ALIGN else self.samples(step)
        wanted = self.coverage.own | self._probes_in_earnest
        offer = sound_offer(signals, wanted, step, self.first_fit)
        return offer._replace(steps=offer.steps + self.offset)

    def due(self, step: int) -> Task | None:
        if self.stopped:
            return None
        if (
            self._has_all_it_needs
            and self._probed_late_at <= self._fitted_at
            and not self._testable
        ):
            return None
        if not self._probes_in_earnest and self.coverage.wants_probing(
            self.window, step, for_inputs=self._needs_the_team
        ):
            self.coverage.note_a_request(step, self.first_fit)
            return Task.PROBE
        if self._busy_at > self._fitted_at and step - self._busy_at < TASK_GAP:
            return None
        if self._clocks.test_is_due(self._testable) and step - self._busy_at >= TASK_GAP:
            return Task.ALIGN
        return Task.TIME if self._is_to_be_timed(step) else super().due(step)

    def _is_to_be_timed(self, step: int) -> bool:
        """Shortly before a fit, so as not to hold that up."""
        promptness = self.promptness
        if not promptness.needs_a_test or self.state.trusts:
            return False
        if min(len(self.window), self.length) < promptness.fewest_samples:
            return False
        is_near = len(self.window) + TASK_GAP > self.first_fit
        is_near &= step + TASK_GAP >= self._fitted_at + self.refresh
        return is_near and promptness.tested_at <= self._fitted_at and self._takes_part(step)

    def _learn(self, outcome: Outcome) -> list[News]:
        if outcome.task == Task.ALIGN:
            self._realign(outcome.shifts)
            return []
        if outcome.task == Task.TIME:
            self._note_the_timing(outcome)
            return []
        if outcome.status != Status.CONVERGED or self.stopped:
            return []
        if outcome.task == Task.PROBE:
            self._widen()
            return []
        quality, own = outcome.quality, outcome.own_quality or outcome.quality
        assert quality is not None and own is not None
        is_good = quality.grade == "good"
        is_suspect = not is_good or Cause.DYNAMICS in own.findings
        self._clocks.after_a_fit(self._testable * (not self.is_faint), is_suspect=is_suspect)
        # A fit with a new output starts from less, which is no reason to drop the model in use.
        self.coverage.is_widening = self.state.trusts and self.coverage.lacks(outcome.rows)
        self._is_exact &= not self.coverage.is_widening
        if is_good:
            assert outcome.model is not None
            self._model, self.coupling = filled(outcome.model, self.trusted), outcome.coupling
            self.coverage.cover(outcome.rows)
        elif not self.state.trusts:
            self._model = self.coupling = None
        news = self._remember(outcome) if outcome.memory else []
        if self._probes_in_earnest and not (self._checks_left and self._is_exact):
            # What would reach the aim within one more window.
            shortfall = min(own.uncertainty, 1) / self._aim
            self._probing.scale(shortfall * sqrt(outcome.samples / self.length))
        removable = quality.uncertainty if outcome.removable is None else outcome.removable
        if outcome.directions > 0:
            self._aim = _aim_for(min(self._inputs, 2 * outcome.directions))
        self._judge(removable if is_good else inf)
        return news

    def _note_the_timing(self, outcome: Outcome) -> None:
        self.promptness.tested_at = outcome.step
        if outcome.slowness and not self.state.trusts:
            self.promptness.found = outcome.slowness
            if outcome.slowness.slow:
                self.stop(self.promptness.warning)

    def _widen(self) -> None:
        if not self._probes_in_earnest:
            self.window.clear()
            self.coverage.is_widening = True

    def _judge(self, removable: float) -> None:
        """Slow samples may never reach the aim. Probing that has stopped paying then ends too."""
        before, self._removable = self._removable, removable
        if self._is_exact:
            self._is_exact, self._stalls = removable <= RELAPSE * self._reached, 0
        else:
            self._stalls = (self._stalls + 1) * (STALLED * before < removable < JOINS)
            self._is_exact = removable <= self._aim or (self._stalls > 1 and self.accumulates)
            self._reached = max(removable, self._aim) if self._is_exact else self._aim

    def _remember(self, outcome: Outcome) -> list[News]:
        assert outcome.quality is not None and outcome.memory is not None
        self.knowledge.take(outcome)
        has_all_fits = outcome.memory.estimate and not self.coverage.is_widening
        is_judged = has_all_fits or outcome.has_changed
        if is_judged and outcome.quality.uncertainty > MOST_UNCERTAINTY:
            self._model = self.coupling = None
        self._checks_left = CHECKS if outcome.has_changed else max(self._checks_left - 1, 0)
        if not outcome.has_changed:
            return []
        if self.is_faint:
            return [News("The model may be out of date: probing to check it.")]
        # Early fits often differ, since control moves the plant to another operating point.
        was_exact, self._is_exact = self._is_exact, False
        return [News("The system has changed: learning it anew.", is_trouble=was_exact)]

    def _realign(self, shifts: Mapping[str, int]) -> None:
        self._clocks.after_a_test(len(self.window), has_shifted=bool(shifts))
        if shifts:
            self.knowledge, self._is_exact = Knowledge(), False
            self._model = self.coupling = None
            self.promptness.found = Slowness()
            self.offset += shifts.get(self.member.name, 0)
