"""Which measurements an agent takes, and as which step."""

from __future__ import annotations

from math import inf

import numpy as np

from dmid_nodes.control.loop import Loop
from dmid_nodes.protocol.messages import Measurement, Reading
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.runtime.counter import StepCounter

RIVAL_SAMPLES = 10
"""For which a second publisher is remembered."""


class Intake:
    def __init__(self, seat: Seat, loop: Loop, *, stepped: bool) -> None:
        self.counter = StepCounter(loses_none=stepped)
        self.count = 0
        """The plant's own number for the last sample."""
        self.takes_empty_samples = stepped
        self._run, self._loop = seat.stamp[0] * stepped, loop
        self._last: Reading | None = None
        self._rival_at: float = -inf

    def refusal(self, message: Measurement) -> str:
        reading, loop = message.reading, self._loop
        if message.run != self._run:
            return "another run"
        fits = (
            len(reading.inputs) in loop.input_sizes
            and len(reading.outputs) == len(loop.device.outputs)
            and len(reading.reference) in loop.device.reference_sizes
        )
        return "" if fits or self.is_empty(reading) else "wrong shape"

    def is_empty(self, reading: Reading) -> bool:
        """A simulator or a driver of this package says so that a step has had no reading."""
        return self.takes_empty_samples and not (len(reading.outputs) or len(reading.inputs))

    def take(self, message: Measurement) -> None:
        self.count, self._last = message.step, message.reading

    def note_a_repeat(self, reading: Reading, step: int) -> None:
        """A simulator repeats itself word for word."""
        pairs = zip(reading, self._last or reading, strict=True)
        if not all(np.array_equal(*it, equal_nan=True) for it in pairs):
            self._rival_at = step

    def has_a_rival(self, step: int) -> bool:
        return step - self._rival_at <= RIVAL_SAMPLES
