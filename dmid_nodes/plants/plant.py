"""The one small interface behind which simulated plants stand."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from dmid_nodes.protocol.messages import Reading
from dmid_nodes.settings import Settings

Array = np.ndarray


class Plant(Protocol):
    tables: dict[str, tuple[str, ...]]
    """The CSV files that record a run: for each, the Reading fields that it holds."""

    def step(self, step: int, commands: Sequence[Array | None]) -> list[Reading]:
        """Applies each agent's command, or None for none, and returns the true readings."""

    def nominal_model(self) -> Array:
        """The A that a designer would derive from the plant's data sheet, for control:=known."""


def make_plant(spec: dict[str, Any], settings: Settings) -> Plant:
    """Imports only the kind that is asked for: pandapower is slow and large."""
    if spec["kind"] == "grid":
        from dmid_nodes.plants.grid import Grid

        return Grid.from_spec(spec, settings)
    from dmid_nodes.plants.sheet import Sheet

    return Sheet(settings.robots, settings.seed)
