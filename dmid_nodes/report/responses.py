"""The report's section on a slow plant's step responses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from dmid_nodes.files.model_facts import load_facts
from dmid_nodes.report.fits import output_panels
from dmid_nodes.report.page import COLOURS, GREY, Page, plain
from dmid_nodes.report.results import Array, Results
from dmid_nodes.report.study import Study

HORIZONS = 2
"""That the figure shows, unless the settling time is longer."""
ROOM = 0.3


class StepResponses:
    """Of the agents on this host, to steps of the sizes by which the team weighs its inputs."""

    def __init__(self, results: Results, study: Study | None, *, is_live: bool = True) -> None:
        self._results, self._study = results, study
        self._first = int(is_live)
        paths = map(results.folder.model, results.team.names)
        facts = [load_facts(it) if it.exists() else None for it in paths]
        found = {k: (it, own) for k, it in enumerate(facts) if it and (own := it.responses)}
        self.are_learned = bool(found) and all(it.quality for it, _ in found.values())
        if not self.are_learned:
            return
        self._responses = [own for _, own in found.values()]
        first = next(iter(found.values()))[0]
        self._about, self._period = first.step_responses or {}, first.sample_time or 1.0
        self._sizes = np.concatenate(
            [(it.step_responses or {})["sizes"] for it, _ in found.values()]
        )
        owners = np.repeat(range(len(facts)), [len(it) for it in results.input_names])
        self._columns = np.flatnonzero(np.isin(owners, list(found)))
        self._horizon = round(self._about["horizon"] / self._period)

    def scores(self) -> dict[str, Any]:
        """For summary.json. The true error is measured as the stated uncertainty is."""
        scores = {it: self._about[it] for it in ("horizon", "known_for", "settled_uncertainty")}
        steps, _, truth = self._steps(self._horizon)
        if truth is not None:
            errors, sizes = (np.nansum(it**2, axis=(1, 2)) for it in (steps - truth, truth))
            counted = np.isin(self._results.team.output_labels, self._about["judged"]) & (sizes > 0)
            if counted.any():
                scores["error"] = float(np.sqrt(np.mean(errors[counted] / sizes[counted])))
        return {"step_responses": scores}

    def _steps(self, samples: int) -> tuple[Array, Array, Array | None]:
        """With their standard errors, and the truth where there is a simulator."""
        sizes = self._sizes[:, None]
        steps = np.hstack([it.steps(samples) for it in self._responses]) * sizes
        errors = np.hstack([it.errors(samples) for it in self._responses]) * sizes
        truth = self._study.true_responses(samples) if self._study else None
        return steps, errors, None if truth is None else truth[:, self._columns] * sizes

    def add_to(self, page: Page) -> None:
        samples = max(HORIZONS * self._horizon, round(self._responses[0].bank.settling))
        sizes = np.where(self._sizes > 0, self._sizes, 1)[:, None]
        steps, errors, truth = (it if it is None else it / sizes for it in self._steps(samples))
        assert steps is not None and errors is not None
        outputs, inputs = self._results.team.output_labels, self._results.input_labels
        rows = [outputs.index(it) for it in self._about["judged"]]
        times, (figure, panels) = (
            self._period * (self._first + np.arange(samples)),
            output_panels(len(rows)),
        )
        for row, axes in zip(rows, panels, strict=False):
            for k, column in enumerate(self._columns):
                colour, step, band = (*COLOURS, GREY)[k % 6], steps[row, k], 2 * errors[row, k]
                axes.plot(times, step, color=colour, lw=1.1, label=plain(inputs[column]))
                axes.fill_between(times, step - band, step + band, color=colour, alpha=0.15, lw=0)
                if truth is not None:
                    axes.plot(times, truth[row, k], ":", color="black", lw=0.8)
            drawn = steps[row] if truth is None else [steps[row], truth[row]]
            low, high = min(np.nanmin(drawn), 0), max(np.nanmax(drawn), 0)
            if low < high:
                # Bands that are not known would dwarf the responses.
                axes.set_ylim(low - ROOM * (high - low), high + ROOM * (high - low))
            axes.axvline(self._about["horizon"], color=GREY, ls="--", lw=0.8)
            axes.set_title(plain(outputs[row]))
        if len(self._columns) <= len(COLOURS) + 1:
            figure.legend(
                *panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=6
            )
        figure.supxlabel("time after a unit step (s)", fontsize=9)
        caption = "Bands are two standard errors. The model is judged up to the dashed line."
        caption += " Dotted lines are the truth, which no agent sees." * (truth is not None)
        page.figure(figure, "step_responses", "Learned step responses", caption)


def in_words(summary: Mapping[str, Any]) -> dict[str, str]:
    if not (scores := summary.get("step_responses")):
        return {}
    unit = "s" if summary["sample_time"] else "rows"
    text = f"Judged over {scores['horizon']:,.6g} {unit}"
    text += f", where the true error is {scores['error']:.1%}." if "error" in scores else "."
    if scores["known_for"]:
        text += f" Known for {scores['known_for']:,.6g} {unit}."
    text += f" The settled gains are uncertain by {scores['settled_uncertainty']:.0%}."
    return {"Step responses": text}
