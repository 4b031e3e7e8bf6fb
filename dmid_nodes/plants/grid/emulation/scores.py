"""What control has achieved on the emulated feeder, from its true values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from dmid_nodes.plants.grid.emulation.feeder import STEP, EmulatedFeeder, Moment
from dmid_nodes.plants.grid.optimum import optimum
from dmid_nodes.protocol.messages import Array

MOST_OPTIMA = 150
KWH = 1e3 * STEP / 3600
"""Of one MW for one step."""


def scores(feeder: EmulatedFeeder, learned_at: float | None) -> dict[str, Any]:
    """`learned_at` is the second of the day from which the team has had a model."""
    grid, moments = feeder.grid, feeder.moments[1:]
    rows = np.array([_row(feeder, it) for it in moments])
    seconds = np.array([grid.days.second(it.step) for it in moments])
    parts = {"whole_run": 0}
    if learned_at is not None and learned_at < seconds[-1]:
        parts["with_the_model"] = int(np.searchsorted(seconds, learned_at))
    return {
        "seconds": len(moments) * STEP,
        "learned_after": None if learned_at is None else learned_at - seconds[0],
        "trips": sum(it.der.trips for it in feeder.devices if it.der),
        "writes": {it.site.name: len(it.server.writes) for it in feeder.devices},
        "not_as_found": [it.site.name for it in feeder.devices if not it.is_as_found],
        **{name: _totals(feeder, moments[at:], rows[at:]) for name, at in parts.items()},
    }


def _row(feeder: EmulatedFeeder, moment: Moment) -> list[float]:
    grid, available = feeder.grid, feeder.grid.available(moment.step)
    free = grid.solve(moment.step, grid.uncontrolled(moment.step))
    lost = available.sum() - moment.powers[: len(available), 0].sum()
    return [*_beyond(feeder, moment.outputs), *_beyond(feeder, free), available.sum(), lost]


def _beyond(feeder: EmulatedFeeder, outputs: Array) -> tuple[float, float]:
    """In pu over all devices, and in MVA at the transformer."""
    rating = feeder.grid.flow.meters.size(0)
    return feeder.grid.excess(outputs[:-2]).sum(), max(np.hypot(*outputs[-2:]) - rating, 0)


def _totals(feeder: EmulatedFeeder, moments: Sequence[Moment], rows: Array) -> dict[str, float]:
    """The least curtailment is with the batteries' active power as it was."""
    violation, overload, free_violation, free_overload, available, lost = rows.sum(axis=0).tolist()
    count = min(MOST_OPTIMA, len(moments))
    picked = (moments[int((k + 0.5) * len(moments) / count)] for k in range(count))
    least = np.mean([optimum(feeder.grid, it.step, it.powers).curtailed for it in picked])
    return {
        "violation": STEP * violation,
        "violation_uncontrolled": STEP * free_violation,
        "overload_kvah": KWH * overload,
        "overload_kvah_uncontrolled": KWH * free_overload,
        "available_kwh": KWH * available,
        "curtailed_kwh": KWH * lost,
        "least_curtailed_kwh": KWH * float(least) * len(moments),
    }


def in_words(scores: dict[str, Any]) -> list[tuple[str, str]]:
    after, writes = scores["learned_after"], scores["writes"]
    learned = "no model" if after is None else f"a model after {after / 60:.0f} minutes"
    rows = [("Emulated feeder", f"{scores['seconds'] / 3600:.1f} hours, {learned}")]
    for name, key in (("With the model", "with_the_model"), ("Whole run", "whole_run")):
        if it := scores.get(key):
            voltage = "{violation:.2f} of {violation_uncontrolled:.1f} pu s of violation left"
            flow = "{overload_kvah:.2f} of {overload_kvah_uncontrolled:.1f} kVAh of overload"
            lost = "{curtailed_kwh:.1f} kWh curtailed, where the least is {least_curtailed_kwh:.1f}"
            rows += [(name, f"{voltage}, and {flow}".format(**it)), ("", lost.format(**it))]
    changed = ", ".join(scores["not_as_found"])
    return [
        *rows,
        ("Trips", str(scores["trips"])),
        ("Writes", ", ".join(f"{name} {count:,}" for name, count in writes.items())),
        ("Settings", f"NOT as found: {changed}" if changed else "all as they were found"),
    ]
