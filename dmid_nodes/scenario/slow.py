"""Refuses what does not go with `settling`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any

from dmid_nodes.errors import InputError
from dmid_nodes.identification.filters import LONGEST_SETTLING
from dmid_nodes.settings import Settings
from dmid_nodes.team import Member

MOST_OUTPUTS = 64
"""The sum for the tuning grows with their square."""


def check_slow(
    settings: Settings, given: Mapping[str, Any], members: Sequence[Member], *, controlled: bool
) -> None:
    for name in ("lags", "ridge", "features"):
        if given.get(name):
            raise InputError(f"settling chooses the form of the model, so drop {name}.")
    if not controlled:
        return
    if settings.control in ("online", "volt-var"):
        raise InputError(
            f"control:={settings.control} does not go with settling. A slow plant is learned once, "
            "and again when you call relearn."
        )
    if settings.settling < settings.period:
        raise InputError(
            "settling is less than one period. Both are in seconds. For a plant that answers at "
            "once, leave settling out."
        )
    if settings.settling > LONGEST_SETTLING * settings.period:
        raise InputError(
            f"settling is more than {LONGEST_SETTLING:,.0f} samples. Under plant, set period to "
            f"about {ceil(settings.settling / 100):,} s."
        )
    if (outputs := sum(len(it.outputs) for it in members)) > MOST_OUTPUTS:
        raise InputError(f"A slow plant may have {MOST_OUTPUTS} outputs, and this has {outputs}.")
