"""When a device agent probes and fits, and which model it trusts. This is the paper's way."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from math import inf

import numpy as np

from dmid_nodes.control.controller import Pace
from dmid_nodes.identification.method import Array, Status
from dmid_nodes.protocol.fit import Result, Samples
from dmid_nodes.protocol.health import Health
from dmid_nodes.protocol.messages import Epoch, Reading
from dmid_nodes.protocol.recipe import Recipe
from dmid_nodes.protocol.seat import Seat


class Learner(Recipe):
    """A fixed window, fixed probing and fits at fixed times, for ideal simulations."""

    probes = True
    faint = False
    """Whether the probing only watches over a model that is good."""

    def __init__(self, seat: Seat, *, stepped: bool) -> None:
        self.seat = seat
        self.window: deque[tuple[int, Array, Array]] = deque(maxlen=seat.settings.window + 1)
        self.trusted: Array | None = None
        self.bearable = inf
        """The most probing that the outputs will stand."""
        self.pace = Pace()
        # Seeded in a simulation. On a real plant nobody else may be able to predict it.
        self._signs = np.random.default_rng(
            [seat.settings.seed, 5, seat.agent] if stepped else None
        )
        self._has_converged = False

    @property
    def collecting(self) -> bool:
        control = self.seat.settings.control
        return control == "online" or (control == "offline" and self.trusted is None)

    @property
    def amplitude(self) -> float:
        return self.seat.settings.probing

    @property
    def length(self) -> int:
        """The most samples in a fit."""
        return self.seat.settings.window

    @property
    def period(self) -> int:
        settings = self.seat.settings
        return settings.refresh if settings.control == "online" else settings.window

    @property
    def between_fits(self) -> float:
        repeats = self.seat.settings.control == "online"
        return self.period if repeats else inf

    @property
    def first_fit(self) -> int:
        """The fewest samples in a fit."""
        return self.seat.settings.window

    @property
    def last_use(self) -> float:
        return min(self.period / self.length, 1.0)

    def start_from(self, model: Array, learned: Mapping[str, Array]) -> None:
        self.trusted, self._has_converged = model, True

    def forget(self) -> None:
        self.window.clear()
        self.trusted, self._has_converged = None, False

    def learned(self) -> dict[str, Array]:
        """For a checkpoint."""
        return {}

    def record(self, step: int, reading: Reading) -> None:
        window = self.window
        if window and step < window[-1][0]:
            window.clear()  # It came from a checkpoint, and the plant has since started anew.
        if self.collecting and not (window and step == window[-1][0]):
            window.append((step, reading.inputs, reading.outputs))

    def samples(self, until: float = inf, most: int = 0) -> Samples:
        member = self.seat.member
        rows = [row for row in self.window if row[0] <= until]
        rows = rows[-(most or self.length) - (self.seat.settings.features == "differences") :]
        return Samples(
            np.array([row[0] for row in rows], np.int64),
            np.array([row[1] for row in rows]).reshape(len(rows), len(member.inputs)).T,
            np.array([row[2] for row in rows]).reshape(len(rows), len(member.outputs)).T,
        )

    def samples_to_fit(self, epoch: Epoch) -> Samples:
        return self.samples(epoch.step)

    def due(self, since: float) -> int | None:
        """The first attempt number of the fit to open, if one is due that long after the last."""
        is_full = self.collecting and len(self.window) > self.first_fit
        return 0 if is_full and since >= self.period else None

    def take(self, result: Result, health: Health) -> None:
        """A simulation may show what a doubtful model does, for want of a better one."""
        converged = result.status == Status.CONVERGED
        if result.model is not None and (
            converged or not (self._has_converged or result.status == Status.DIVERGED)
        ):
            self.trusted = result.model
        self._has_converged |= converged

    def warnings(self, result: Result) -> Sequence[str]:
        return result.warnings

    def probing(self, settling: float) -> Array:
        """The next shares of the rating, for a device that takes `settling` samples to follow."""
        return self.amplitude * np.sign(self._signs.random(len(self.seat.member.inputs)) - 0.5)
