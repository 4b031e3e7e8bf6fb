"""Finds out whether a plant that is taken to answer at once is slow, by a fit on a few filters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dmid_nodes.identification.exposure import MOST_EXPOSED
from dmid_nodes.identification.filters import Bank
from dmid_nodes.identification.method import Array, Conversation, Status
from dmid_nodes.identification.pooling import Pooled, pool
from dmid_nodes.identification.response_review import Responding

# The filters' time constants lie between these, in samples. Each row needs this many samples.
QUICKEST, SLOWEST, FEWEST_ROWS, MOST_ROWS, SAMPLES_FOR_EACH_ROW = 1.5, 40.0, 3, 5, 2
SAMPLES_FOR_EACH_INPUT = FEWEST_ROWS * SAMPLES_FOR_EACH_ROW
LATER = (4, 8, 16, 32)
"""Samples after which the responses are compared with their start."""
# An output lags if its first sample shows less than this share. It is slow if it shows less than
# that after so many samples, which is more than any shift that the team can realign.
LAGGING, SLOW, SOON = 0.75, 0.5, 4
CLEAR = 2.5
"""Standard errors, of all inputs' responses together."""
RISEN, RISES_TO_SETTLE = 0.63, 4
"""A response has risen at the first share of its end, and settles in that many rise times."""
LEAST_RISE = 20
"""Noise hides the late part of a slow rise, so that is taken to need this many samples."""


class Slowness(NamedTuple):
    """The rows are among the team's outputs."""

    lagging: tuple[int, ...] = ()
    slow: tuple[int, ...] = ()
    settling: float = 0.0
    """Roughly, in samples. A plant that is slower than the filters may take far longer."""


def small_bank(inputs: Sequence[int], samples: int) -> Bank:
    """For agents with those counts of inputs, none of which should get to know too many rows."""
    most = min(samples / SAMPLES_FOR_EACH_ROW / sum(inputs), MOST_EXPOSED * samples / max(inputs))
    rows = np.clip(int(most), FEWEST_ROWS, MOST_ROWS)
    return Bank(tuple(np.geomspace(QUICKEST, SLOWEST, rows - 1).tolist()))


class SlownessTest(Responding):
    slowness: Slowness | None = None

    def run(self) -> Conversation:
        verdict = yield from self.method.run()
        # With few samples to spare, the standard errors are themselves too uncertain.
        is_enough = len(self.share.ticks) >= SAMPLES_FOR_EACH_ROW * self._inputs
        if verdict.status == Status.CONVERGED and is_enough:
            own, masks = (yield from self._estimate()), self.method.problem.masks
            answer = yield from pool(own, masks, self._sum, _judged, 2 * self._outputs + 1)
            rows = (tuple(np.flatnonzero(it).tolist()) for it in np.split(answer[:-1], 2))
            self.slowness = Slowness(next(rows), next(rows), float(answer[-1]))
        return verdict


def _judged(pooled: Pooled) -> Array:
    steps = pooled.bank.steps(round(RISES_TO_SETTLE * SLOWEST))
    sizes, later = np.sqrt(Pooled.along(pooled.size, steps)), np.array(LATER) - 1

    def grows(after: int, share: float) -> Array:
        # Along the later responses, so that a start the wrong way counts as less than none.
        then = pooled.size @ steps[:, after - 1] @ steps[:, later] / sizes[:, later].clip(1e-300)
        growth = steps[:, later] - steps[:, [after - 1]]
        is_clear = sizes[:, later] - then > CLEAR * np.sqrt(Pooled.along(pooled.variance, growth))
        return np.any(is_clear & (then < share * sizes[:, later]), axis=1)

    lagging, slow = grows(1, LAGGING), grows(SOON, SLOW)
    rises = 1 + np.argmax(sizes >= RISEN * sizes[:, -1:], axis=1)
    settling = RISES_TO_SETTLE * rises[lagging | slow].max(initial=LEAST_RISE * slow.any())
    return np.concatenate([lagging, slow, [settling]], dtype=float)
