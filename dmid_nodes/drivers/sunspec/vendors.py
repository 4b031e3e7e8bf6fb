"""The differences between vendors, which vendors.yaml holds as data."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import yaml


@dataclass(frozen=True)
class Vendor:
    name: str
    rewrites_enable: bool = False
    """A new value takes effect only when the enable flag is written again. Others forbid that."""
    writes_single_registers: bool = False
    """It refuses Modbus function 16, and takes function 6."""
    has_timers: bool = True
    """False where it has no reversion timers, whatever its registers say."""
    hides_its_limit: bool = False
    """With no limit in force, it reads as an enabled limit of 0%."""
    floor: float = 0.01
    """The lowest limit, as a share of the rated power. At 0% some inverters shut down."""
    meter_counts_export: bool = False
    """Most meters count imported power as positive."""


@cache
def _profiles() -> dict[str, Vendor]:
    table = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_bytes())
    return {name: Vendor(name, **keys) for name, keys in table.items()}


def vendor_names() -> list[str]:
    return list(_profiles())


def vendor_of(manufacturer: str) -> Vendor:
    words = re.findall("[a-z]+", manufacturer.casefold())
    return _profiles()[next((it for it in words if it in _profiles()), "generic")]
