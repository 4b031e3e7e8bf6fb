"""What a feeder's simulation is set up from: its arguments, and its inverters' sites."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from dmid_nodes.plants.conditions import Conditions, ConditionSettings
from dmid_nodes.plants.voltage import VoltageSettings
from dmid_nodes.settings import Purpose, argument

SKIES = ("clear", "cloudy")
# An inverter with no rating gets this multiple of its panels' power, which leaves room for q.
ASSUMED_RATING = 1.1
_plant = partial(argument, Purpose.PLANT)


@dataclass(frozen=True)
class GridSettings(VoltageSettings, ConditionSettings):
    irradiance: str = _plant(
        "clear", "clear or cloudy (both synthetic), or a CSV file in W/m2", path_unless=SKIES
    )
    load: str = _plant(
        "synthetic",
        "synthetic, or a CSV file of multiples of the nominal load",
        path_unless=("synthetic",),
    )
    start: str = _plant("13:00", "Time of day in the profiles when control starts")
    event_time: int = _plant(0, "When a line's impedance changes, in s; 0 is never")
    event_line: str = _plant("", "That line's name or index", default_text="702-703 for ieee37")
    event_factor: float = _plant(2.0, "What multiplies its impedance", low=1e-3)


@dataclass(frozen=True)
class GridConditions(Conditions):
    """Voltages are in pu, and powers in shares of the rating."""

    voltage_noise: float = 2e-4
    voltage_resolution: float = 4.3e-4
    power_noise: float = 1e-3
    load_wander: float = 0.01
    """The step that each load's share takes each second."""
    upstream_wander: float = 2e-4
    tap_step: float = 0.00625
    tap_period: float = 600
    reports_available: bool = True


@dataclass(frozen=True)
class Addition:
    """PV that the scenario adds to the network."""

    bus: str
    kva: float
    kw: float
    """From the panels at 1000 W/m2."""
    phases: str = ""
    """Letters. With none, it is on all that the bus has."""
    connection: str = ""


@dataclass(frozen=True)
class Wishes:
    """Where the scenario wants agents."""

    buses: Sequence[str] = ()
    rating_kva: float | None = None
    pv: Sequence[Addition] = ()
    measure: Sequence[str] = ()


@dataclass(frozen=True)
class Site:
    """One agent's inverter or, with no rating, its meter."""

    name: str
    bus: Any
    """As its engine knows it."""
    replaces: Sequence[Any] = ()
    """The network's own generators that it stands in for."""
    peak: float = 0.0
    """MW from the panels at 1000 W/m2."""
    rating: float = 0.0
    """MVA."""
    phases: Sequence[str] = ("",)
    """For each voltage that it sees: `a`, or `ab` between two. Empty on a balanced feeder."""
    is_solar: bool = True
    is_delta: bool = False
    reactive: Sequence[float] = ()
    """The least and the most Mvar that it gives, where its rating is not the only limit."""

    @property
    def reactive_range(self) -> tuple[float, float]:
        low, high = self.reactive or (-self.rating, self.rating)
        return low, high

    @property
    def inputs(self) -> int:
        """How many of p and q its agent can move."""
        low, high = self.reactive_range
        return 0 if not self.rating else 2 if low < high else 1

    @property
    def rated_power(self) -> float:
        """MW: the most active power that it is built to give."""
        return min(self.peak, self.rating)
