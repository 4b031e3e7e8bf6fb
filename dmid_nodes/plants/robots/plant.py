"""`kind: robots`: a team on the rim of a simulated sheet."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from dmid_nodes.devices.generic import GIVEN
from dmid_nodes.errors import InputError
from dmid_nodes.files.document import Entry
from dmid_nodes.graph import Graph
from dmid_nodes.plants.conditions import ConditionSettings
from dmid_nodes.plants.robots.conditions import RobotConditions
from dmid_nodes.report.results import Results
from dmid_nodes.report.study import Study
from dmid_nodes.runtime.device_setup import DeviceSetup
from dmid_nodes.scenario.plant import PERIOD_KEY, AgentSetup, Plant, Population
from dmid_nodes.settings import SIMULATOR_ARGUMENTS, Purpose, argument
from dmid_nodes.team import Member

if TYPE_CHECKING:
    from dmid_nodes.plants.robots.sheet import Sheet

MARKER_CHECKS = {"plausible": [-3, 3], "jump": 0.025}
"""In m."""


@dataclass(frozen=True)
class RobotSettings(ConditionSettings):
    robots: int = argument(Purpose.PLANT, 4, "How many robots hold the sheet", low=3, high=24)


@dataclass(frozen=True)
class RobotPlant(Plant[RobotSettings]):
    kind = "robots"
    settings_type = RobotSettings
    takes = SIMULATOR_ARGUMENTS
    built_in: ClassVar = {"robots": {}}
    keys = PERIOD_KEY
    device_types = (DeviceSetup,)
    tables: ClassVar = {"markers.csv": ("outputs", "reference"), "robots.csv": ("inputs",)}
    simulated = True

    conditions: RobotConditions = field(default_factory=RobotConditions)
    """For conditions:=field."""

    @classmethod
    def restore(cls, fields: dict[str, Any]) -> Self:
        return cls(RobotConditions(**fields["conditions"]))

    def read_argument(self, name: str, entry: Entry) -> tuple[Self, str] | None:
        if name != "conditions":
            return None
        return replace(self, conditions=RobotConditions.read(entry)), "field"

    def populate(self, listed: dict[Member, AgentSetup], given: Mapping[str, Any]) -> Population:
        from dmid_nodes.plants.robots.sheet import MARKERS_EACH, REACH

        count = given.get("robots", RobotSettings.robots)
        signals = {
            "inputs": [{"name": it, "range": [-REACH, REACH], "unit": "m"} for it in ("dx", "dy")],
            "outputs": [
                {"name": f"{axis}{k + 1}", "target": GIVEN, "unit": "m", **MARKER_CHECKS}
                for k in range(MARKERS_EACH)
                for axis in "xy"
            ],
        }
        gripper = DeviceSetup("gripper", signals)
        devices = {gripper.member(f"robot_{k + 1}"): gripper for k in range(count)}
        in_the_field = given.get("conditions") == "field"
        defaults = {"duration": 900 if in_the_field else 300, "in_the_field": in_the_field}
        return Population(self, {**devices}, defaults, Graph.shaped("ring", count), is_a_study=True)

    def controller(self, settings: RobotSettings) -> str:
        is_as_published = settings.robots == RobotSettings.robots and not settings.in_the_field
        return "sheet" if is_as_published and settings.period == 1 else settings.controller

    def check(self, settings: RobotSettings, given: Mapping[str, Any]) -> None:
        if settings.control == "volt-var":
            raise InputError("control:=volt-var is for inverters.")

    def faults(self, settings: RobotSettings) -> Sequence[Mapping[str, Any]]:
        return self.conditions.faults if settings.conditions == "field" else ()

    def simulator(self, settings: RobotSettings) -> Sheet:
        from dmid_nodes.plants.robots.sheet import Sheet

        conditions = self.conditions if settings.in_the_field else None
        return Sheet(settings.robots, settings.seed, conditions, settings.period)

    def study(self, results: Results) -> Study | None:
        from dmid_nodes.plants.robots.study import RobotStudy

        markers, moves = map(results.table, self.tables)
        if markers is None or moves is None:
            return None
        assert isinstance(results.settings, RobotSettings)
        return RobotStudy(self.simulator(results.settings), markers, moves, results.faults)
