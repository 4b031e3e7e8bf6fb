"""What a process knows of its run: the arguments, and the files that `prepare` laid out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dmid_nodes.errors import InputError, suggest
from dmid_nodes.files.folder import Folder, read_json
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.scenario.plant import Plant
from dmid_nodes.settings import Settings, absolute_namespace, parse_arguments
from dmid_nodes.team import Team

PARAMETERS = Settings.arguments() | KINDS.arguments


@dataclass(frozen=True)
class Setup:
    settings: Settings
    team: Team
    plant: Plant[Any]

    @staticmethod
    def of(settings: Settings) -> Setup:
        folder = Folder(Path(settings.out))
        return Setup(settings, Team.from_json(read_json(folder.team)), KINDS.restore(folder))

    @staticmethod
    def from_parameters(texts: Mapping[str, str]) -> Setup:
        folder = Folder(Path(texts.get("out", "")))
        if not texts.get("out") or not folder.team.exists():
            raise InputError("Nodes are started by dmid run or ros2 launch, which lay out `out`.")
        for name in texts.keys() - PARAMETERS.keys():
            raise InputError(f"Unknown parameter '{name}'. {suggest(name, KINDS.arguments)}")
        settings_type = KINDS.restore(folder).settings_type
        # A scenario that lists its edges has a graph which is none of the choices.
        values = parse_arguments({k: it for k, it in texts.items() if k != "graph"}, PARAMETERS)
        values |= {"graph": texts.get("graph", "")}
        values["namespace"] = absolute_namespace(values.get("namespace", ""))
        for name in values.keys() - settings_type.arguments().keys():
            raise InputError(f"The parameter {name} means nothing for this plant.")
        return Setup.of(settings_type(**values))
