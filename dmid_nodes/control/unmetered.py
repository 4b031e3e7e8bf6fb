"""What a device may do while a flow that it moves has no meter that can be trusted."""

from __future__ import annotations

from math import inf

import numpy as np

from dmid_nodes.control.controller import TeamModel
from dmid_nodes.devices.device import Array, Device
from dmid_nodes.devices.meter import DRAWN

BEHIND = 0.05
"""A device that is not known to feed the grid needs this share of the team's effect on a flow."""


def cautious_bounds(
    device: Device, model: TeamModel, row: int, most_import: float | None, most_export: float | None
) -> Array | None:
    """Two rows: the least and the most of each input. None for a device that is not behind it.

    All that can export keep to one share of their ratings, which holds the limit with no load at
    all. Other loads are not known, so whatever can draw power takes no more than its fallback.
    """
    bounds = np.tile([[-inf], [inf]], len(device.inputs))
    supply, ripple = model.coupling.supply[row], model.coupling.ripple[row]
    for k, (it, effect) in enumerate(zip(device.inputs, model.block[row].tolist(), strict=True)):
        is_behind = abs(effect) * it.size > BEHIND * ripple
        if device._feeds_the_grid:
            is_behind = it.unit in ("MW", DRAWN)
        if not (effect and is_behind):
            continue
        exporting, importing = (1, 0) if effect > 0 else (0, 1)
        if most_export is not None and effect * it.range[exporting] > 0 and supply > most_export:
            bounds[exporting, k] = it.range[exporting] * most_export / supply
        if most_import is not None and effect * it.range[importing] < 0:
            bounds[importing, k] = it.fallback if isinstance(it.fallback, float | int) else 0.0
    return bounds if np.isfinite(bounds).any() else None
