"""Where a SunSpec device is, and what its agent may do with it. It needs no optional package."""

from __future__ import annotations

import re
from dataclasses import dataclass

from dmid_nodes.drivers.sunspec.vendors import vendor_names
from dmid_nodes.errors import InputError, suggest

LEAST_BUDGET = 100
NEEDED = {"inverter": ("kva",), "battery": ("kva", "kwh"), "meter": ()}
"""By kind of device: the keys that it cannot do without."""


class DeviceError(InputError):
    """What went wrong, in words that follow the device's name: 'refuses the connection.'"""


class NotSunSpecError(DeviceError):
    """It answers, but is not what its agent needs. Waiting will not mend that."""


@dataclass(frozen=True)
class Access:
    """The keys under `sunspec` in a scenario."""

    host: str
    """The device's name or address."""
    port: int = 502
    """Its Modbus TCP port."""
    unit: int = 1
    """Its Modbus unit."""
    volts: float | None = None
    """What 1 pu is from a phase to neutral. By default, the device's nominal voltage, or 230."""
    write: bool = False
    """Whether the agent may command it."""
    budget: int = 6000
    """The most write requests in any 24 hours, and at least 100."""
    timeout: float = 3.0
    """Seconds for a connection, and for each answer."""
    vendor: str = ""
    """Whose profile applies. By default, that of the manufacturer which the device names."""
    reversed: bool = False
    """For a meter that is mounted the wrong way round."""

    def __post_init__(self) -> None:
        if not re.fullmatch(
            r"[\w-]+(\.[\w-]+)*\.?|[0-9a-fA-F.]*:[0-9a-fA-F.]*:[\w:.%]*", self.host
        ):
            raise InputError(
                f"host is one name or address, with no port and no scheme, not '{self.host}'."
            )
        for key, low, high in (("port", 1, 65535), ("unit", 0, 255), ("timeout", 0.05, 60)):
            if not low <= getattr(self, key) <= high:
                raise InputError(f"{key} must be from {low} to {high}, not {getattr(self, key)}.")
        if self.volts is not None and self.volts < 50:
            raise InputError("volts is the nominal voltage from a phase to neutral, like 230.")
        if self.budget < LEAST_BUDGET:
            raise InputError(f"budget is the most writes in a day, and at least {LEAST_BUDGET}.")
        if self.vendor and self.vendor.casefold() not in vendor_names():
            raise InputError(
                f"there is no profile for '{self.vendor}'. {suggest(self.vendor, vendor_names())}"
            )

    @staticmethod
    def parse(address: str, unit: int) -> Access:
        """From HOST:PORT. An IPv6 address stands in brackets."""
        found = re.fullmatch(r"(?:\[(.+)\]|([^:]+))(?::([0-9]{1,5}))?", address.strip())
        if not found:
            raise InputError(f"'{address}' is not of the form HOST:PORT.")
        return Access(found[1] or found[2], int(found[3] or Access.port), unit)

    @property
    def server(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        return f"{self.server} (unit {self.unit})"
