"""The report's section on the last part of the team's data, under a fit to the rest."""

from __future__ import annotations

from math import ceil

import numpy as np

from dmid_nodes.identification.central_check import HELD_SHARE, LastPart
from dmid_nodes.report.fits import output_panels
from dmid_nodes.report.page import BLUE, GREY, ORANGE, Page, plain
from dmid_nodes.report.results import Array, LastFit

MOST_POINTS = 2000


class HeldOut:
    def __init__(self, fit: LastFit, part: LastPart) -> None:
        self._fit, self._differences = fit, fit.table.features.kind == "differences"
        self._measured = fit.outputs[:, part.first :] + fit.output_means[:, None]
        self._errors, self._free = part.errors, part.free_errors

    @staticmethod
    def of(fit: LastFit) -> HeldOut | None:
        """None where the samples are too few."""
        return HeldOut(fit, part) if (part := fit.table.last_part) else None

    def scores(self) -> dict[str, dict[str, float]]:
        """For summary.json."""
        if self._free is None:
            return {}
        scores = self._scores(self._free).tolist()
        return {"free_run": dict(zip(self._fit.labels, scores, strict=True))}

    def add_to(self, page: Page) -> None:
        figure, panels = output_panels(len(self._measured))
        shown = slice(None, None, ceil(self._errors.shape[1] / MOST_POINTS))
        times = np.arange(self._errors.shape[1])[shown]
        scores = self._scores(self._errors if self._free is None else self._free)
        for row, axes in enumerate(panels):
            measured = self._measured[row, shown]
            axes.plot(times, measured, ".", color=GREY, ms=4, label="measured")
            axes.plot(
                times, measured - self._errors[row, shown], color=ORANGE, lw=0.9, label="predicted"
            )
            if self._free is not None:
                low, high = axes.get_ylim()
                free = (measured - self._free[row, shown]).clip(2 * low - high, 2 * high - low)
                axes.plot(times, free, color=BLUE, lw=1.2, label="running free")
            axes.set_title(f"{plain(self._fit.labels[row])}: R² = {scores[row]:.4g}")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
        caption = f"The last {HELD_SHARE:.0%} of the samples, under a fit to the rest."
        caption += " These are steps between samples." if self._differences else ""
        caption += "" if self._free is None else " R² is that of the free run."
        page.figure(figure, "held_out", "Held-out predictions", caption)

    def _scores(self, errors: Array) -> Array:
        """Against each output's variance over the whole fit."""
        variance = self._fit.outputs.var(axis=1)
        return 1 - np.mean(errors**2, axis=1) / np.where(variance > 0, variance, np.nan)
