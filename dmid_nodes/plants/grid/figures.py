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
MOST_SECONDS_IN_MINUTES = 4 * 3600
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
        is_long = len(study.voltages) * self._settings.period > MOST_SECONDS_IN_MINUTES
        self._unit, self._label = (3600, "hours since midnight") if is_long else (60, "minutes")
        self._start = study.grid.days.second(0) / 3600 if is_long else 0.0

    def _times(self, steps: np.ndarray) -> np.ndarray:
        return self._start + steps * self._settings.period / self._unit

    def _mark_faults(self, axes: Axes) -> None:
        faults.mark(axes, self._results.faults, self._unit, self._start)

    def draw_voltages(self, axes: Axes) -> None:
        study, settings = self._study, self._settings
        times = self._times(np.arange(len(study.voltages)))
        axes.fill_between(times, *study.extremes.T, color="#e8e8e8", lw=0, label="all buses")
        phases = [phase for site in self._grid.flow.sites for phase in site.phases]
        shades = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(phases)))
        for shade, row in zip(shades, np.argsort(study.voltages[0]), strict=True):
            phase = phases[row]
            colour = _COLOURS[_PHASES[phase]] if phase else shade
            label = phase.upper() if phases.index(phase) == row else ""
            axes.plot(times, study.voltages[:, row], color=colour, lw=0.7, label=label or None)
        self._draw_limits(axes)
        if settings.event_time:
            axes.axvline(self._start + settings.event_time / self._unit, color=GREY, ls=":")
        axes.set(xlabel=self._label, ylabel="voltage (pu)")
        axes.margins(x=0.01)
        self._mark_faults(axes)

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
        self._add_feeder(page)
        sections = [self._add_voltages, DayFigures(self._study).add_to]
        for add in reversed(sections) if self._grid.flow.meters.sites else sections:
            add(page)
        if self._grid.generators:
            self._add_energy(page)
        page.heading("Who gave up what")
        page.table(self._study.sharing.table(self._study.sharing.scores()))
        if self._study.model_errors:
            self._add_model(page)

    def _add_voltages(self, page: Page) -> None:
        figure = new_figure(3.4)
        self.draw_voltages(figure.subplots())
        figure.legend(loc="outside upper right", ncols=7)
        caption = f"At each agent, from {self._settings.start} on. Dashed lines are the limits. "
        page.figure(figure, "voltages", "Voltages", caption + self._grid.days.sources)
        self._add_buses(page)

    def _add_energy(self, page: Page) -> None:
        figure = new_figure(3.0)
        course, agents = figure.subplots(1, 2, width_ratios=(3, 2))
        course.plot(
            self._times(np.arange(len(self._study.powers))),
            1e3 * self._study.curtailed.sum(axis=1),
            color=BLUE,
            lw=0.7,
            label="this run",
        )
        course.plot(
            self._times(self._study.optima[0]),
            1e3 * self._study.optima[1],
            ".",
            color=ORANGE,
            label="least possible",
        )
        course.set(xlabel=self._label, ylabel="curtailed (kW)", ylim=(0, None))
        course.legend()
        self._mark_faults(course)
        lost, names = self._study.curtailed.sum(axis=0), [it.name for it in self._grid.generators]
        agents.bar(range(len(names)), 100 * lost / (lost.sum() or 1), color=BLUE)
        agents.set(ylabel="share of the loss (%)")
        if len(names) <= MOST_TICKS:
            agents.set_xticks(range(len(names)), list(map(plain, names)), rotation=90, fontsize=7)
        caption = "The least that would hold the limits is found afterwards, by AC power flow."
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
        caption = "At the end of the run, per MW and Mvar. The columns are each agent's p and q."
        add_matrices(page, self._results, matrices, caption)

        figure = new_figure(2.4)
        axes = figure.subplots()
        steps, errors = np.array(list(self._study.model_errors.items())).T
        axes.plot(self._times(steps), 100 * errors, ".-", color=BLUE)
        axes.set(xlabel=self._label, ylabel="error (%)", ylim=(0, None))
        caption = "The model in use, against the AC Jacobian at that moment."
        page.figure(figure, "model_error", "The model over time", caption)
