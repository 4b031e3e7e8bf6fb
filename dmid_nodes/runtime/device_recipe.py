"""Between a learner and the protocol: the review that each task takes, and what came of it."""

from __future__ import annotations

from dataclasses import replace
from math import inf, sqrt

import numpy as np

from dmid_nodes.control.loop import Loop
from dmid_nodes.devices.device import Device
from dmid_nodes.devices.meter import FLOW_OF, LOSSES
from dmid_nodes.identification.alignment import SHIFTS, Alignment, shifted
from dmid_nodes.identification.coupling import Part
from dmid_nodes.identification.exposure import most_smoothing
from dmid_nodes.identification.features import Features
from dmid_nodes.identification.filters import Bank
from dmid_nodes.identification.given_model import GivenModel
from dmid_nodes.identification.memory import Learning, Memory
from dmid_nodes.identification.method import Array, Problem
from dmid_nodes.identification.review import Review
from dmid_nodes.identification.share import Share
from dmid_nodes.identification.slowness import SlownessTest, small_bank
from dmid_nodes.learning.field import FieldLearner
from dmid_nodes.learning.learner import Learner
from dmid_nodes.learning.outcome import Outcome, Task
from dmid_nodes.protocol.fit import Result
from dmid_nodes.protocol.recipe import Ingredients, MethodFor, Recipe, responding
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.team import Team

DITHER = 1e-3
"""As a share of the rating: about a sensor's noise."""
FAINT_DITHER = 0.1
"""Of that, on a probed input. Without noise, inputs that a limit drives down together would differ
in the sixth digit, and a fit would take that for exact evidence."""
SMOOTHING = 0.6
"""At a period of 1 s. Between slower samples a plant drifts more, against the same noise."""


class DeviceRecipe(Recipe):
    probes = True

    def __init__(self, seat: Seat, learner: Learner, device: Device, *, stepped: bool) -> None:
        self._learner, self._team, self._period = learner, seat.team, seat.settings.period
        self._smoothing = SMOOTHING ** sqrt(max(self._period, 1))
        self.lateness = 0.0 if stepped else self._period
        self._ratings = device.ratings
        seed = [seat.settings.seed, 8, seat.agent] if stepped else None
        self._secrets, assumed = np.random.default_rng(seed), _assumed(device, seat.team)
        self.part = Part(
            len(seat.team.output_labels),
            seat.team.rows[seat.agent],
            device.weights,
            device.ratings,
            np.array([it.range[1] - it.range[0] for it in device.outputs]),
            np.array([it.target is not None for it in device.outputs]),
            device.has_cost,
            assumed,
            LOSSES * np.abs(assumed).max(axis=1, keepdims=True, initial=0),
            np.reshape([it.range for it in device.inputs], (-1, 2)).T,
            heard=_heard(seat),
        )
        self._loop: Loop | None = None
        self._is_a_rehearsal = seat.settings.read_only
        """The team then shows what it would command if every device followed."""
        self.ignored: tuple[int, ...] = ()
        """The inputs that do not follow their commands, or are too coarse to probe."""
        self.summed_without: tuple[int, ...] = ()
        """Those that did not when it last took part in a sum of the coupling."""

    def follow(self, loop: Loop, delay: float) -> None:
        """In each sample. `delay` is that of relayed duals and slow devices, in samples."""
        is_counted_on = loop.takes_commands or self._is_a_rehearsal
        self._loop = loop
        unusable = {*loop.ignored, *loop.frozen, *loop.too_coarse}
        self.ignored = tuple(sorted(unusable) if is_counted_on else range(len(self._ratings)))

    @property
    def between_fits(self) -> float:
        return self._learner.between_fits

    @property
    def usual_samples(self) -> int:
        return self._learner.first_fit * isinstance(self._learner, FieldLearner)

    def _part_to_sum(self) -> Part:
        self.summed_without = self.ignored
        working = ~np.isin(np.arange(len(self._ratings)), self.ignored)
        standing = self._learner.trusted if isinstance(self._learner, FieldLearner) else None
        return replace(self.part, standing=standing, working=working)

    @property
    def last_use(self) -> float:
        return min(self._learner.refresh / self._learner.length, 1.0)

    @property
    def is_out_of_tune(self) -> bool:
        return False

    def given(self, problem: Problem, share: Share) -> Review:
        block = self.part.completed(self._learner.trusted)
        return GivenModel(problem, share, block, self._part_to_sum())

    def review(self, given: Ingredients, method_for: MethodFor) -> Review | None:
        learner = self._learner
        if given.epoch.task == Task.ALIGN:
            return self._alignment(given, method_for)
        if given.epoch.task == Task.TIME:
            return self._slowness_test(given, method_for)
        if isinstance(learner, FieldLearner):
            review = self._in_the_field(learner, given, method_for)
        else:
            review = super().review(given, method_for)
        if review and learner.needs_coupling:
            review.also_couple(self._part_to_sum(), given.rows)
        return review

    def _in_the_field(
        self, learner: FieldLearner, given: Ingredients, method_for: MethodFor
    ) -> Review | None:
        own = learner.inputs_at(given.epoch.step)
        leaves_out = learner.accumulates or bool(given.idle)
        shares = np.where(own.probed, FAINT_DITHER, 1.0)
        signals = given.inputs + self._dither(given, shares * leaves_out)
        share = Share.of(given.features, signals, given.outputs, given.ticks)
        share = share.smoothed(self._pole(given))
        if not (method := method_for(share, given.input_counts)):
            return None
        if not leaves_out:
            return Review(method, share)
        step, samples = given.epoch.step, len(given.ticks)
        known, fresh = learner.knowledge.recall(step, given.rows, samples, self._period)
        if not learner.accumulates:
            known, fresh = Memory(), 1.0
        weights = learner.weights[given.rows]
        return Learning(
            method, share, known, fresh, own, weights, faint=learner.is_faint, period=self._period
        )

    def _dither(self, given: Ingredients, shares: Array) -> Array:
        """An input that rests would leave the fit undetermined, and show the solver as much."""
        sizes = DITHER * self._ratings * shares
        return sizes[:, None] * self._secrets.standard_normal(given.inputs.shape)

    def _probed_alone(self, given: Ingredients) -> Array:
        """An input that only answers the outputs would seem to be late."""
        assert isinstance(self._learner, FieldLearner)
        probed = self._learner.inputs_at(given.epoch.step, Task(given.epoch.task)).probed
        return given.inputs * probed[:, None] + self._dither(given, ~probed)

    def _slowness_test(self, given: Ingredients, method_for: MethodFor) -> Review | None:
        """A device's own lag is allowed for already, also where it cannot be measured."""
        signals = self._probed_alone(given)
        if self._loop and self._loop.lag and (unread := self._loop.unread):
            signals[unread] = Bank((self._loop.lag + 0.5,)).filtered(signals[unread])[:, 1]
        bank = small_bank(given.input_counts, len(given.ticks))
        given = given._replace(inputs=signals)
        return responding(SlownessTest, given, method_for, bank, self._ratings, bank.drift_pole)

    def _alignment(self, given: Ingredients, method_for: MethodFor) -> Review | None:
        inputs, kept = shifted(self._probed_alone(given), given.ticks)
        share = Share.of(Features("differences"), inputs, given.outputs[:, kept], given.ticks[kept])
        share = share.smoothed(self._pole(given))
        method = method_for(share, [count * len(SHIFTS) for count in given.input_counts])
        return Alignment(method, share) if method else None

    def _pole(self, given: Ingredients) -> float:
        return min(self._smoothing, most_smoothing(given.solver_outputs, len(given.ticks)))

    def outcome(self, result: Result) -> Outcome:
        review = result.review
        learning = review if isinstance(review, Learning) else None
        present = [name for name in self._team.names if name not in result.absent]
        shifts = zip(present, review.shifts if isinstance(review, Alignment) else (), strict=False)
        return Outcome(
            result.epoch.task,
            result.step,
            result.status,
            result.model,
            review.coupling if review else None,
            result.samples,
            result.quality,
            own_quality=learning.own_quality if learning else None,
            memory=learning.memory if learning else None,
            has_changed=bool(learning and learning.changed),
            shifts={name: shift for name, shift in shifts if shift},
            rows=np.array(result.rows, int),
            removable=learning.removable if learning else None,
            directions=learning.directions if learning else inf,
            slowness=review.slowness if isinstance(review, SlownessTest) else None,
        )


def _assumed(device: Device, team: Team) -> Array:
    """The cautious guess: all of its power passes every meter."""
    flows = [FLOW_OF.get(it.unit, ("", 0.0)) for it in device.inputs]
    effects = [[size * (unit == output) for unit, size in flows] for output in team.output_units]
    return np.reshape(effects, (len(effects), len(flows))) * device._feeds_the_grid


def _heard(seat: Seat) -> Array:
    members = seat.team.members
    is_heard = [it is seat.member or not it.is_private for it in members]
    return np.repeat(is_heard, [len(it.outputs) for it in members])
