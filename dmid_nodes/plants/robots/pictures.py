"""The robot team's animation and figures."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image

from dmid_nodes.files.folder import replacing
from dmid_nodes.plants.robots.sheet import Sheet
from dmid_nodes.report.page import BLUE, GREEN, ORANGE, Page, new_figure
from dmid_nodes.report.results import Array

FRAMES = 24
FRAME_MS, PAUSE_MS = 120, 1200


class Pictures:
    def __init__(self, sheet: Sheet, moves: Array, draw_outcome: Callable[[Axes], None]) -> None:
        self._sheet, self._moves, self.draw_outcome = sheet, moves, draw_outcome

    def add_to(self, page: Page) -> None:
        # Most of the motion comes early, so the frames thin out.
        steps = np.unique(np.geomspace(1, len(self._moves), FRAMES).astype(int) - 1)
        frames = [self._frame(step) for step in steps]
        path = page.folder.figures / "robots.gif"
        durations = [PAUSE_MS if step in (0, steps[-1]) else FRAME_MS for step in steps]
        with replacing(path) as file:
            frames[0].save(
                file, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0
            )
        caption = "Robots (squares) move the markers (dots) into their targets (rings)."
        page.picture(path, "The sheet", caption)

        figure = new_figure(3.2)
        before, after, errors = figure.subplots(1, 3)
        self._draw_sheet(before, 0)
        self._draw_sheet(after, steps[-1])
        self.draw_outcome(errors)
        caption = "The error is the root mean square distance of the markers from their targets."
        page.figure(figure, "shape", "Shape error", caption)

    def _frame(self, step: int) -> Image.Image:
        figure = Figure(figsize=(4.6, 4.6))
        self._draw_sheet(figure.add_axes((0, 0, 1, 0.92)), step)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB")

    def _draw_sheet(self, axes: Axes, step: int) -> None:
        sheet = self._sheet
        points = sheet.settle(self._moves[step])
        axes.add_collection(LineCollection(list(points[sheet.springs]), color="#bbbbbb", lw=0.7))
        axes.plot(*sheet.target.reshape(-1, 2).T, "o", color=GREEN, mfc="none", ms=10)
        axes.plot(*points[sheet.markers].reshape(-1, 2).T, "o", color=ORANGE, ms=5)
        axes.plot(*points[sheet.grips].T, "s", color=BLUE, ms=10)
        axes.set(xlim=(-1.45, 1.45), ylim=(-1.45, 1.45), aspect="equal", title=f"t = {step} s")
        axes.set_axis_off()
