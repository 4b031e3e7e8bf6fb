"""The figures of a feeder's report."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from dmid_nodes.errors import InputError
from dmid_nodes.plants.grid.day_figures import DayFigures
from dmid_nodes.report import faults
from dmid_nodes.report.fits import MOST_TICKS, add_matrices
from dmid_nodes.report.page import BLUE, GREEN, GREY, ORANGE, PINK, Page, new_figure, plain

if TYPE_CHECKING:
    from dmid_nodes.plants.grid.study import GridStudy

# A voltage between two phases has the colour of the one that leads.
_PHASES = {
    "a": "a",
    "ab": "a",
    "ba": "a",
    "b": "b",
    "bc": "b",
    "cb": "b",
    "c": "c",
    "ca": "c",
    "ac": "c",
}
_COLOURS = {"": BLUE, "a": BLUE, "b": GREEN, "c": PINK}
_MARKERS = {
    "battery": ("s", GREEN, 11),
    "inverter": ("^", ORANGE, 8),
    "charger": ("v", PINK, 6),
    "meter": ("o", BLUE, 6),
}


class Figures:
    def __init__(self, study: GridStudy) -> None:
        self._study, self._results, self._grid = study, study.results, study.grid
        self._settings = study.grid.settings
        self._minutes = self._settings.period / 60
        """In one sample."""

    def draw_voltages(self, axes: Axes) -> None:
        study, settings = self._study, self._settings
        minutes = np.arange(len(study.voltages)) * self._minutes
        axes.fill_between(minutes, *study.extremes.T, color="#e8e8e8", lw=0, label="all buses")
        phases = [phase for site in self._grid.flow.sites for phase in site.phases]
        shades = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(phases)))
        for shade, row in zip(shades, np.argsort(study.voltages[0]), strict=True):
            phase = phases[row]
            colour = _COLOURS[_PHASES[phase]] if phase else shade
            label = phase.upper() if phases.index(phase) == row else ""
            axes.plot(minutes, study.voltages[:, row], color=colour, lw=0.7, label=label or None)
        self._draw_limits(axes)
        if settings.event_time:
            axes.axvline(settings.event_time / 60, color=GREY, ls=":")
        axes.set(xlabel="minutes", ylabel="voltage (pu)")
        axes.margins(x=0.01)
        faults.mark(axes, self._results.faults, 60)

    def _draw_limits(self, axes: Axes) -> None:
        axes.axhline(self._settings.v_max, color=ORANGE, ls="--", lw=1.2)
        if self._study.extremes.min() < self._settings.v_min + 0.03:
            axes.axhline(self._settings.v_min, color=ORANGE, ls="--", lw=1.2)

    def _add_buses(self, page: Page) -> None:
        study, points = self._study, self._grid.flow.points
        figure = new_figure(3.0)
        axes = figure.subplots()
        buses = {bus: k for k, bus in enumerate(dict.fromkeys(it.bus for it in points))}
        groups = np.array([_PHASES.get(it.phase, "") for it in points])
        for shift, group in enumerate(np.unique(groups).tolist()):
            own = np.flatnonzero(groups == group).tolist()
            places = [buses[points[k].bus] + 0.25 * shift for k in own]
            label = "/".join(sorted({points[k].phase.upper() for k in own}))
            spans = study.lowest[own] - 2e-4, study.highest[own] + 2e-4
            axes.vlines(places, *spans, color=_COLOURS[group], label=label)
        self._draw_limits(axes)
        axes.set(xlabel="bus", ylabel="voltage (pu)")
        if len(buses) <= MOST_TICKS:
            axes.set_xticks(range(len(buses)), list(map(plain, buses)), rotation=90, fontsize=7)
        if groups[0]:
            figure.legend(loc="outside upper right", ncols=3)
        page.figure(figure, "buses", "All buses", "The range of each voltage over the run.")

    def add_to(self, page: Page) -> None:
        settings = self._settings
        self._add_feeder(page)
        DayFigures(self._study).add_to(page)
        figure = new_figure(3.4)
        self.draw_voltages(figure.subplots())
        figure.legend(loc="outside upper right", ncols=7)
        caption = f"Each agent's bus from {settings.start}, against the limits (dashed). "
        caption += self._grid.days.sources
        page.figure(figure, "voltages", "Voltages", caption)
        self._add_buses(page)
        if self._grid.generators:
            self._add_energy(page)
        page.heading("Who gave up what")
        page.table(self._study.sharing.table(self._study.sharing.scores()))
        if self._study.model_errors:
            self._add_model(page)

    def _add_energy(self, page: Page) -> None:
        figure = new_figure(3.0)
        course, agents = figure.subplots(1, 2, width_ratios=(3, 2))
        course.plot(
            np.arange(len(self._study.powers)) * self._minutes,
            1e3 * self._study.curtailed.sum(axis=1),
            color=BLUE,
            lw=0.7,
            label="this run",
        )
        course.plot(
            self._study.optima[0] * self._minutes,
            1e3 * self._study.optima[1],
            ".",
            color=ORANGE,
            label="least possible",
        )
        course.set(xlabel="minutes", ylabel="curtailed (kW)", ylim=(0, None))
        course.legend()
        faults.mark(course, self._results.faults, 60)
        lost, names = self._study.curtailed.sum(axis=0), [it.name for it in self._grid.generators]
        agents.bar(range(len(names)), 100 * lost / (lost.sum() or 1), color=BLUE)
        agents.set(ylabel="share of the loss (%)")
        if len(names) <= MOST_TICKS:
            agents.set_xticks(range(len(names)), list(map(plain, names)), rotation=90, fontsize=7)
        caption = "The least possible holds the agents' limits, knowing the AC power flow."
        page.figure(figure, "energy", "Curtailment", caption)

    def _add_feeder(self, page: Page) -> None:
        team = self._results.team
        wires, sources, agents = self._study.feeder.drawing(self._grid.flow.sites)
        figure = new_figure(4.4)
        axes = figure.subplots()
        axes.add_collection(
            LineCollection(list(wires), colors="#c4c4c4", linewidths=3, label="feeder")
        )
        links = [agents[list(edge)] for edge in team.graph.edges]
        axes.add_collection(
            LineCollection(links, color=BLUE, lw=0.8, ls="--", label="communication")
        )
        axes.plot(*sources.T, "ks", label="substation")
        kinds = np.array([it.kind for it in self._grid.flow.sites])
        for kind, (marker, colour, size) in _MARKERS.items():
            if kind in kinds:
                axes.plot(*agents[kinds == kind].T, marker, color=colour, ms=size, label=kind)
        names: dict[tuple[float, float], list[str]] = {}
        for name, (x, y) in zip(team.names, agents.tolist(), strict=True):
            names.setdefault((x, y), []).append(plain(name.removeprefix("bus_")))
        for place, own in names.items() if len(agents) <= MOST_TICKS else ():
            axes.annotate("\n".join(own), place, (5, 5), textcoords="offset points", fontsize=8)
        axes.set_axis_off()
        figure.legend(loc="outside lower center", ncols=7)
        page.figure(figure, "feeder", "The feeder", "Agents talk along the dashed links alone.")

    def _add_model(self, page: Page) -> None:
        last = max(self._study.model_errors)
        model = self._results.model_at(last)
        assert model is not None
        truth = self._study.truth(last)
        origin = "Known" if self._settings.control == "known" else "Identified"
        models = {origin: model}
        with suppress(InputError):
            models["LinDistFlow"] = self._grid.nominal_model()
        matrices = {
            f"{name}: {self._study.error(it, truth):.1%} off": it for name, it in models.items()
        }
        matrices["AC Jacobian"] = truth
        caption = "Each output by each agent's p and q in turn, for each MW and Mvar, at the end."
        add_matrices(page, self._results, matrices, caption)

        figure = new_figure(2.4)
        axes = figure.subplots()
        steps, errors = np.array(list(self._study.model_errors.items())).T
        axes.semilogy(steps * self._minutes, errors, ".-", color=BLUE)
        axes.set(xlabel="minutes", ylabel="relative error")
        caption = "The model in use, against the AC Jacobian at that moment."
        page.figure(figure, "model_error", "The model over time", caption)
