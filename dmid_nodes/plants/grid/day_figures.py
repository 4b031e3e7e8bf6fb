"""The figures of a feeder's loading, and of what its PV, batteries and cars did."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from dmid_nodes.devices.schedule import Steps, value_at
from dmid_nodes.report import faults
from dmid_nodes.report.page import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    YELLOW,
    Page,
    new_figure,
    plain,
)

if TYPE_CHECKING:
    from dmid_nodes.plants.grid.study import GridStudy

MOST_PANELS = 3
NEAR = 0.05
"""A limit is drawn if its flow comes within this share of its meter's size."""


class DayFigures:
    def __init__(self, study: GridStudy) -> None:
        self._study, self._grid, self._loading = study, study.grid, study.loading
        self._free = study.loading.uncontrolled
        self._hours = self._hour(np.arange(len(study.powers)))

    def _hour(self, steps: np.ndarray) -> np.ndarray:
        return self._grid.days.second(0) / 3600 + steps * self._grid.settings.period / 3600

    def _over_time(self, limit: Steps | float) -> np.ndarray:
        return np.array([value_at(limit, 3600 * it + 1e-6) for it in self._hours.tolist()])

    def add_to(self, page: Page) -> None:
        if len(self._free.steps) and (self._grid.records.shown or self._grid.flow.meters.sites):
            self._add_loading(page)
        if self._study.sharing.states.size:
            self._add_devices(page)

    def _add_loading(self, page: Page) -> None:
        grid, loading, guards = self._grid, self._loading, self._grid.flow.meters.guards
        meters = {it.branch: k for k, it in enumerate(guards)}
        worst = np.maximum(loading.highest, self._free.loadings.max(axis=0))
        calls = {
            k: loading.excess[:, it].max() > -NEAR * 1e3 * grid.flow.meters.size(it)
            for k, it in meters.items()
        }
        chosen = sorted({*grid.records.shown, *meters}, key=lambda k: (not calls.get(k), -worst[k]))
        chosen = [
            k
            for place, k in enumerate(chosen[:MOST_PANELS])
            if not place or calls.get(k) or worst[k] > 1
        ]
        figure = new_figure(0.6 + 2.4 * len(chosen))
        panels = figure.subplots(len(chosen), sharex=True, squeeze=False)[:, 0]
        for axes, branch in zip(panels, chosen, strict=True):
            self._draw_branch(axes, branch, meters.get(branch))
            faults.mark(axes, self._study.results.faults, 3600, self._hours[0])
        panels[-1].set(xlabel="hours since midnight")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
        caption = (
            "The elements nearest to their limits. Transformers count by kVA, lines by current."
        )
        page.figure(figure, "loading", "Loading", caption)

    def _draw_branch(self, axes: Axes, branch: int, meter: int | None) -> None:
        grid, loading, free = self._grid, self._loading, self._free
        own, meters = grid.flow.branches[branch], grid.flow.meters
        limits = {} if meter is None else meters.guards[meter].limits
        if branch in grid.records.shown and not limits.keys() & {"export_kw", "import_kw"}:
            values = 100 * loading.shown[:, grid.records.shown.index(branch)]
            without, label = 100 * free.loadings[:, branch], "loading (%)"
            room = 0 if meter is None else -100 / own.rated_kva * loading.excess[:, meter]
            lines = [np.full(len(values), 100) if meter is None else values + room]
            if meter is not None and "amps" in limits and not own.kva:
                lines = [100 * self._over_time(limits["amps"]) / own.amps]
        else:
            assert meter is not None
            row = sum(map(len, meters.names[:meter]))
            values, without = (1e3 * it[:, row] for it in (loading.flows, free.flows))
            label, signs = "exported (kW)", {"export_kw": [1], "import_kw": [-1], "kva": [1, -1]}
            lines = [
                sign * self._over_time(it) for k, it in limits.items() for sign in signs.get(k, ())
            ]
        axes.plot(self._hour(free.steps), without, color=GREY, lw=1, label="no control")
        axes.plot(self._hours, values, color=BLUE, lw=0.7, label="this run")
        for place, line in enumerate(lines):
            axes.plot(
                self._hours, line, color=ORANGE, ls="--", lw=1, label=None if place else "limit"
            )
        axes.set_title(plain(str(own)), loc="left")
        axes.set(ylabel=label)
        axes.margins(x=0.01)

    def _add_devices(self, page: Page) -> None:
        study, sites, count = self._study, self._grid.sites, len(self._grid.generators)
        groups = {
            ("PV", YELLOW): np.array([it.is_generator for it in sites]),
            ("batteries", GREEN): np.array([bool(it.storage) for it in sites]),
            ("chargers", PINK): np.array([bool(it.visit) for it in sites]),
        }
        states = {
            "charge (%)": (100, groups["batteries", GREEN]),
            "still needed (kWh)": (1, groups["chargers", PINK]),
        }
        states = {label: it for label, it in states.items() if it[1].any()}
        figure = new_figure(3.2 + 1.6 * len(states))
        top, *panels = figure.subplots(
            1 + len(states), sharex=True, height_ratios=[2] + [1] * len(states)
        )
        for (name, colour), own in groups.items():
            if own.any():
                top.plot(
                    self._hours,
                    1e3 * study.powers[:, own, 0].sum(axis=1),
                    color=colour,
                    lw=0.8,
                    label=name,
                )
                if len(self._free.steps):
                    without = 1e3 * self._free.powers[:, own, 0].sum(axis=1)
                    top.plot(self._hour(self._free.steps), without, color=colour, lw=1, ls=":")
        top.set(ylabel="produced (kW)")
        top.legend()
        for axes, (label, (scale, own)) in zip(panels, states.items(), strict=True):
            axes.set_prop_cycle(color=COLOURS)
            axes.plot(self._hours, scale * study.sharing.states[:, own[count:]], lw=1)
            axes.set(ylabel=label, ylim=(0, None))
        panels[-1].set(xlabel="hours since midnight")
        panels[-1].margins(x=0.01)
        page.figure(
            figure, "devices", "PV, batteries and cars", "Dotted lines show them with no control."
        )
