"""Every kind of plant. A new one is a folder, and a name here."""

from dmid_nodes.plants.building.plant import BuildingPlant
from dmid_nodes.plants.external.plant import ExternalPlant
from dmid_nodes.plants.grid.plant import GridPlant
from dmid_nodes.plants.logs.plant import LogPlant
from dmid_nodes.plants.logs.small import LinearPlant
from dmid_nodes.plants.robots.plant import RobotPlant
from dmid_nodes.plants.statespace.plant import StateSpacePlant
from dmid_nodes.scenario.catalogue import Catalogue

KINDS = Catalogue(
    LinearPlant, LogPlant, GridPlant, RobotPlant, BuildingPlant, StateSpacePlant, ExternalPlant
)
