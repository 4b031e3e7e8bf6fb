"""The arguments of any plant with inverters, simulated or real."""

from __future__ import annotations

from dataclasses import dataclass

from dmid_nodes.errors import InputError
from dmid_nodes.settings import Purpose, Settings, argument


@dataclass(frozen=True)
class VoltageSettings(Settings):
    v_min: float = argument(Purpose.CONTROL, 0.95, "Lower voltage limit in pu")
    v_max: float = argument(Purpose.CONTROL, 1.05, "Upper voltage limit in pu")
    objective: str = argument(
        Purpose.CONTROL,
        "paper",
        "What control minimises: the paper's cost, curtailed energy, or that in equal shares",
        choices=("paper", "energy", "fair"),
        default_text="paper, but energy for village and in files of version 2",
        shared=True,
    )

    def __post_init__(self) -> None:
        if self.v_min >= self.v_max:
            raise InputError("v_min must be below v_max.")
