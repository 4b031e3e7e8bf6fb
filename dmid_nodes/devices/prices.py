"""What the devices of a grid give up first. A curtailed kW of PV has the price 1."""

from __future__ import annotations

from typing import Literal

Objective = Literal["paper", "energy", "fair"]
REACTIVE_COST = 0.025
"""Of reactive power at the whole rating. It only settles ties."""


def price_scale(objective: Objective) -> float:
    """The paper's cost has the price 6 for each MW curtailed, so it is this at about 3 kW."""
    return 0.02 if objective == "paper" else 1.0
