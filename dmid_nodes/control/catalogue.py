"""Every controller that a run can have."""

from dmid_nodes.control.controller import Controller
from dmid_nodes.control.primal_dual import PrimalDual
from dmid_nodes.control.studies import PaperController, SheetController
from dmid_nodes.plugins import Plugins

CONTROLLERS: Plugins[Controller] = Plugins(
    "dmid_nodes.controllers",
    Controller,  # type: ignore[type-abstract]
    {"primal-dual": PrimalDual},
)
OF_THE_STUDIES: dict[str, type[Controller]] = {"paper": PaperController, "sheet": SheetController}
"""Each suits one built-in study alone, so a scenario cannot name it."""


def controller_type(name: str) -> type[Controller]:
    return OF_THE_STUDIES.get(name) or CONTROLLERS[name]
