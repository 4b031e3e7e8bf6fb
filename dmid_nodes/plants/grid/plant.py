"""`kind: grid`: a pandapower network, with an agent for each inverter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from dmid_nodes.errors import InputError
from dmid_nodes.files.document import Entry
from dmid_nodes.plants.grid.inverter import Inverter, inverter_member
from dmid_nodes.plants.grid.setup import GridConditions, GridSettings, Site
from dmid_nodes.report.results import Results
from dmid_nodes.report.study import Study
from dmid_nodes.scenario.description import check_names
from dmid_nodes.scenario.plant import Device, Plant, Population
from dmid_nodes.settings import SIMULATOR_ARGUMENTS
from dmid_nodes.team import Member

if TYPE_CHECKING:
    from dmid_nodes.plants.grid.simulator import Grid

PAPER_DEFAULTS = {"window": 140, "event_line": "702-703"}


@dataclass(frozen=True)
class GridPlant(Plant[GridSettings]):
    kind = "grid"
    settings_type = GridSettings
    takes = SIMULATOR_ARGUMENTS
    built_in: ClassVar = {"ieee37": {"network": "ieee37"}}
    keys = ("network", "buses", "rating_kva")
    device_types = (Inverter,)
    tables: ClassVar = {"voltages.csv": ("outputs",), "powers.csv": ("inputs", "reference")}
    simulated = True

    network: str
    """`ieee37`, a file, or a name in pandapower.networks."""
    buses: Sequence[str] = ()
    rating_kva: float | None = None
    sites: Sequence[Site] = ()
    conditions: GridConditions = field(default_factory=GridConditions)
    """For conditions:=field."""

    @classmethod
    def read(cls, entry: Entry, keys: dict[str, Entry]) -> Self:
        network, rating = entry.require(keys, "network"), keys.get("rating_kva")
        buses = [bus.text() for bus in keys["buses"].items()] if "buses" in keys else []
        if rating and not buses:
            raise rating.error("rating_kva needs the buses at which to add PV.")
        source = network.file() if "." in network.text() else network.text()
        return cls(source, buses, rating.positive() if rating else None)

    @classmethod
    def restore(cls, fields: dict[str, Any]) -> Self:
        sites = [Site(**site) for site in fields["sites"]]
        return replace(
            cls(**fields), sites=sites, conditions=GridConditions(**fields["conditions"])
        )

    def read_argument(self, name: str, entry: Entry) -> tuple[Self, str] | None:
        if name != "conditions":
            return None
        return replace(self, conditions=GridConditions.read(entry)), "field"

    def populate(self, listed: dict[Member, Device], given: Mapping[str, Any]) -> Population:
        from dmid_nodes.plants.grid import feeder

        net = feeder.load_network(self.network)
        sites, notes = feeder.choose_sites(net, self.buses, self.rating_kva)
        check_names([site.name for site in sites])
        is_the_study = self.network == "ieee37" and not self.buses
        inverter = Inverter([site.rating for site in sites], as_in_the_paper=is_the_study)
        defaults: dict[str, Any] = {
            "graph": "physical",
            "in_the_field": given.get("conditions") == "field",
        }
        return Population(
            replace(self, sites=sites),
            {inverter_member(site.name): inverter for site in sites},
            defaults | (PAPER_DEFAULTS if is_the_study else {}),
            feeder.physical_graph(net, sites),
            notes,
            is_a_study=is_the_study,
        )

    def check(self, settings: GridSettings, given: Mapping[str, Any]) -> None:
        if not settings.event_time and given.keys() & {"event_line", "event_factor"}:
            raise InputError("event_line and event_factor need an event_time.")
        if settings.event_time and not settings.event_line:
            raise InputError("event_time needs event_line: the name or index of a line.")
        if settings.event_time >= settings.duration:
            raise InputError(f"event_time is past the run's duration of {settings.duration} s.")

    def simulator(self, settings: GridSettings) -> Grid:
        from dmid_nodes.plants.grid import balanced, feeder, ieee37, simulator

        typical_load = ieee37.MIDDAY_LOAD if self.network == "ieee37" else 1.0
        net = feeder.load_network(self.network)
        line = feeder.find(net, "line", settings.event_line) if settings.event_time else None
        flow = balanced.BalancedFlow(net, self.sites, line, settings.event_factor)
        conditions = self.conditions if settings.in_the_field else None
        return simulator.Grid(flow, self.sites, settings, typical_load, conditions)

    def study(self, results: Results) -> Study | None:
        from dmid_nodes.plants.grid.study import GridStudy

        voltages, powers = map(results.table, self.tables)
        if voltages is None or powers is None:
            return None
        assert isinstance(results.settings, GridSettings)
        return GridStudy(results, self.simulator(results.settings), voltages, powers)
