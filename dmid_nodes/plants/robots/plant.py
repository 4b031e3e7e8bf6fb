"""`kind: robots`: a team on the rim of a simulated sheet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from dmid_nodes.graph import Graph
from dmid_nodes.plants.robots.tracker import Tracker
from dmid_nodes.report.results import Results
from dmid_nodes.report.study import Study
from dmid_nodes.scenario.plant import Device, Plant, Population
from dmid_nodes.settings import CONTROL_ARGUMENTS, Purpose, Settings, argument
from dmid_nodes.team import Member

if TYPE_CHECKING:
    from dmid_nodes.plants.robots.sheet import Sheet


@dataclass(frozen=True)
class RobotSettings(Settings):
    robots: int = argument(Purpose.PLANT, 4, "How many robots hold the sheet", low=3, high=24)


@dataclass(frozen=True)
class RobotPlant(Plant[RobotSettings]):
    kind = "robots"
    settings_type = RobotSettings
    takes = (*CONTROL_ARGUMENTS, "noise", "pace")
    built_in: ClassVar = {"robots": {}}
    device_types = (Tracker,)
    tables: ClassVar = {"markers.csv": ("outputs", "reference"), "robots.csv": ("inputs",)}
    simulated = True

    def populate(self, listed: dict[Member, Device], given: Mapping[str, Any]) -> Population:
        from dmid_nodes.plants.robots.sheet import MARKERS_EACH, REACH

        count = given.get("robots", RobotSettings.robots)
        outputs = tuple(f"{axis}{k + 1}" for k in range(MARKERS_EACH) for axis in "xy")
        members = (Member(f"robot_{k + 1}", ("dx", "dy"), outputs) for k in range(count))
        devices = dict.fromkeys(members, Tracker(REACH))
        return Population(self, {**devices}, {"duration": 300}, Graph.shaped("ring", count))

    def simulator(self, settings: RobotSettings) -> Sheet:
        from dmid_nodes.plants.robots.sheet import Sheet

        return Sheet(settings.robots, settings.seed)

    def study(self, results: Results) -> Study | None:
        from dmid_nodes.plants.robots.study import RobotStudy

        markers, moves = map(results.table, self.tables)
        if markers is None or moves is None:
            return None
        assert isinstance(results.settings, RobotSettings)
        return RobotStudy(self.simulator(results.settings), markers, moves)
