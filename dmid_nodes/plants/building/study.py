"""The building's comfort and power, beside those of thermostats and of fixed caps."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dmid_nodes.plants.building.flats import HOUR
from dmid_nodes.plants.building.peers import Course, Judge
from dmid_nodes.plants.building.simulator import Building
from dmid_nodes.report.fits import output_panels
from dmid_nodes.report.page import BLUE, GREEN, GREY, ORANGE, Page, new_figure
from dmid_nodes.report.results import Array, Results
from dmid_nodes.report.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# By the ending of their scores' names.
_NAMES = {"": "this run", "_thermostats": "thermostats", "_fixed_caps": "the best fixed caps"}
_LOOKS: dict[str, dict[str, Any]] = {
    "_thermostats": {"color": GREY, "lw": 0.7},
    "_fixed_caps": {"color": ORANGE, "lw": 0.9},
    "": {"color": BLUE, "lw": 1.1},
}


class BuildingStudy(Study):
    columns: ClassVar = {"peak_kw": "{:.1f}", "discomfort_kh": "{:.2f}", "heating_kwh": "{:.0f}"}

    def __init__(
        self, building: Building, results: Results, limit: float, outputs: Array, heat: Array
    ) -> None:
        self.outputs, self._limit = outputs, limit
        self._building, self._results = building, results
        self.judge = judge = Judge(building.flats, -results.settings.first_step, len(outputs))
        own = Course(outputs[:, : building.flats.count], heat[: len(outputs)])
        # The caps may pass the limit by as much as this run does.
        peak = limit if results.settings.control == "none" else max(limit, judge.drawn(own).max())
        peers = judge.under_thermostats(), judge.under_caps(judge.best_caps(peak))
        self.courses = dict(zip(_NAMES, (own, *peers), strict=True))

    def true_responses(self, samples: int) -> Array:
        return self._building.step_responses(samples)

    def secrets(self, agent: int) -> dict[str, Array]:
        lowest = self.judge.lowest
        return {"habits": lowest[:, agent]} if agent < lowest.shape[1] else {}

    def scores(self) -> dict[str, Any]:
        scores, hours = {"connection_kw": self._limit}, self._building.flats.period / HOUR
        for ending, course in self.courses.items():
            scores[f"peak_kw{ending}"] = float(self.judge.drawn(course).max())
            scores[f"discomfort_kh{ending}"] = float(self.judge.shortfall(course).sum())
            scores[f"heating_kwh{ending}"] = float(course.heat.sum() * hours)
        return scores

    def in_words(self, scores: Mapping[str, Any]) -> dict[str, str]:
        def beside_its_peers(key: str, form: str) -> str:
            own, *peers = (form.format(scores[key + ending]) for ending in _NAMES)
            return f"{own}; {peers[0]} with thermostats, {peers[1]} with the best fixed caps"

        return {
            f"Peak, of {self._limit:g} kW allowed": beside_its_peers("peak_kw", "{:.1f} kW"),
            "Too cold, for each flat": beside_its_peers("discomfort_kh", "{:.1f} K h"),
            "Heating": beside_its_peers("heating_kwh", "{:.0f} kWh"),
        }

    def draw_outcome(self, axes: Axes) -> None:
        for ending, look in _LOOKS.items():
            drawn = self.judge.drawn(self.courses[ending])
            axes.plot(self.judge.hours, drawn, label=_NAMES[ending], **look)
        axes.axhline(self._limit, ls="--", color=GREEN, lw=1, label="limit")
        axes.set(ylabel="kW drawn")
        self._show_the_time(axes)

    def add_to(self, page: Page) -> None:
        figure, flats = new_figure(4.4), self._building.flats
        power, weather = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        self.draw_outcome(power)
        figure.legend(loc="outside upper right", ncols=4)
        weather.plot(
            self.judge.hours, np.interp(self.judge.hours, flats.hours, flats.outdoors), color=GREY
        )
        weather.set(ylabel="outdoors (°C)", xlabel="time of day")
        caption = "Means over a quarter of an hour. In the grey part the team is learning."
        page.figure(figure, "power", "Power at the connection", caption)

        figure, panels = output_panels(flats.count)
        for flat, axes in enumerate(panels):
            axes.plot(
                self.judge.hours,
                self.judge.lowest[:, flat],
                "--",
                color=GREEN,
                lw=0.8,
                label="lowest wanted",
            )
            for ending in ("_fixed_caps", ""):
                air = self.courses[ending].air[:, flat]
                axes.plot(self.judge.hours, air, label=_NAMES[ending], **_LOOKS[ending])
            axes.set_title(f"{self._results.team.names[flat]} (°C)")
            self._show_the_time(axes)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
        caption = (
            "These come from the simulator. No agent sees another flat's temperature or wishes."
        )
        page.figure(figure, "comfort", "Comfort", caption)

    def _show_the_time(self, axes: Axes) -> None:
        hours, learned = self.judge.hours, self._results.learned_after
        end = hours[-1] if learned is None else hours[0] + learned / HOUR
        axes.axvspan(hours[0], end, color=GREY, alpha=0.15, lw=0)
        every = 12 * (1 + int(hours[-1] - hours[0]) // 96)
        ticks = np.arange(every * np.ceil(hours[0] / every), hours[-1], every)
        axes.set_xticks(ticks, [f"{it % 24:02.0f}:00" for it in ticks])
