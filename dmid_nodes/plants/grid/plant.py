"""`kind: grid`: a pandapower or OpenDSS network, with an agent for each device and meter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from dmid_nodes.devices.inverter import DARK
from dmid_nodes.devices.schedule import DAY
from dmid_nodes.errors import InputError
from dmid_nodes.files.document import Entry
from dmid_nodes.files.models import load_models
from dmid_nodes.files.schema import a_text
from dmid_nodes.identification.coupling import unknown
from dmid_nodes.plants.grid.branches import Branch
from dmid_nodes.plants.grid.dss.words import is_dss_script
from dmid_nodes.plants.grid.flow import Event
from dmid_nodes.plants.grid.records import TABLES
from dmid_nodes.plants.grid.setup import GridConditions, GridSettings, Site, Wishes
from dmid_nodes.plants.grid.wishes import KEYS, read_wishes
from dmid_nodes.report.results import Results
from dmid_nodes.report.study import Study
from dmid_nodes.runtime.device_setup import DeviceSetup
from dmid_nodes.scenario.description import check_names
from dmid_nodes.scenario.plant import PERIOD_KEY, AgentSetup, Plant, Population
from dmid_nodes.settings import SIMULATOR_ARGUMENTS
from dmid_nodes.team import Member

if TYPE_CHECKING:
    from dmid_nodes.plants.grid.element_profiles import ElementProfiles
    from dmid_nodes.plants.grid.feeder import Feeder
    from dmid_nodes.plants.grid.simulator import Grid

PAPER_DEFAULTS = {"window": 140, "event_line": "702-703"}
VILLAGE_DEFAULTS = {"conditions": "field", "objective": "energy", "start": "00:00"}
VILLAGE_PERIOD = 30.0
_KEYS = {
    "network": a_text(
        "An OpenDSS script, pandapower's `.json` or `.xlsx`, a name in `pandapower.networks`, "
        "`ieee37` or `village`."
    ),
    **PERIOD_KEY,
    "profiles": a_text("A table with times, and a column for each load and generator."),
    **KEYS,
}


@dataclass(frozen=True)
class GridPlant(Plant[GridSettings]):
    kind = "grid"
    settings_type = GridSettings
    takes = SIMULATOR_ARGUMENTS
    built_in: ClassVar = {it: {"network": it} for it in ("ieee37", "village")}
    keys, required_keys = _KEYS, ("network",)
    device_types = (DeviceSetup,)
    tables: ClassVar = dict.fromkeys(TABLES, ())
    simulated = True

    network: str
    """`ieee37`, `village`, a file, or a name in pandapower.networks."""
    wishes: Wishes = field(default_factory=Wishes)
    sites: Sequence[Site] = ()
    conditions: GridConditions = field(default_factory=GridConditions)
    """For conditions:=field."""
    profiles: str = ""
    period: float = 0.0
    """Where the scenario gives one."""

    @classmethod
    def read(cls, entry: Entry, keys: dict[str, Entry]) -> Self:
        network = entry.require(keys, "network")
        is_file = "." in network.text() or is_dss_script(Path(network.file()))
        return cls(
            network.file() if is_file else network.text(),
            read_wishes(keys),
            profiles=keys["profiles"].file() if "profiles" in keys else "",
            period=keys["period"].positive() if "period" in keys else 0.0,
        )

    @classmethod
    def restore(cls, fields: dict[str, Any]) -> Self:
        """The wishes have become sites by then."""
        sites = list(map(Site.restore, fields["sites"]))
        conditions = GridConditions(**fields["conditions"])
        return cls(fields["network"], Wishes(), sites, conditions, fields.get("profiles", ""))

    def read_argument(self, name: str, entry: Entry) -> tuple[Self, str] | None:
        if name != "conditions":
            return None
        return replace(self, conditions=GridConditions.read(entry)), "field"

    def populate(self, listed: dict[Member, AgentSetup], given: Mapping[str, Any]) -> Population:
        from dmid_nodes.plants.grid.placing import all_sites

        feeder, _ = self._feeder()
        sites = all_sites(feeder, self._own_wishes)
        check_names([site.name for site in sites])
        branches = feeder.branches() if any(it.guard for it in sites) else []
        devices = {site.name: _device(site, branches) for site in sites}
        defaults: dict[str, Any] = {"graph": "physical"}
        defaults |= PAPER_DEFAULTS if self._is_the_study else {}
        if self.network == "village":
            period = self.period or VILLAGE_PERIOD
            defaults |= VILLAGE_DEFAULTS | {"period": period, "duration": round(DAY / period)}
        values = defaults | dict(given)
        # One window before the run can teach only what is there to be probed then.
        takes_a_day = self.profiles or any(it.guard or it.storage or it.visit for it in sites)
        defaults["in_the_field"] = bool(
            values.get("conditions") == "field" or takes_a_day or _must_learn_later(values)
        )
        return Population(
            replace(self, sites=sites),
            {it.member(name): it for name, it in devices.items()},
            defaults,
            feeder.physical_graph(sites),
            feeder.notes,
            is_a_study=self._is_the_study,
        )

    @property
    def _own_wishes(self) -> Wishes:
        if self.network != "village":
            return self.wishes
        from dmid_nodes.plants.grid.pp.village import WISHES

        kept = [it for it in ("protect", "batteries", "chargers") if it not in self.wishes.keys]
        return replace(self.wishes, **{it: getattr(WISHES, it) for it in kept})

    @property
    def _is_the_study(self) -> bool:
        wishes = self.wishes
        has_more = wishes.protect or wishes.has_flexible or self.profiles
        return self.network == "ieee37" and not (
            wishes.buses or wishes.pv or wishes.measure or has_more
        )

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

    def faults(self, settings: GridSettings) -> Sequence[Mapping[str, Any]]:
        return self.conditions.faults if settings.conditions == "field" else ()

    def simulator(self, settings: GridSettings) -> Grid:
        return self._open(settings)[1]

    def study(self, results: Results) -> Study | None:
        from dmid_nodes.plants.grid.study import GridStudy

        voltages, powers, overall = map(results.table, TABLES[:3])
        if voltages is None or powers is None or overall is None:
            return None
        assert isinstance(results.settings, GridSettings)
        return GridStudy(results, *self._open(results.settings), voltages, powers, overall)

    def _feeder(self) -> tuple[Feeder, ElementProfiles | None]:
        from dmid_nodes.plants.grid.element_profiles import read_element_profiles
        from dmid_nodes.plants.grid.feeder import open_feeder

        feeder = open_feeder(self.network)
        if not self.profiles:
            return feeder, None
        profiles = read_element_profiles(Path(self.profiles), feeder.elements(), feeder.capacity())
        peaks = profiles.powers.real.max(axis=0).tolist()
        feeder.expect(dict(zip(profiles.elements, peaks, strict=True)))
        return feeder, profiles

    def _open(self, settings: GridSettings) -> tuple[Feeder, Grid]:
        from dmid_nodes.plants.grid.simulator import Grid

        feeder, profiles = self._feeder()
        event = Event(settings.event_line, settings.event_factor) if settings.event_time else None
        conditions = self.conditions if settings.conditions == "field" else None
        flow = feeder.flow(self.sites, event)
        return feeder, Grid(flow, settings, feeder.typical_load, conditions, profiles)


def _must_learn_later(values: Mapping[str, Any]) -> bool:
    """Whether the run begins in the dark, or with a model that was learned there."""
    from dmid_nodes.plants.grid import profiles

    if values.get("control", "offline") not in ("offline", "online"):
        return False
    own = {key: values[key] for key in ("irradiance", "start", "seed") if key in values}
    settings = GridSettings(control="none", duration=1, **own)
    with suppress(InputError):  # Bad files are refused later, in the light of the whole run.
        if folder := values.get("models"):
            saved = load_models(Path(folder).expanduser()).values()
            return any(unknown(it.matrix).any() for it in saved)
        sun = profiles.irradiance(settings).at(profiles.start_second(settings))
        return sun < DARK * profiles.FULL_SUN
    return False


def _device(site: Site, branches: Sequence[Branch]) -> DeviceSetup:
    options: dict[str, Any] = {"phases": list(site.phases) if len(site.phases) > 1 else []}
    if guard := site.guard:
        volts = branches[guard.branch].volts[guard.end]
        options = {**guard.limits, "phases": list(guard.phases), "volts": volts}
    elif own := site.storage:
        options |= {key: getattr(own, key) for key in ("kwh", "reserve", "room", "efficiency")}
        options["kva"] = 1e3 * site.rating
    elif visit := site.visit:
        options |= {"kw": 1e3 * site.rating, "least_kw": visit.least_kw, "floor_kw": visit.floor_kw}
    elif site.rating:
        options |= {"kva": 1e3 * site.rating, "kw": 1e3 * site.rated_power or None}
        options |= {"kvar": [1e3 * it for it in site.reactive]} if site.reactive else {}
    return DeviceSetup(site.kind, options)
