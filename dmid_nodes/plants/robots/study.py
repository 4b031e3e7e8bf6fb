"""Scores for the robot team."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dmid_nodes.plants.robots.sheet import Sheet
from dmid_nodes.report.faults import Faults, mark
from dmid_nodes.report.page import BLUE, Page
from dmid_nodes.report.results import Array
from dmid_nodes.report.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RobotStudy(Study):
    columns: ClassVar = {"shape_error": "{:.1e}"}

    def __init__(self, sheet: Sheet, markers: Array, moves: Array, faults: Faults) -> None:
        self._sheet, self._faults = sheet, faults
        self._moves = moves.reshape(len(moves), -1, 2)
        self.outputs, target = np.split(markers, 2, axis=1)
        self.errors = np.sqrt(2 * np.mean((self.outputs - target) ** 2, axis=1))
        """The root mean square distance of the markers from their targets, in m."""

    def scores(self) -> dict[str, float | None]:
        return {"shape_error_start": float(self.errors[0]), "shape_error": float(self.errors[-1])}

    def in_words(self, scores: Mapping[str, Any]) -> dict[str, str]:
        start, end = 1e3 * scores["shape_error_start"], 1e3 * scores["shape_error"]
        return {"Shape error": f"{start:.1f} mm to {end:.2f} mm"}

    def draw_outcome(self, axes: Axes) -> None:
        axes.semilogy(
            self._sheet.period * np.arange(len(self.errors)), 1e3 * self.errors, color=BLUE
        )
        axes.set(xlabel="seconds", ylabel="shape error (mm)")
        mark(axes, self._faults, 1)

    def add_to(self, page: Page) -> None:
        from dmid_nodes.plants.robots.pictures import Pictures

        Pictures(self._sheet, self._moves, self.draw_outcome).add_to(page)
