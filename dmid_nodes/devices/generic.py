"""A device that a scenario describes signal by signal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any

from dmid_nodes.devices.device import FROM_REFERENCE, Device, Input, Output

Signals = Sequence[Mapping[str, Any]]
GIVEN = "reference"
"""Stands for FROM_REFERENCE in JSON, which has no NaN."""


class Generic(Device):
    def __init__(self, inputs: Signals, outputs: Signals) -> None:
        """Each holds the fields of an Input or an Output. None is an open end of a range."""
        super().__init__(
            [Input(**_fields(it)) for it in inputs], [Output(**_fields(it)) for it in outputs]
        )


def _fields(signal: Mapping[str, Any]) -> dict[str, Any]:
    fields = dict(signal)
    for key in fields.keys() & {"range", "plausible"}:
        low, high = fields[key]
        fields[key] = (-inf if low is None else low, inf if high is None else high)
    if fields.get("target") == GIVEN:
        fields["target"] = FROM_REFERENCE
    return fields
