"""Fits the first part of the team's data again, and tries that model on the rest."""

from __future__ import annotations

from math import ceil
from typing import Any

import numpy as np

from dmid_nodes.errors import shortlist
from dmid_nodes.report.fits import output_panels
from dmid_nodes.report.page import BLUE, GREY, ORANGE, Page, plain
from dmid_nodes.report.results import Array, LastFit, Results, least_squares
from dmid_nodes.settings import Settings

HELD_SHARE = 0.2
FEWEST_HELD = 2
MOST_POINTS = 2000
RUNAWAY = 1e30


class HeldOut:
    def __init__(self, fit: LastFit, settings: Settings, first: int) -> None:
        self._fit, self._differences = fit, settings.features == "differences"
        inputs, outputs = fit.inputs, fit.outputs
        if settings.features == "centred":
            inputs, outputs = (
                it - it[:, :first].mean(1, keepdims=True) for it in (inputs, outputs)
            )
        model = least_squares(inputs[:, :first], outputs[:, :first], settings.ridge)
        self._measured = fit.outputs[:, first:] + fit.output_means[:, None]
        self._errors = outputs[:, first:] - model @ inputs[:, first:]
        self._free = (
            self._run_free(model, settings.lags, fit.ticks[first:]) if settings.lags else None
        )

    @staticmethod
    def of(results: Results) -> HeldOut | None:
        """None where some data are on other hosts, or too few."""
        if not (fit := results.last_fit):
            return None
        inputs, samples = fit.inputs.shape
        held = ceil(HELD_SHARE * samples)
        enough = held >= FEWEST_HELD and samples - held > inputs
        return HeldOut(fit, results.settings, samples - held) if enough else None

    def add_to_summary(self, summary: dict[str, Any]) -> None:
        """The agents can only estimate a free run. Here it is tried, and may overrule them."""
        if self._free is None:
            return
        scores, labels = self._scores(self._free), self._fit.labels
        summary["free_run"] = dict(zip(labels, scores.tolist(), strict=True))
        failed = np.flatnonzero((scores < 0) & (self._fit.explained > 0.9))
        if len(failed) and summary["quality"] == "good":
            summary["quality"] = "poor"
            summary["warnings"].append(
                f"Running free on held-out data, the model does worse than the mean for "
                f"{shortlist(labels[row] for row in failed)}: dynamics or an input are missing. "
                "Add the input, try more lags, or sample more slowly."
            )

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

    def _run_free(self, model: Array, lags: int, ticks: Array) -> Array:
        """Its errors: those of each step, fed back. After a gap it starts from measured values."""
        place = {name: column for column, name in enumerate(self._fit.input_labels)}
        past = [place[f"{name}[-{lag}]"] for lag in range(1, lags + 1) for name in self._fit.labels]
        feedback, errors = model[:, past], self._errors.T.copy()
        state = np.zeros(len(past))
        for error, follows in zip(errors, np.diff(ticks, prepend=ticks[0]) == 1, strict=True):
            state *= follows
            error[:] = np.clip(error + feedback @ state, -RUNAWAY, RUNAWAY)
            state = np.concatenate([error, state[: -len(error)]])
        return errors.T
