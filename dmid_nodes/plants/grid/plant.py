"""`kind: grid`: a pandapower or OpenDSS network, with an agent for each inverter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from dmid_nodes.errors import InputError
from dmid_nodes.files.document import Entry
from dmid_nodes.plants.grid.dss.words import is_dss_script
from dmid_nodes.plants.grid.flow import Event
from dmid_nodes.plants.grid.setup import GridConditions, GridSettings, Site, Wishes
from dmid_nodes.plants.grid.wishes import KEYS, read_wishes
from dmid_nodes.report.results import Results
from dmid_nodes.report.study import Study
from dmid_nodes.runtime.device_setup import DeviceSetup
from dmid_nodes.scenario.description import check_names
from dmid_nodes.scenario.plant import AgentSetup, Plant, Population
from dmid_nodes.settings import SIMULATOR_ARGUMENTS
from dmid_nodes.team import Member

if TYPE_CHECKING:
    from dmid_nodes.plants.grid.feeder import Feeder
    from dmid_nodes.plants.grid.simulator import Grid

PAPER_DEFAULTS = {"window": 140, "event_line": "702-703"}


@dataclass(frozen=True)
class GridPlant(Plant[GridSettings]):
    kind = "grid"
    settings_type = GridSettings
    takes = SIMULATOR_ARGUMENTS
    built_in: ClassVar = {"ieee37": {"network": "ieee37"}}
    keys = ("network", "period", *KEYS)
    device_types = (DeviceSetup,)
    tables: ClassVar = {
        "voltages.csv": ("outputs",),
        "powers.csv": ("inputs", "reference"),
        "feeder.csv": (),
    }
    simulated = True

    network: str
    """`ieee37`, a file, or a name in pandapower.networks."""
    wishes: Wishes = field(default_factory=Wishes)
    sites: Sequence[Site] = ()
    conditions: GridConditions = field(default_factory=GridConditions)
    """For conditions:=field."""

    @classmethod
    def read(cls, entry: Entry, keys: dict[str, Entry]) -> Self:
        network = entry.require(keys, "network")
        is_file = "." in network.text() or is_dss_script(Path(network.file()))
        return cls(network.file() if is_file else network.text(), read_wishes(keys))

    @classmethod
    def restore(cls, fields: dict[str, Any]) -> Self:
        """The wishes have become sites by then."""
        sites = [Site(**site) for site in fields["sites"]]
        return cls(fields["network"], Wishes(), sites, GridConditions(**fields["conditions"]))

    def read_argument(self, name: str, entry: Entry) -> tuple[Self, str] | None:
        if name != "conditions":
            return None
        return replace(self, conditions=GridConditions.read(entry)), "field"

    def populate(self, listed: dict[Member, AgentSetup], given: Mapping[str, Any]) -> Population:
        from dmid_nodes.plants.grid.feeder import open_feeder

        feeder, wishes = open_feeder(self.network), self.wishes
        sites = feeder.sites(wishes)
        check_names([site.name for site in sites])
        is_the_study = self._is_the_study
        devices = {site.name: _device(site) for site in sites}
        defaults: dict[str, Any] = {
            "graph": "physical",
            "in_the_field": given.get("conditions") == "field",
        }
        return Population(
            replace(self, sites=sites),
            {it.member(name): it for name, it in devices.items()},
            defaults | (PAPER_DEFAULTS if is_the_study else {}),
            feeder.physical_graph(sites),
            feeder.notes,
            is_a_study=is_the_study,
        )

    @property
    def _is_the_study(self) -> bool:
        wishes = self.wishes
        return self.network == "ieee37" and not (wishes.buses or wishes.pv or wishes.measure)

    def controller(self, settings: GridSettings) -> str:
        is_as_published = settings.objective == "paper" and not settings.in_the_field
        is_plain = self._is_the_study and is_as_published and settings.period == 1
        return "paper" if is_plain else settings.controller

    def check(self, settings: GridSettings, given: Mapping[str, Any]) -> None:
        if not settings.event_time and given.keys() & {"event_line", "event_factor"}:
            raise InputError("event_line and event_factor need an event_time.")
        if settings.event_time and not settings.event_line:
            raise InputError("event_time needs event_line: the name or index of a line.")
        if settings.event_time >= (seconds := settings.duration * settings.period):
            raise InputError(f"event_time is past the run's duration of {seconds:g} s.")

    def simulator(self, settings: GridSettings) -> Grid:
        return self._open(settings)[1]

    def study(self, results: Results) -> Study | None:
        from dmid_nodes.plants.grid.study import GridStudy

        voltages, powers, overall = map(results.table, self.tables)
        if voltages is None or powers is None or overall is None:
            return None
        assert isinstance(results.settings, GridSettings)
        return GridStudy(results, *self._open(results.settings), voltages, powers, overall)

    def _open(self, settings: GridSettings) -> tuple[Feeder, Grid]:
        from dmid_nodes.plants.grid.feeder import open_feeder
        from dmid_nodes.plants.grid.simulator import Grid

        feeder = open_feeder(self.network)
        event = Event(settings.event_line, settings.event_factor) if settings.event_time else None
        conditions = self.conditions if settings.in_the_field else None
        return feeder, Grid(
            feeder.flow(self.sites, event), settings, feeder.typical_load, conditions
        )


def _device(site: Site) -> DeviceSetup:
    phases = {"phases": list(site.phases) if len(site.phases) > 1 else []}
    if not site.rating:
        return DeviceSetup("meter", phases)
    sizes = {"kva": 1e3 * site.rating, "kw": 1e3 * site.rated_power or None}
    kvar = {"kvar": [1e3 * it for it in site.reactive]} if site.reactive else {}
    return DeviceSetup("inverter", {**sizes, **kvar, **phases})
