"""An agent that only measures: its duals have the others hold its voltages too."""

from __future__ import annotations

import re

from dmid_nodes.devices.device import Device, Output
from dmid_nodes.errors import InputError


def voltages(phases: tuple[str, ...], v_min: float, v_max: float) -> list[Output]:
    """`v` alone, or one for each phase, like `va`, or `vab` between two."""
    for phase in phases:
        if not re.fullmatch(r"\w{1,2}", phase):
            raise InputError(f"phases cannot hold '{phase}'. Write them like [a, b, c].")
    return [Output(f"v{it}", (v_min, v_max), unit="pu") for it in phases or [""]]


class Meter(Device):
    def __init__(
        self, phases: tuple[str, ...] = (), v_min: float = 0.95, v_max: float = 1.05
    ) -> None:
        super().__init__([], voltages(phases, v_min, v_max))
