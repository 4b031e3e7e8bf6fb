"""`building`: flats that share a connection which cannot feed all their heaters at once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from dmid_nodes.errors import InputError
from dmid_nodes.plants.building.flats import HEATER, HOUR, Flats
from dmid_nodes.report.results import Results
from dmid_nodes.report.study import Study
from dmid_nodes.runtime.device_setup import DeviceSetup
from dmid_nodes.scenario.plant import SETTLING_KEY, AgentSetup, Plant, Population
from dmid_nodes.settings import SIMULATOR_ARGUMENTS, Purpose, Settings, argument
from dmid_nodes.team import Member

if TYPE_CHECKING:
    from dmid_nodes.plants.building.simulator import Building

PERIOD, SETTLING, HOURS = 120, 4 * HOUR, 66
FOR_EACH_FLAT, SAFE_SHARE = 2.5, 0.6
"""Of the connection, in kW. A heater with no control takes that share of it."""
LONGEST_RUN = 10**6


@dataclass(frozen=True)
class BuildingSettings(Settings):
    flats: int = argument(Purpose.PLANT, 6, "How many flats the building has", low=2, high=24)
    connection_kw: float = argument(
        Purpose.PLANT,
        0.0,
        "The most that the building may draw",
        default_text=f"{FOR_EACH_FLAT} for each flat",
    )

    @property
    def limit(self) -> float:
        return self.connection_kw or FOR_EACH_FLAT * self.flats


@dataclass(frozen=True)
class BuildingPlant(Plant[BuildingSettings]):
    kind = "building"
    settings_type = BuildingSettings
    takes = SIMULATOR_ARGUMENTS
    built_in: ClassVar = {"building": {}}
    keys = SETTLING_KEY
    device_types = (DeviceSetup,)
    tables: ClassVar = {"true_outputs.csv": ("outputs",), "true_inputs.csv": ("inputs",)}
    simulated = True

    def populate(self, listed: dict[Member, AgentSetup], given: Mapping[str, Any]) -> Population:
        size = BuildingSettings(
            **{it: given[it] for it in given.keys() & {"flats", "connection_kw"}}
        )
        safe = min(SAFE_SHARE * size.limit / size.flats, HEATER)
        heater = DeviceSetup("heater", {"kw": HEATER}, {"p": safe})
        meter = DeviceSetup("meter", {"import_kw": size.limit})
        devices: dict[Member, AgentSetup] = {
            heater.member(f"flat_{k + 1}"): heater for k in range(size.flats)
        }
        defaults = {
            "period": float(PERIOD),
            "settling": float(SETTLING),
            "duration": HOURS * HOUR // PERIOD,
            "max_probing": 0.4,
            "in_the_field": True,
        }
        return Population(self, devices | {meter.member("connection"): meter}, defaults)

    def check(self, settings: BuildingSettings, given: Mapping[str, Any]) -> None:
        if settings.control == "volt-var":
            raise InputError("control:=volt-var is for inverters.")
        if settings.duration > LONGEST_RUN:
            raise InputError(f"duration may be {LONGEST_RUN:,} samples for building.")

    def simulator(self, settings: BuildingSettings) -> Building:
        from dmid_nodes.plants.building.simulator import Building

        samples = settings.duration - settings.first_step
        flats = Flats(settings.flats, samples, settings.period, settings.seed)
        return Building(flats, settings.first_step, settings.seed)

    def study(self, results: Results) -> Study | None:
        from dmid_nodes.plants.building.study import BuildingStudy

        outputs, heat = map(results.table, self.tables)
        if outputs is None or heat is None:
            return None
        settings = results.settings
        assert isinstance(settings, BuildingSettings)
        return BuildingStudy(self.simulator(settings), results, settings.limit, outputs, heat)
