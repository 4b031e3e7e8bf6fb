"""Scores and figures for a feeder."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from math import ceil
from pathlib import Path
from typing import Any, ClassVar

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from dmid_nodes.plants.grid.optimum import least_curtailment
from dmid_nodes.plants.grid.setup import SKIES
from dmid_nodes.plants.grid.simulator import Grid
from dmid_nodes.protocol.stepper import PlantError
from dmid_nodes.report.fits import MOST_TICKS, add_matrices
from dmid_nodes.report.page import BLUE, GREY, ORANGE, Page, new_figure, plain
from dmid_nodes.report.results import Array, Results, relative_error
from dmid_nodes.report.study import Study

SCORED_TIMES = 37
SECONDS_AN_OPTIMUM, MOST_OPTIMA = 40, 120


class GridStudy(Study):
    columns: ClassVar = {
        "sensitivity_error": "{:.1%}",
        "violation": "{:.2f}",
        "v_max": "{:.4f}",
        "curtailed_kwh": "{:.1f}",
        "least_curtailed_kwh": "{:.1f}",
        "reactive_kvarh": "{:.1f}",
        "largest_loss": "{:.1%}",
    }
    draws_model = True

    def __init__(self, results: Results, grid: Grid, voltages: Array, powers: Array) -> None:
        self._results, self.grid, self._settings = results, grid, grid.settings
        self.outputs = self.voltages = voltages[: len(powers)]
        inputs, self.available = np.split(powers[: len(voltages)], [2 * voltages.shape[1]], axis=1)
        self.powers = inputs.reshape(len(inputs), -1, 2)

    @cached_property
    def model_errors(self) -> dict[int, float]:
        """At some seconds, the error of the model then in use against the AC Jacobian then."""
        errors = {}
        for step in np.linspace(0, len(self.powers) - 1, SCORED_TIMES).astype(int).tolist():
            if (model := self._results.model_at(step)) is not None:
                with suppress(PlantError):
                    truth = self.grid.jacobian(step, self.powers[step])
                    errors[step] = relative_error(model, truth)
        return errors

    @cached_property
    def least(self) -> tuple[Array, Array]:
        """Some seconds, and the least possible curtailment at each, in MW."""
        seconds, agents = self.powers.shape[:2]
        most = max(MOST_OPTIMA // max(agents // 20, 1) ** 2, 3)
        count = min(ceil(seconds / SECONDS_AN_OPTIMUM), most)
        steps = ((np.arange(count) + 0.5) * seconds / count).astype(int)
        values = np.full(count, np.nan)
        for place, step in enumerate(steps.tolist()):
            with suppress(PlantError):
                values[place] = least_curtailment(self.grid, step, self.powers[step])
        return steps, values

    @property
    def curtailed(self) -> Array:
        """In MW: seconds by agents."""
        return self.available - self.powers[:, :, 0]

    def scores(self) -> dict[str, Any]:
        lost, available = self.curtailed.sum(axis=0), self.available.sum(axis=0)
        shares = lost / np.where(available > 0, available, 1)
        over, under = self.voltages - self._settings.v_max, self._settings.v_min - self.voltages
        return {
            "violation": float(np.maximum(over, under).clip(0).sum()),
            "v_max": float(self.voltages.max()),
            "v_min": float(self.voltages.min()),
            "curtailed_kwh": float(lost.sum() / 3.6),
            "available_kwh": float(available.sum() / 3.6),
            "least_curtailed_kwh": float(self.least[1].mean() * len(self.powers) / 3.6),
            "reactive_kvarh": float(np.abs(self.powers[:, :, 1]).sum() / 3.6),
            "curtailed_kwh_by_agent": dict(
                zip(self._results.team.names, (lost / 3.6).tolist(), strict=True)
            ),
            "largest_loss": float(shares.max()),
            "sensitivity_error": self.model_errors.get(len(self.powers) - 1),
        }

    def in_words(self, scores: Mapping[str, Any]) -> dict[str, str]:
        error = scores["sensitivity_error"]
        return {
            **({} if error is None else {"Against the AC Jacobian": f"{error:.1%}"}),
            "Violation": f"{scores['violation']:.2f} pu s, highest {scores['v_max']:.4f} pu",
            "Curtailed": f"{scores['curtailed_kwh']:.1f} of {scores['available_kwh']:.1f} kWh; "
            f"the least possible is {scores['least_curtailed_kwh']:.1f}. One agent loses "
            f"{scores['largest_loss']:.1%} of its own.",
            "Reactive energy": f"{scores['reactive_kvarh']:.1f} kvarh",
        }

    def draw_outcome(self, axes: Axes) -> None:
        voltages, settings = self.voltages, self._settings
        minutes = np.arange(len(voltages)) / 60
        shades = mpl.colormaps["viridis"](np.linspace(0, 0.9, voltages.shape[1]))
        for shade, bus in zip(shades, np.argsort(voltages[0]), strict=True):
            axes.plot(minutes, voltages[:, bus], color=shade, lw=0.7)
        axes.axhline(settings.v_max, color=ORANGE, ls="--", lw=1.2)
        if voltages.min() < settings.v_min + 0.03:
            axes.axhline(settings.v_min, color=ORANGE, ls="--", lw=1.2)
        if settings.event_time:
            axes.axvline(settings.event_time / 60, color=GREY, ls=":")
        axes.set(xlabel="minutes", ylabel="voltage (pu)")
        axes.margins(x=0.01)

    def add_to(self, page: Page) -> None:
        settings = self._settings
        self._add_feeder(page)
        figure = new_figure(3.4)
        self.draw_outcome(figure.subplots())
        sky, load = settings.irradiance, settings.load
        caption = (
            f"Each agent's bus from {settings.start}, against the limits (dashed). "
            f"Irradiance: {f'synthetic, {sky}' if sky in SKIES else Path(sky).name}. "
            f"Load: {Path(load).name}."
        )
        page.figure(figure, "voltages", "Voltages", caption)
        self._add_energy(page)
        if self.model_errors:
            self._add_model(page)

    def _add_energy(self, page: Page) -> None:
        figure = new_figure(3.0)
        course, agents = figure.subplots(1, 2, width_ratios=(3, 2))
        course.plot(
            np.arange(len(self.powers)) / 60,
            1e3 * self.curtailed.sum(axis=1),
            color=BLUE,
            lw=0.7,
            label="this run",
        )
        course.plot(
            self.least[0] / 60, 1e3 * self.least[1], ".", color=ORANGE, label="least possible"
        )
        course.set(xlabel="minutes", ylabel="curtailed (kW)", ylim=(0, None))
        course.legend()
        lost, names = self.curtailed.sum(axis=0), self._results.team.names
        agents.bar(range(len(names)), 100 * lost / (lost.sum() or 1), color=BLUE)
        agents.set(ylabel="share of the loss (%)")
        if len(names) <= MOST_TICKS:
            agents.set_xticks(range(len(names)), list(map(plain, names)), rotation=90, fontsize=7)
        caption = "The least possible holds the agents' voltages, knowing the AC power flow."
        page.figure(figure, "energy", "Curtailment", caption)

    def _add_feeder(self, page: Page) -> None:
        team, (wires, sources, agents) = self._results.team, self.grid.flow.drawing()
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
        axes.plot(*agents.T, "^", color=ORANGE, ms=8, label="PV agent")
        for name, place in (
            zip(team.names, agents, strict=True) if len(agents) <= MOST_TICKS else ()
        ):
            label = plain(name.removeprefix("bus_"))
            axes.annotate(label, place, (5, 5), textcoords="offset points", fontsize=8)
        axes.set_axis_off()
        figure.legend(loc="outside lower center", ncols=4)
        page.figure(figure, "feeder", "The feeder", "Agents talk along the dashed links alone.")

    def _add_model(self, page: Page) -> None:
        last = max(self.model_errors)
        model, nominal = self._results.model_at(last), self.grid.nominal_model()
        assert model is not None
        truth = self.grid.jacobian(last, self.powers[last])
        origin = "Known" if self._settings.control == "known" else "Identified"
        matrices = {
            f"{origin}: {relative_error(model, truth):.1%} off": model,
            f"LinDistFlow: {relative_error(nominal, truth):.1%} off": nominal,
            "AC Jacobian": truth,
        }
        caption = "dv/dp and dv/dq of each agent in turn, in pu/MW and pu/Mvar, at the run's end."
        add_matrices(page, self._results, matrices, caption)

        figure = new_figure(2.4)
        axes = figure.subplots()
        steps, errors = np.array(list(self.model_errors.items())).T
        axes.semilogy(steps / 60, errors, ".-", color=BLUE)
        axes.set(xlabel="minutes", ylabel="relative error")
        caption = "The model in use, against the AC Jacobian at that moment."
        page.figure(figure, "model_error", "The model over time", caption)
