"""Whether a team has enough samples for a fit, and not too many."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dmid_nodes.errors import InputError
from dmid_nodes.identification.features import Features
from dmid_nodes.identification.share import require_reasonable
from dmid_nodes.settings import Settings
from dmid_nodes.team import Team

MAX_MESSAGE_VALUES = 2**25


class FitSize(NamedTuple):
    samples: int = 0
    message_values: int = 0
    """About how many values the longest message holds."""


def require_samples(
    team: Team, settings: Settings, ticks: np.ndarray, where: str, *, too_many_matters: bool = True
) -> FitSize:
    """`ticks` rise by one from a sample to the next."""
    features = Features(settings.features, settings.lags)
    inputs = sum(len(it.rows_in_a_fit(settings)) for it in team.members)
    samples = len(features.usable(ticks, spacing=1))
    needed = features.needed(inputs, settings.ridge)
    if samples < needed:
        raise InputError(
            f"{where}: too few samples. {inputs} inputs need at least {needed}, not {samples}."
        )
    rows = len(team.output_labels) + (inputs if settings.method == "masked" else 0)
    lighter = (
        ", or method:=accelerated, which is less private" if settings.method == "masked" else ""
    )
    columns = samples + (inputs if settings.ridge else 0)
    if too_many_matters:
        require_reasonable(inputs, columns, settings.lags)
    if too_many_matters and rows * columns > MAX_MESSAGE_VALUES:
        raise InputError(
            f"{where}: {samples:,} samples of {rows} signals make a message of more than the "
            f"limit of {MAX_MESSAGE_VALUES:,} values. Use fewer samples{lighter}."
        )
    return FitSize(samples, rows * columns)
