"""What a feeder's simulation is set up from: its arguments, and its agents' sites."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from dmid_nodes.devices.meter import are_per_unit
from dmid_nodes.devices.schedule import Steps
from dmid_nodes.errors import InputError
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
    start: str = _plant(
        "13:00",
        "Time of day in the profiles when control starts",
        default_text="13:00, but 00:00 for village",
    )
    event_time: int = _plant(0, "When a line's impedance changes, in s; 0 is never")
    event_line: str = _plant("", "That line's name or index", default_text="702-703 for ieee37")
    event_factor: float = _plant(2.0, "What multiplies its impedance", low=1e-3)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not are_per_unit(self.v_min, self.v_max):
            raise InputError(
                f"v_max is {self.v_max:g}, but a feeder's limits are in pu, like 1.05."
            )


@dataclass(frozen=True)
class GridConditions(Conditions):
    voltage_noise: float = 2e-4
    """The standard deviation of a voltage sensor's noise, in pu."""
    voltage_resolution: float = 4.3e-4
    """The step of its readings, in pu. 0.1 V at 230 V is 0.00043."""
    power_noise: float = 1e-3
    """The standard deviation of the noise on each measured power, as a share of the rating."""
    load_wander: float = 0.01
    """The AR(1) drift of each load, as a share: s in x <- 0.995 x + s N(0, 1), every second."""
    upstream_wander: float = 2e-4
    """The same for the voltage of the source, in pu."""
    tap_step: float = 0.00625
    """In pu. A tap upstream steps down and up in turn, from the 70th second on."""
    tap_period: float = 600
    """Seconds between those steps."""
    reports_available: bool = True
    """Whether inverters know their available power."""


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
class Storage:
    """A battery, apart from its inverter. Charges are shares of `kwh`."""

    kwh: float
    charge: float = 0.1
    reserve: float = 0.1
    room: float | None = None
    efficiency: float = 0.95
    wanted: float | None = None
    """MW that its owner has it produce, unless a profile says."""


@dataclass(frozen=True)
class Visit:
    """A car that comes every day. Times are seconds from midnight."""

    kwh: float
    arrive: float
    leave: float
    least_kw: float
    floor_kw: float = 0.0


@dataclass(frozen=True)
class Equipment:
    """A battery or a charger that the scenario adds to the network."""

    bus: str
    kva: float
    own: Storage | Visit
    name: str = ""
    phases: str = ""


@dataclass(frozen=True)
class Protection:
    kind: str
    """`transformer`, `line` or `connection`."""
    key: str = ""
    """Its index or name. Empty for all of its kind."""
    limits: Mapping[str, Steps | float] = field(default_factory=dict)


@dataclass(frozen=True)
class Guard:
    """What a meter of a flow watches."""

    branch: int
    """Its place among the feeder's branches."""
    end: int
    sign: int
    """Turns the power into the branch at that end into the power towards the source."""
    limits: Mapping[str, Steps | float]
    """As a Meter takes them."""
    phases: Sequence[str] = ()


@dataclass(frozen=True)
class Wishes:
    """Where the scenario wants agents."""

    buses: Sequence[str] = ()
    rating_kva: float | None = None
    pv: Sequence[Addition] = ()
    measure: Sequence[str] = ()
    protect: Sequence[Protection] = ()
    batteries: Sequence[Equipment] = ()
    takes_storage: bool = False
    """Whether the network's own batteries get agents."""
    chargers: Sequence[Equipment] = ()
    keys: Sequence[str] = ()
    """Those that the scenario gives, even if empty."""

    @property
    def has_flexible(self) -> bool:
        return bool(self.batteries or self.takes_storage or self.chargers)


@dataclass(frozen=True)
class Site:
    """One agent's PV inverter, battery or charger or, with no rating, its meter."""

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
    storage: Storage | None = None
    visit: Visit | None = None
    guard: Guard | None = None

    @staticmethod
    def restore(fields: Mapping[str, Any]) -> Site:
        parts = {"storage": Storage, "visit": Visit, "guard": Guard}
        own = {key: kind(**fields[key]) for key, kind in parts.items() if fields.get(key)}
        return Site(**{**fields, **own})

    @property
    def kind(self) -> str:
        """Of its device."""
        if self.storage or self.visit:
            return "battery" if self.storage else "charger"
        return "inverter" if self.rating else "meter"

    @property
    def is_generator(self) -> bool:
        return self.kind == "inverter"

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
