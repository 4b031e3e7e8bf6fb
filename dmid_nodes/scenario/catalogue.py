"""A set of kinds of plant, and what follows from it."""

from __future__ import annotations

from typing import Any

from dmid_nodes.files.folder import Folder, read_json
from dmid_nodes.scenario.plant import Plant
from dmid_nodes.settings import Argument


class Catalogue(dict[str, type[Plant[Any]]]):
    def __init__(self, *kinds: type[Plant[Any]]) -> None:
        super().__init__((it.kind, it) for it in kinds)

    @property
    def arguments(self) -> dict[str, Argument]:
        return {name: it for kind in self.values() for name, it in kind.arguments().items()}

    @property
    def built_in(self) -> dict[str, Plant[Any]]:
        return {name: kind(**it) for kind in self.values() for name, it in kind.built_in.items()}

    @property
    def tables(self) -> list[str]:
        return list(dict.fromkeys(name for kind in self.values() for name in kind.tables))

    def restore(self, folder: Folder) -> Plant[Any]:
        """The plant of the run that has been laid out there."""
        setup = read_json(folder.plant)
        return self[setup["kind"]].restore(setup["plant"])
