"""The reviews of a slow plant's tasks: each ends with the controller's tuning."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from math import floor, inf, log2
from statistics import median

import numpy as np

from dmid_nodes.control.loop import Loop
from dmid_nodes.control.tuning import tune
from dmid_nodes.devices.device import Device
from dmid_nodes.identification.method import Array, Problem
from dmid_nodes.identification.pooling import Duties
from dmid_nodes.identification.response_review import ResponseReview
from dmid_nodes.identification.responses import Responses
from dmid_nodes.identification.review import Review
from dmid_nodes.identification.share import Share
from dmid_nodes.identification.steering import GivenResponses, Steering
from dmid_nodes.learning.outcome import Outcome
from dmid_nodes.learning.slow import SlowLearner
from dmid_nodes.protocol.fit import Result
from dmid_nodes.protocol.recipe import Ingredients, MethodFor, responding
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.runtime.device_recipe import FAINT_DITHER, DeviceRecipe

# The loop is tuned again once its delay has been this much longer or shorter for that many samples.
OUT_OF_TUNE, LASTING = 0.75, 20
# From the third fit on, every other one has this share of the usual filter against drift.
FOR_DEAD_TIMES = 0.3
CHOOSY_FITS = 6


class SlowRecipe(DeviceRecipe):
    _learner: SlowLearner

    def __init__(self, seat: Seat, learner: SlowLearner, device: Device, *, stepped: bool) -> None:
        super().__init__(seat, learner, device, stepped=stepped)
        self._agent, part = seat.agent, self.part
        duties = np.zeros((len(Duties._fields), part.outputs))
        keeper = (1 + seat.agent) * device._is_private
        for row, it in enumerate(device.outputs, part.own.start):
            width = it.range[1] - it.range[0]
            duties[:, row] = 1 / width, it.is_limited, it.target is not None, keeper, 0
        self._duties, self._told_delay = Duties(*duties), 0.0
        self._ranges = [it.range for it in device.outputs]
        self._delays = deque([0.0], maxlen=LASTING)
        self._has_cost = np.array([it.prefer is not None for it in device.inputs], bool)
        self._has_cost |= device.has_cost and not self._has_cost.any()
        low, high = np.reshape([it.range for it in device.inputs], (-1, 2)).T
        preferred = np.array([it.prefer for it in device.inputs], float)
        room = np.array([preferred - low, high - preferred])
        self._room = np.where(np.isnan(room), high - low, room)

    @property
    def usual_samples(self) -> int:
        return self._learner.first_fit

    @property
    def is_out_of_tune(self) -> bool:
        coupling = self._learner.coupling
        if not (coupling and coupling.tuning):
            return False
        is_shorter = max(self._delays) < self._told_delay - OUT_OF_TUNE
        return is_shorter or min(self._delays) > coupling.tuning.delay + OUT_OF_TUNE

    def follow(self, loop: Loop, delay: float) -> None:
        super().follow(loop, delay)
        self._delays.append(delay)

    def _steering(self, *, is_idle: bool = False) -> Steering:
        """A device that is out of order gives up its targets, which would pull against the rest.

        Its limits stand if the team has learned how to hold them.
        """
        self._told_delay, part, duties = median(self._delays), self._part_to_sum(), self._duties
        part = replace(part, working=part.working & (not is_idle))
        if len(self._ratings) and not np.any(part.working):
            is_limited = duties.is_limited * (self._learner.responses is not None)
            duties = duties._replace(has_target=0 * duties.has_target, is_limited=is_limited)
        return Steering(part, duties, self._has_cost, self._room, self._told_delay, tune)

    def given(self, problem: Problem, share: Share) -> Review:
        learner, shape = self._learner, (self.part.outputs, len(self._ratings))
        responses = learner.responses or Responses.unknown(learner.bank, *shape)
        return GivenResponses(problem, share, responses, self._steering())

    def _pole(self, given: Ingredients) -> float:
        """Drift and dead times call for different ones. Every agent must choose the same."""
        learner = self._learner
        is_late = len(given.ticks) >= learner.first_fit + 2 * learner.refresh
        is_its_turn = is_late and given.epoch.step // learner.refresh % 2
        return 1 - (1 - learner.bank.drift_pole) * (FOR_DEAD_TIMES if is_its_turn else 1)

    def outcome(self, result: Result) -> Outcome:
        outcome, review = super().outcome(result), result.review
        if not (isinstance(review, ResponseReview) and review.span):
            return outcome
        return replace(outcome, responses=review.responses, horizon=review.span.horizon)

    def review(self, given: Ingredients, method_for: MethodFor) -> Review | None:
        steering = self._steering(is_idle=self._agent in given.idle)
        *_, outputs = self._learner.samples(given.epoch.step)
        steering = replace(steering, duties=self._with_room(steering.duties, outputs))
        is_probed = steering.part.working
        dither = self._dither(given, np.where(is_probed, FAINT_DITHER, 1.0))
        given = given._replace(inputs=given.inputs + dither)
        sizes = np.sqrt(self.part.weights) * is_probed
        bank = self._learner.bank
        review = responding(ResponseReview, given, method_for, bank, sizes, self._pole(given))
        if review:
            review.steering = replace(steering, is_choosy=self._is_choosy(len(given.ticks)))
        return review

    def _is_choosy(self, samples: int) -> bool:
        """Only while the window can still grow."""
        it = self._learner
        most = min(it.first_fit + CHOOSY_FITS * it.refresh, it.length - it.refresh)
        return it.improves and samples < most

    def _with_room(self, duties: Duties, outputs: Array) -> Duties:
        """An open range counts as wide as the room that its output has had, to a power of two."""
        narrowness, own = duties.narrowness.copy(), self.part.own
        for row, ((low, high), values) in enumerate(zip(self._ranges, outputs, strict=True)):
            known = values[np.isfinite(values)]
            room = np.minimum(known - low, high - known).min(initial=inf)
            if high - low == inf and 0 < room < inf:
                narrowness[own.start + row] = 2.0 ** -floor(log2(room))
        return duties._replace(narrowness=narrowness)
