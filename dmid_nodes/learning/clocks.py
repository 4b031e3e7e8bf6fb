"""Whether the agents' samples are known to be in step, and when to test that again."""

from __future__ import annotations

from math import inf

# A test needs this many samples for each input, and is too costly with more inputs than this.
SAMPLES_FOR_EACH_INPUT, MOST_INPUTS = 10, 100
# Slow devices show a shift only in a long window, so it is sought again when that has grown so.
GROWTH = 1.5


class Clocks:
    def __init__(self, inputs: int, *, must_be_tested: bool) -> None:
        self._fewest = SAMPLES_FOR_EACH_INPUT * inputs if inputs <= MOST_INPUTS else inf
        self.are_in_step = self._fewest == inf or not must_be_tested
        self._is_wanted, self._tested_on = False, 0

    def test_is_due(self, samples: int) -> bool:
        return self._is_wanted and samples >= self._fewest

    def after_a_fit(self, samples: int, *, is_suspect: bool) -> None:
        """`samples` are those at hand that could show a shift."""
        has_grown = samples > 0 and samples >= GROWTH * self._tested_on
        self._is_wanted = is_suspect or has_grown or not self.are_in_step

    def after_a_test(self, samples: int, *, has_shifted: bool) -> None:
        self.are_in_step, self._is_wanted = True, False
        self._tested_on = 0 if has_shifted else samples
