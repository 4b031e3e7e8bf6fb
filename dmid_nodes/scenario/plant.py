"""What the shared machinery knows of a kind of plant. Each folder of plants/ fills it in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from dmid_nodes.drivers.sunspec.access import Access
from dmid_nodes.drivers.wiring import Wiring
from dmid_nodes.files.document import Entry
from dmid_nodes.files.folder import Folder
from dmid_nodes.files.schema import Keys, a_number
from dmid_nodes.graph import Graph
from dmid_nodes.protocol.agent import Agent
from dmid_nodes.protocol.fit import Samples
from dmid_nodes.protocol.messages import Array, Reading
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.report.results import Results
from dmid_nodes.report.study import Study
from dmid_nodes.scenario.samples import FitSize, require_samples
from dmid_nodes.settings import Argument, Purpose, Settings
from dmid_nodes.team import Member, Team

PERIOD_KEY = {"period": a_number("Seconds between samples; 1 by default.")}
SETTLING_KEY = {
    "settling": a_number(
        "Roughly how many seconds the outputs take to settle after a step. With it, the agents "
        "learn step responses in place of gains."
    )
}
S = TypeVar("S", bound=Settings)


@dataclass(frozen=True)
class AgentSetup:
    """What one agent alone is told. Its fields must fit in JSON once it is `installed`."""

    def installed(self, member: Member, folder: Folder) -> AgentSetup:
        """Writes whatever files the agent needs, and returns what it is then told."""
        return self

    def check(self, settings: Settings) -> None:
        """Refuses what does not go with the run's arguments."""

    def agent(self, seat: Seat, *, stepped: bool) -> Agent:
        """`stepped` says that a simulator waits for its answers."""
        raise NotImplementedError


class Shape(NamedTuple):
    """Planar points for RViz."""

    name: str
    marker_type: str
    """The name of a constant of visualization_msgs/Marker."""
    points: Array
    size: float
    colour: tuple[float, float, float]


class Simulator(ABC):
    @abstractmethod
    def step(self, step: int, commands: Sequence[Array | None]) -> list[Reading]:
        """Applies each agent's command, or None for none, and returns the true readings."""

    def nominal_model(self) -> Array:
        """The A that a designer would derive from the plant's data sheet, for control:=known."""
        raise NotImplementedError

    def step_responses(self, samples: int) -> Array:
        """Outputs by inputs by samples. With the next, they are a slow plant's nominal model."""
        raise NotImplementedError

    def output_noise(self) -> Array:
        raise NotImplementedError

    def columns(self, member: Member, part: str) -> list[str]:
        """The headings, in the plant's tables, of one field of that agent's Reading."""
        names = member.inputs if part == "inputs" else member.outputs
        suffix = "_target" if part == "reference" else ""
        return [f"{member.name}/{name}{suffix}" for name in names]

    def check(self) -> tuple[Sequence[str], Sequence[str]]:
        """Refuses a plant that cannot be simulated. Returns notes and warnings."""
        return (), ()

    def own_columns(self, table: str) -> list[str]:
        """Of a table with no Reading fields. With none, that table is not written."""
        return []

    def own_row(self, table: str) -> Array:
        """At the last step."""
        return np.zeros(0)

    def totals(self) -> dict[str, Any]:
        """Over the recorded steps, as JSON for its study."""
        return {}

    def sensed(self, readings: list[Reading]) -> list[Reading]:
        """What the agents' sensors make of a step's true readings."""
        return readings

    def shapes(self) -> list[Shape]:
        return []


@dataclass(frozen=True)
class Population:
    plant: Plant[Any]
    """With whatever it has learned from its own files."""
    devices: dict[Member, AgentSetup]
    defaults: dict[str, Any] = field(default_factory=dict)
    """The arguments whose defaults differ here."""
    physical_graph: Graph | None = None
    notes: Sequence[str] = ()
    is_a_study: bool = False
    """Its data are nobody's, so its default method is one whose iteration can be watched."""


@dataclass(frozen=True)
class Inspection:
    fit: FitSize
    devices: Mapping[Member, AgentSetup] = field(default_factory=dict)
    """Those that must be told something else, in the light of the others' data."""
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    logs: Mapping[Member, Samples] = field(default_factory=dict)
    """Of the agents that have their data already."""


@dataclass(frozen=True)
class Plant(ABC, Generic[S]):
    """A subclass is a kind, and an instance describes one plant. Its fields must fit in JSON.

    Agents import every kind, so each imports its simulator and its study only when asked.
    """

    kind: ClassVar[str]
    settings_type: ClassVar[type[Settings]] = Settings
    takes: ClassVar[tuple[str, ...]] = ()
    """The optional arguments of Settings that apply."""
    built_in: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    """Scenarios that need no file: for each name, the plant's fields."""
    keys: ClassVar[Keys | None] = {}
    """Under `plant` in a scenario file. None where the kind is built in only."""
    required_keys: ClassVar[tuple[str, ...]] = ()
    """Among `keys` and `agent_keys`, for the reference and the schema."""
    agent_keys: ClassVar[Keys] = {}
    """Under each agent. A kind with none brings its own agents."""
    device_types: ClassVar[tuple[type[AgentSetup], ...]]
    tables: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """The CSV files that record a simulation: for each, the Reading fields that it holds."""
    simulated: ClassVar[bool] = False

    @classmethod
    def arguments(cls) -> dict[str, Argument]:
        every = cls.settings_type.arguments()
        taken = {name: it for name, it in every.items() if not it.optional or name in cls.takes}
        return {name: it for name, it in taken.items() if it.purpose != Purpose.DERIVED}

    @property
    def controlled(self) -> bool:
        """Otherwise the agents have all their data at the start, and fit it once."""
        return "control" in self.takes

    @property
    def external(self) -> bool:
        return self.controlled and not self.simulated

    @classmethod
    def read(cls, entry: Entry, keys: dict[str, Entry]) -> Self:
        return cls()

    def read_argument(self, name: str, entry: Entry) -> tuple[Self, str] | None:
        """For an argument spelt out as a mapping: the plant with it, and its value."""
        return None

    @classmethod
    def restore(cls, fields: dict[str, Any]) -> Self:
        """From what JSON kept of it."""
        return cls(**fields)

    def keys_of_agents(self) -> Sequence[str]:
        """With any that depend on what is installed."""
        return list(self.agent_keys)

    def read_agent(self, entry: Entry, keys: dict[str, Entry]) -> tuple[Member, AgentSetup]:
        """For kinds with `agent_keys`. `keys` holds the plant's too, below the agent's own."""
        raise NotImplementedError

    @abstractmethod
    def populate(self, listed: dict[Member, AgentSetup], given: Mapping[str, Any]) -> Population:
        """From the agents that the scenario lists, and the arguments that the user gave."""

    def controller(self, settings: S) -> str:
        """Where the scenario names none."""
        return settings.controller

    def check(self, settings: S, given: Mapping[str, Any]) -> None:
        """Refuses arguments that do not go together."""

    def inspect(self, team: Team, local: Mapping[Member, AgentSetup], settings: S) -> Inspection:
        """Opens the data of the agents on this host, and refuses what cannot be fitted."""
        if not settings.learns:
            return Inspection(FitSize())
        labels = np.arange(settings.window + (settings.features == "differences"))
        return Inspection(require_samples(team, settings, labels, "window"))

    def wiring(self, agent: str) -> Wiring | None:
        """For a device that has topics of its own, in place of `measurement` and `setpoint`."""
        return None

    def access(self, agent: str) -> Access | None:
        """For a device that its agent reaches over SunSpec Modbus."""
        return None

    def faults(self, settings: S) -> Sequence[Mapping[str, Any]]:
        """Those that its simulation is to have, each with the fields of an Injection."""
        return ()

    def simulator(self, settings: S) -> Simulator:
        """For `simulated` kinds."""
        raise NotImplementedError

    def study(self, results: Results) -> Study | None:
        """Scores and figures, from a simulation's `tables`."""
        return None
