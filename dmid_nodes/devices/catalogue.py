"""Every device that a scenario can name."""

from dmid_nodes.devices.battery import Battery
from dmid_nodes.devices.charger import Charger
from dmid_nodes.devices.device import Device
from dmid_nodes.devices.generic import Generic
from dmid_nodes.devices.gripper import Gripper
from dmid_nodes.devices.heater import Heater
from dmid_nodes.devices.inverter import Inverter
from dmid_nodes.devices.meter import Meter
from dmid_nodes.plugins import Plugins

DEVICES = Plugins(
    "dmid_nodes.devices",
    Device,
    {
        "inverter": Inverter,
        "meter": Meter,
        "battery": Battery,
        "charger": Charger,
        "heater": Heater,
    },
)
DESCRIBED = {"generic": Generic, "gripper": Gripper}
"""A scenario lists their signals, in place of naming them."""


def device_type(name: str) -> type[Device]:
    return DESCRIBED.get(name) or DEVICES[name]
