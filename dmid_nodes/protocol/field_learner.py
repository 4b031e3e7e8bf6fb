"""Learning on real sensors and slow devices. docs/control.md describes it."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from math import inf, sqrt

import numpy as np

from dmid_nodes.identification.alignment import SHIFTS, Alignment, shifted
from dmid_nodes.identification.exposure import most_smoothing
from dmid_nodes.identification.features import Features
from dmid_nodes.identification.memory import LACK_OF_DATA, Estimate, Growth, Learning, Memory
from dmid_nodes.identification.method import Array, Status
from dmid_nodes.identification.outliers import jumps, outlying
from dmid_nodes.identification.quality import Cause
from dmid_nodes.identification.review import MOST_UNCERTAINTY, Review
from dmid_nodes.identification.share import Share
from dmid_nodes.privacy import solver_of
from dmid_nodes.protocol.fit import Result, Samples
from dmid_nodes.protocol.health import Health
from dmid_nodes.protocol.learner import Learner
from dmid_nodes.protocol.messages import ALIGNMENT, Epoch
from dmid_nodes.protocol.recipe import Ingredients, MethodFor
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.settings import split_list

STILL_LEARNING = (
    "Too little excitation so far: the model is too uncertain to control with, and each device "
    "looks after itself. Give it longer, or raise max_probing."
)
SMOOTHING = 0.6
# Probing fades once the true error is very likely below this, and returns when it no longer is.
LARGEST_ERROR = 0.15
RELAPSE = 1.5
# Shares of the rating, and of what learning took.
WEAKEST_PROBING, WATCHING = 0.005, 0.35
SAMPLES_FOR_EACH_INPUT, FEWEST_SAMPLES = 10, 120
# With fewer, privacy leaves little room for smoothing.
SAMPLES_FOR_EACH_SOLVER_OUTPUT = 50
# Up to this lag, in samples, a window need not grow. It grows at most this many times.
USUAL_LAG, MOST_STRETCH = 4.0, 4
# Neighbours get this many samples to finish a fit before the alignment opens.
BREATH = 5
# Fits under full probing that look into a suspected change, or see that a real one is over.
CHECKS = 3
# An alignment needs this many samples for each input, and is too costly with more inputs than this.
ALIGNMENT_SAMPLES, MOST_ALIGNED_INPUTS = 10, 100


class FieldLearner(Learner):
    """Trusts good models alone. Chooses window, refresh and probing, unless the user has."""

    def __init__(self, seat: Seat, *, stepped: bool) -> None:
        super().__init__(seat, stepped=stepped)
        settings, inputs = seat.settings, sum(len(it.inputs) for it in seat.team.members)
        self._chosen = split_list(settings.chosen)
        # With few inputs, the true error scatters widely about the stated one.
        self._aim = LARGEST_ERROR / (1 + 3 / sqrt(min(inputs, 36)))
        solver = seat.team.members[solver_of(settings, seat.team)]
        fewest = max(FEWEST_SAMPLES, SAMPLES_FOR_EACH_SOLVER_OUTPUT * len(solver.outputs))
        self._batch = max(settings.window, SAMPLES_FOR_EACH_INPUT * inputs, fewest)
        self.window = deque(maxlen=MOST_STRETCH * self._batch + 1)
        self._aligns_from = ALIGNMENT_SAMPLES * inputs if inputs <= MOST_ALIGNED_INPUTS else inf
        self._offset = 0
        self._shares, self._held_for = np.zeros(0), 0
        self.forget()

    def forget(self) -> None:
        super().forget()
        self._unproven: Array | None = None
        """A good model that waits for the first alignment."""
        self._is_in_step = self._aligns_from == inf or "window" not in self._chosen
        self._estimate: Estimate | None = None
        self._growth, self._merged_at = Growth(), -inf
        self._needed = self.seat.settings.probing
        self._is_learned = self._should_align = self.faint = False
        self._fitted_at = self._aligned_after = self._checks_left = self._aligned_on = 0

    @property
    def collecting(self) -> bool:
        is_learning = "window" in self._chosen and not self._is_learned
        return super().collecting or (is_learning and self.seat.settings.control == "offline")

    @property
    def amplitude(self) -> float:
        if "probing" not in self._chosen:
            return super().amplitude
        return min(self._needed, self.bearable) * (WATCHING if self.faint else 1)

    @property
    def length(self) -> int:
        if "window" not in self._chosen:
            return super().length
        lag = max(self.pace.own, self.pace.team)
        return round(self._batch * min(max(lag / USUAL_LAG, 1), MOST_STRETCH))

    @property
    def period(self) -> int:
        if "refresh" not in self._chosen:
            return self.seat.settings.refresh
        return self.length // 2 if "window" in self._chosen else super().period

    @property
    def between_fits(self) -> float:
        return self.period

    @property
    def first_fit(self) -> int:
        return max(super().first_fit, FEWEST_SAMPLES if "window" in self._chosen else 0)

    def start_from(self, model: Array, learned: Mapping[str, Array]) -> None:
        self.trusted = model if learned.get("trusted", True) else None
        self._is_in_step |= self.trusted is not None
        self._estimate = Estimate.within(model, self._aim)
        if "covariance" in learned:
            self._estimate = Estimate(learned["model"], learned["covariance"])
        self._offset, self._needed = (
            int(learned.get("offset", 0)),
            float(learned.get("needed", self._needed)),
        )
        self._merged_at = float(learned.get("merged_at", -inf))
        self._choose_probing(is_learned=bool(learned.get("is_learned", True)))

    def learned(self) -> dict[str, Array]:
        values = {
            "trusted": self.trusted is not None,
            "is_learned": self._is_learned,
            "offset": self._offset,
            "needed": self._needed,
            "merged_at": self._merged_at,
            **(vars(self._estimate) if self._estimate else {}),
        }
        return {key: np.asarray(it) for key, it in values.items()}

    def samples_to_fit(self, epoch: Epoch) -> Samples:
        """Without bad samples and tap changes. The roll call drops them for the whole team."""
        own = self.samples(epoch.step, len(self.window) if epoch.is_alignment else self.length)
        kept = ~(jumps(own.outputs) | outlying(own.inputs))
        return Samples(own.labels[kept] + self._offset, own.inputs[:, kept], own.outputs[:, kept])

    def due(self, since: float) -> int | None:
        if self._should_align and since >= BREATH and len(self.window) >= self._aligns_from:
            return ALIGNMENT
        if self._aligned_after and since < BREATH:
            return None
        return super().due(since + self._aligned_after)

    def review(self, given: Ingredients, method_for: MethodFor) -> Review | None:
        self._should_align = False
        self._fitted_at = self._fitted_at if given.epoch.is_alignment else given.epoch.step
        pole = min(SMOOTHING, most_smoothing(given.solver_outputs, len(given.ticks)))
        self._aligned_after = given.epoch.step - self._fitted_at
        if given.epoch.is_alignment:
            self._aligned_on = len(self.window)
            inputs, kept = shifted(given.inputs, given.ticks)
            share = Share.of(
                Features("differences"), inputs, given.outputs[:, kept], given.ticks[kept]
            )
            share = share.smoothed(pole)
            method = method_for(share, [count * len(SHIFTS) for count in given.input_counts])
            return Alignment(method, share) if method else None

        share = Share.of(given.features, given.inputs, given.outputs, given.ticks)
        share = share.smoothed(pole)
        if not (method := method_for(share, given.input_counts)):
            return None
        if "window" not in self._chosen:
            return Review(method, share)
        known, since = self._estimate, min(given.epoch.step - self._merged_at, 1e6)
        if known:
            known = Estimate(known.model[given.rows], known.covariance)
            known = (
                known.aged(0 if since == 1e6 else int(abs(since)))
                if np.isfinite(known.model).all()
                else None
            )
        weight = min(abs(since) / len(given.ticks), 1.0) or 1.0
        return Learning(method, share, Memory(known, self._growth), weight, faint=self.faint)

    def take(self, result: Result, health: Health) -> None:
        review, quality = result.review, result.quality
        if result.epoch.is_alignment and not self._is_in_step:
            self._is_in_step, self.trusted = True, self._unproven
            self._choose_probing(is_learned=self._is_learned)
        if isinstance(review, Alignment):
            self._realign(review, result, health)
        if result.epoch.is_alignment or result.status != Status.CONVERGED:
            return
        assert quality is not None and result.model is not None
        own = (review.own_quality if isinstance(review, Learning) else None) or quality
        # Slow devices show a shift only in a long window, so it is sought again as that grows.
        has_grown = len(self.window) >= 1.5 * self._aligned_on and not self.faint
        has_grown |= not self._is_in_step
        self._should_align = has_grown or quality.grade == "poor" or Cause.DYNAMICS in own.findings
        self._unproven = result.model if quality.grade == "good" else None
        if quality.grade == "good" and self._is_in_step:
            self.trusted = result.model
        if isinstance(review, Learning):
            self._remember(review, result, health)
        if not self.faint and not (self._checks_left and self._is_learned):
            # What would reach the aim within one more window.
            reach = min(own.uncertainty, 1) / self._aim * sqrt(result.samples / self.length)
            self._needed = self.amplitude * reach
        limit = self._aim * (RELAPSE if self._is_learned else 1)
        self._choose_probing(is_learned=quality.grade == "good" and quality.uncertainty <= limit)

    def warnings(self, result: Result) -> Sequence[str]:
        """Lack of data mends itself, while the agents may still probe harder or longer."""
        findings = result.quality.findings if result.quality else {}
        if "window" in self._chosen and findings and set(findings) <= set(LACK_OF_DATA):
            return [STILL_LEARNING]
        return result.warnings

    def probing(self, settling: float) -> Array:
        """Each step is held until the device has mostly followed it."""
        self._held_for -= 1
        if self._held_for <= 0:
            self._shares, self._held_for = super().probing(settling), round(1 + settling)
        return self._shares

    def _remember(self, review: Learning, result: Result, health: Health) -> None:
        assert result.model is not None and result.quality is not None
        estimate, self._growth = review.memory
        if estimate:
            model = result.model
            if self._estimate and not review.changed:
                model = np.where(np.isnan(model), self._estimate.model, model)
            self._estimate, self._merged_at = Estimate(model, estimate.covariance), result.step
        elif review.changed:
            self._estimate = None
        self._checks_left = max(self._checks_left - 1, 0)
        if review.changed and self.faint:
            health.notices.append("The model may be out of date: probing to check it.")
            self._checks_left = CHECKS
        elif review.changed:
            health.notices.append("The system has changed: learning it anew.")
            self._is_learned, self._checks_left = False, CHECKS
        if result.quality.uncertainty > MOST_UNCERTAINTY and (estimate or review.changed):
            self.trusted = None

    def _choose_probing(self, *, is_learned: bool) -> None:
        self._is_learned, was_faint = is_learned, self.faint
        if "probing" in self._chosen:
            bound = self.seat.settings.max_probing
            self._needed = min(max(self._needed, WEAKEST_PROBING), bound)
            self.faint = is_learned and "window" in self._chosen and not self._checks_left
            self.faint &= self._is_in_step
        if self.faint != was_faint:
            self._growth = Growth()

    def _realign(self, alignment: Alignment, result: Result, health: Health) -> None:
        names = [name for name in self.seat.team.names if name not in result.absent]
        for name, shift in zip(names, alignment.shifts, strict=False):
            if not shift:
                continue
            self._estimate, self.trusted, self._merged_at = None, None, -inf
            self._aligned_on = 0
            self._choose_probing(is_learned=False)
            if name == self.seat.member.name:
                self._offset += shift
                health.clear("step")
            if name == self.seat.member.name and self._offset:
                health.warn(
                    "step",
                    f"The samples of {name} are out of step with the team's, and are realigned by "
                    f"{self._offset:+d}. Check its counter and its sensor's delay.",
                )


def learner_for(seat: Seat, *, stepped: bool) -> Learner:
    return (FieldLearner if seat.settings.in_the_field else Learner)(seat, stepped=stepped)
