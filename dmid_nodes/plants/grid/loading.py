"""Scores for a feeder's transformers and lines, and for the limits that it protects."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from math import ceil, inf
from typing import Any, NamedTuple

import numpy as np

from dmid_nodes.devices.schedule import values_of
from dmid_nodes.errors import shortlist
from dmid_nodes.plants.grid.branches import Branch
from dmid_nodes.plants.grid.setup import Guard
from dmid_nodes.plants.grid.simulator import Grid
from dmid_nodes.report.results import Array, Results

# The day with no control is worked out at this many times, or a tenth where that is slow.
FREE_TIMES = 288
# A protected limit counts as held unless a minute is beyond it by this share of its meter's size,
# or a quarter of an hour by that share.
A_MINUTE, A_QUARTER = 0.1, 0.01
# A run starts with no control, which has this many samples to take over.
TAKING_OVER = 20


class Uncontrolled(NamedTuple):
    """Each device does what its owner wants. The arrays have a row for each of the `steps`."""

    steps: Array
    powers: Array
    loadings: Array
    flows: Array
    voltage_excess: Array
    """For each point, the mean."""


def means_over(values: Array, samples: float) -> Array:
    """Of each stretch of that many rows."""
    count = min(max(round(samples), 1), len(values))
    sums = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)
    return (sums[count:] - sums[:-count]) / count


def _holds_the_rating(guard: Guard, branch: Branch) -> bool:
    key, rated = branch.rating
    return max(values_of(guard.limits.get(key, inf))) <= rated * (1 + 1e-9)


class Loading:
    def __init__(self, results: Results, grid: Grid, samples: int) -> None:
        self._grid, self._samples, flow = grid, samples, grid.flow
        self._first_taps = flow.taps()
        shown, flows = (results.table(it) for it in ("loading.csv", "flows.csv"))
        self.shown, flows = (
            np.zeros((samples, 0)) if it is None else it[:samples] for it in (shown, flows)
        )
        self.flows, self.excess = np.split(flows, [flows.shape[1] - len(flow.meters.sites)], axis=1)
        totals = results.plant_record["totals"]
        self.highest, self.overloads = (
            np.array(totals.get(key, ()), float) for key in ("loading", "overload_kvah")
        )
        """Of each branch."""
        if not results.plant_record["closed"]:
            own = self.shown[:, : len(grid.records.shown)]
            self.highest, self.overloads = np.zeros((2, len(flow.branches)))
            self.highest[grid.records.shown] = own.max(axis=0)
            self.overloads[grid.records.shown] = self._hours * (own - 1).clip(0).sum(axis=0)
            self.overloads = self.overloads * np.nan_to_num(flow.branches.rated_kva, posinf=0)

    @property
    def _hours(self) -> float:
        return self._grid.settings.period / 3600

    @cached_property
    def uncontrolled(self) -> Uncontrolled:
        grid, flow, count = self._grid, self._grid.flow, len(self._grid.generators)
        stride = ceil(self._samples / (FREE_TIMES if flow.is_quick else FREE_TIMES / 30))
        flexible, rows = grid.new_flexible(), []
        flow.set_taps(self._first_taps)
        for first in range(0, self._samples, stride):
            length = min(stride, self._samples - first)
            step, second = first + length // 2, grid.days.second(first)
            powers, seconds = grid.uncontrolled(step), length * grid.settings.period
            for k, it in enumerate(flexible, count):
                powers[k] = it.run(it.aim(None, grid.days.second(step)), second, seconds)
            if flow.regulate(powers, grid.situation(step), None) is not None:
                at, excess = flow.terminals(), grid.excess(flow.everywhere())
                rows.append(
                    (step, powers, flow.branches.loadings(at), flow.meters.outputs(at), excess)
                )
        *each, excess = map(np.array, zip(*rows, strict=True)) if rows else [np.zeros((0, 0))] * 5
        return Uncontrolled._make(
            [*each, excess.mean(axis=0) if rows else np.zeros(len(flow.points))]
        )

    def scores(self) -> dict[str, Any]:
        if not self.shown.size and not self.excess.size:
            return {}
        grid, free, meters = self._grid, self.uncontrolled.loadings, self._grid.flow.meters
        worst = grid.flow.branches[int(self.highest.argmax())]
        free_overload = grid.records.overloads(free).sum(axis=1).mean() if len(free) else np.nan
        beyond = self._hours * self.excess.clip(0).sum(axis=0)
        return {
            "loading_max": float(self.highest.max()),
            "loading_max_minute": float(self._means(self.shown, 60).max(initial=0)),
            "most_loaded": str(worst),
            "overload_kvah": float(self.overloads.sum()),
            "loading_max_uncontrolled": float(free.max(initial=0)),
            "overload_kvah_uncontrolled": float(free_overload * self._samples * self._hours),
            "beyond_limit_kvah": dict(
                zip((it.name for it in meters.sites), beyond.tolist(), strict=True)
            ),
        }

    def in_words(self, scores: Mapping[str, Any]) -> dict[str, str]:
        if "loading_max" not in scores:
            return {}
        text = f"at most {scores['loading_max']:.0%}, in {scores['most_loaded']}"
        if scores["overload_kvah"] or scores["overload_kvah_uncontrolled"]:
            text += (
                f"; {scores['overload_kvah']:.1f} kVAh over the ratings. With no control: "
                f"{scores['loading_max_uncontrolled']:.0%} and "
                f"{scores['overload_kvah_uncontrolled']:.1f} kVAh."
            )
        rows = {"Loading": text}
        if beyond := scores["beyond_limit_kvah"]:
            worst = sorted(beyond, key=beyond.get, reverse=True)
            rows["Beyond the protected limits"] = shortlist(
                (f"{it} {beyond[it]:.1f} kVAh" for it in worst), 4
            )
        return rows

    def warnings(self) -> list[str]:
        """Where a meter holds the rating, the moment that control takes to answer is no fault."""
        branches, meters, texts = self._grid.flow.branches, self._grid.flow.meters, []
        is_controlled = self._grid.settings.control not in ("none", "volt-var")
        late = self.excess[min(TAKING_OVER, len(self.excess) // 2) * is_controlled :]
        minutes, quarters = (self._means(late, it).max(axis=0, initial=0) for it in (60, 900))
        for k, guard in enumerate(meters.guards):
            size, whole = 1e3 * meters.size(k), self._hours * self.excess[:, k].clip(0).sum()
            if minutes[k] > A_MINUTE * size or quarters[k] > A_QUARTER * size * is_controlled:
                texts.append(
                    f"The limit of {branches[guard.branch]} is passed by up to {minutes[k]:.1f} "
                    f"kVA for a minute, and by {whole:.1f} kVAh in all."
                )
        held = {it.branch for it in meters.guards if _holds_the_rating(it, branches[it.branch])}
        held = held if is_controlled else set()
        over = [
            k for k in np.argsort(-self.highest).tolist() if self.highest[k] > 1 and k not in held
        ]
        if over:
            each = (
                f"{branches[k]} ({self.highest[k]:.0%}, {self.overloads[k]:.1f} kVAh over)"
                for k in over
            )
            remedy = " The key protect has the team hold a rating."
            is_unwatched = set(over) - {it.branch for it in meters.guards}
            texts.append(
                f"Loaded above the rating: {shortlist(each, 4)}.{remedy * bool(is_unwatched)}"
            )
        return texts

    def _means(self, values: Array, seconds: float) -> Array:
        return means_over(values, seconds / self._grid.settings.period)
