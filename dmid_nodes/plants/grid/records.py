"""What a feeder's simulation keeps of each step: rows for its tables, and totals."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np

from dmid_nodes.plants.grid.branches import Terminals
from dmid_nodes.plants.grid.flow import Flow
from dmid_nodes.plants.grid.setup import GridSettings
from dmid_nodes.protocol.messages import Array

TABLES = ("voltages.csv", "powers.csv", "feeder.csv", "loading.csv", "flows.csv", "energy.csv")
MOST_LINES = 200
"""With more, loading.csv has only the protected ones, and the highest of the others."""
OTHER_LINES = "other lines"


def voltage_excess(voltages: Array, settings: GridSettings) -> Array:
    return np.fmax(np.maximum(voltages - settings.v_max, settings.v_min - voltages), 0)


class Records:
    def __init__(self, flow: Flow, settings: GridSettings) -> None:
        self._flow, self._settings, branches = flow, settings, flow.branches
        rated = [k for k, it in enumerate(branches) if it.rated_kva < inf]
        watched = {it.branch for it in flow.meters.guards}
        has_room = sum(branches[k].kind == "line" for k in rated) <= MOST_LINES
        self.shown = [k for k in rated if has_room or k in watched or branches[k].kind != "line"]
        """The branches that have a column in loading.csv."""
        self._others = sorted(set(rated) - set(self.shown))
        self._ratings = np.nan_to_num(branches.rated_kva, posinf=0)
        self._lowest, self._highest = np.full((2, len(flow.points)), np.nan)
        self._violations = np.zeros(len(flow.points))
        self._loadings, self._overloads, self._in_a_phase = np.zeros((3, len(branches)))
        self.rows: dict[str, Array] = {}
        """By table, for the last step."""

    def columns(self) -> dict[str, list[str]]:
        flow, sites, meters = self._flow, self._flow.sites, self._flow.meters
        tables = (
            [it.name + f"/v{x}" * (len(it.phases) > 1) for it in sites for x in it.phases],
            [f"{it.name}/{x}" for it in sites if it.rating for x in "pq"]
            + [f"{it.name}/p_available" for it in sites if it.is_generator],
            ["lowest", "highest", *flow.tap_names],
            [flow.branches[k].name for k in self.shown] + [OTHER_LINES] * bool(self._others),
            [
                f"{it.name}/{x}"
                for it, own in zip(meters.sites, meters.names, strict=True)
                for x in own
            ]
            + [f"{it.name}/excess_kva" for it in meters.sites],
            [
                f"{it.name}/{'charge' if it.storage else 'needed_kwh'}"
                for it in sites
                if it.storage or it.visit
            ],
        )
        return dict(zip(TABLES, tables, strict=True))

    def note(
        self,
        voltages: Array,
        powers: Array,
        flows: Array,
        states: Sequence[float],
        at: Terminals,
        loadings: Array,
    ) -> None:
        flow, period = self._flow, self._settings.period
        everywhere = flow.everywhere()
        np.fmin(self._lowest, everywhere, out=self._lowest)
        np.fmax(self._highest, everywhere, out=self._highest)
        self._violations += period * voltage_excess(everywhere, self._settings)
        np.maximum(self._loadings, loadings, out=self._loadings)
        if at.powers.shape[2] > 1:
            np.maximum(self._in_a_phase, flow.branches.phase_loadings(at), out=self._in_a_phase)
        self._overloads += period / 3600 * self.overloads(loadings)
        extremes = np.fmin.reduce(everywhere), np.fmax.reduce(everywhere)
        shown = loadings[self.shown]
        shown = np.append(shown, loadings[self._others].max()) if self._others else shown
        rows = voltages, powers, np.append(extremes, flow.taps()), shown, flows, np.array(states)
        self.rows = dict(zip(TABLES, rows, strict=True))

    def overloads(self, loadings: Array) -> Array:
        """In kVA."""
        return np.maximum(loadings - 1, 0) * self._ratings

    def totals(self) -> dict[str, Any]:
        kept = {"lowest": self._lowest, "highest": self._highest, "violation": self._violations}
        kept |= {"loading": self._loadings, "overload_kvah": self._overloads}
        kept["phase_loading"] = self._in_a_phase
        return {"buses": list(map(str, self._flow.points))} | {
            k: it.tolist() for k, it in kept.items()
        }
