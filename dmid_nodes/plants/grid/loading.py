"""Scores for a feeder's transformers and lines, and for the limits that it protects."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from math import ceil, inf
from typing import Any, NamedTuple

import numpy as np

from dmid_nodes.devices.schedule import value_at, values_of
from dmid_nodes.errors import shortlist
from dmid_nodes.plants.grid.branches import Branch
from dmid_nodes.plants.grid.setup import Guard
from dmid_nodes.plants.grid.simulator import Grid
from dmid_nodes.report.results import Array, Results

# The day with no control is worked out at this many times, or a thirtieth where that is slow.
FREE_TIMES = 288
# A protected limit counts as held unless a minute is beyond it by this share of its meter's size,
# or a quarter of an hour by that share.
A_MINUTE, A_QUARTER = 0.1, 0.01
# Control has this many samples to answer the start of a run, and a limit that steps down.
TAKING_OVER = 20
# A transformer's worst phase is named once it is this much above both the whole and the rating.
UNEVEN = 0.1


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
        self._in_a_phase: list[float] = totals.get("phase_loading", [])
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
            "beyond_limit_kvah": float(beyond.sum()) if meters.sites else None,
            "beyond_limit_kvah_by_agent": dict(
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
        if beyond := scores["beyond_limit_kvah_by_agent"]:
            worst = sorted(beyond, key=beyond.get, reverse=True)
            rows["Beyond the protected limits"] = shortlist(
                (f"{it} {beyond[it]:.1f} kVAh" for it in worst), 4
            )
        return rows

    def warnings(self) -> list[str]:
        is_controlled = self._grid.settings.control not in ("none", "volt-var")
        return [*self._passed_limits(is_controlled), *self._overloaded(is_controlled)]

    def _passed_limits(self, is_controlled: bool) -> Iterator[str]:
        grid, meters = self._grid, self._grid.flow.meters
        seconds = [grid.days.second(it) for it in range(len(self.excess))]
        for k, guard in enumerate(meters.guards):
            excess, size = self.excess[:, k].copy(), 1e3 * meters.size(k)
            whole = self._hours * excess.clip(0).sum()
            schedules = (it for it in guard.limits.values() if isinstance(it, list))
            falls = [np.diff([value_at(it, second) for second in seconds]) < 0 for it in schedules]
            for first in (0, *np.flatnonzero(np.any(falls, axis=0))) if is_controlled else ():
                excess[first : first + min(TAKING_OVER, len(excess) // 2)] = 0
            minute, quarter = (self._means(excess, it).max() for it in (60, 900))
            if minute > A_MINUTE * size or quarter > A_QUARTER * size * is_controlled:
                unit = "kW" if guard.limits.keys() & {"export_kw", "import_kw"} else "kVA"
                yield (
                    f"The limit of {grid.flow.branches[guard.branch]} is passed by up to "
                    f"{minute:.1f} {unit} for a minute, and by {whole:.1f} {unit}h in all."
                )

    def _overloaded(self, is_controlled: bool) -> Iterator[str]:
        """Where a meter holds the rating, the moment that control takes to answer is no fault."""
        branches, highest = self._grid.flow.branches, self.highest
        guards = {it.branch: it for it in self._grid.flow.meters.guards}
        held = [
            k for k, it in guards.items() if is_controlled and _holds_the_rating(it, branches[k])
        ]
        if over := [k for k in np.argsort(-highest).tolist() if highest[k] > 1 and k not in held]:
            each = (
                f"{branches[k]} ({highest[k]:.0%}, {self.overloads[k]:.1f} kVAh over)" for k in over
            )
            remedy = " The key protect has the team hold a rating." * bool(over - guards.keys())
            yield f"Loaded above the rating: {shortlist(each, 4)}.{remedy}"
        if uneven := [
            f"{branches[k]} ({it:.0%})"
            for k, it in enumerate(self._in_a_phase)
            if it > max(highest[k], 1) + UNEVEN and not (k in guards and "amps" in guards[k].limits)
        ]:
            yield (
                f"One phase carries more than its third of the rating in {shortlist(uneven, 4)}. "
                "Under protect, amps holds each phase."
            )

    def _means(self, values: Array, seconds: float) -> Array:
        return means_over(values, seconds / self._grid.settings.period)
