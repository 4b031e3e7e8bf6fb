"""How hard each of an agent's limits has held the team back."""

from __future__ import annotations

from collections.abc import Sequence

from dmid_nodes.devices.device import Array, Output


class Costs:
    """A dual times the team's strength on its output is the push that it gives all devices.

    That can be compared between limits in any units.
    """

    def __init__(self, outputs: Sequence[Output]) -> None:
        self._names = {k: it.name for k, it in enumerate(outputs) if it.is_limited}
        self.totals: dict[str, list[float]] = {}
        """By output: the samples in which it pushed, and the sum of its pushes."""

    def note(self, duals: Sequence[float], strengths: Array) -> None:
        for place, name in self._names.items():
            if dual := duals[place]:
                samples, push = self.totals.get(name, (0, 0.0))
                self.totals[name] = [samples + 1, push + abs(dual) * float(strengths[place])]
