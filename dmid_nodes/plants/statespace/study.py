"""Scores and figures for a user's linear system."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dmid_nodes.errors import shortlist
from dmid_nodes.plants.statespace.simulator import LinearSimulator
from dmid_nodes.report.fits import output_panels
from dmid_nodes.report.page import BLUE, GREEN, GREY, Page, plain
from dmid_nodes.report.results import Array, Results
from dmid_nodes.report.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LAST_PART = 10
"""One in this many samples."""


class LinearStudy(Study):
    columns: ClassVar = {"rms_error": "{:.3g}"}

    def __init__(
        self, simulator: LinearSimulator, results: Results, outputs: Array, inputs: Array
    ) -> None:
        self._simulator, self._results, self.inputs = simulator, results, inputs
        self.outputs, self.targets = np.split(outputs, 2, axis=1)
        declared = simulator.outputs.values()
        has_target = np.array([it.target is not None for it in declared])
        nearest = self.outputs.clip(*np.array([it.range for it in declared]).T)
        self.errors = self.outputs - np.where(has_target, self.targets, nearest)
        """From each output's target or range."""
        self._is_held = has_target | [it.is_limited for it in declared]
        self._seconds = results.settings.period * np.arange(len(outputs))

    def true_responses(self, samples: int) -> Array:
        return self._simulator.step_responses(samples)

    def scores(self) -> dict[str, Any]:
        errors = self.errors[:, self._is_held]
        names = np.array(list(self._simulator.outputs))[self._is_held].tolist()
        last = errors[-max(len(errors) // LAST_PART, 1) :]

        def by_output(values: Array) -> dict[str, float]:
            return dict(zip(names, values.tolist(), strict=True))

        return {
            "rms_error": float(np.sqrt(np.mean(errors**2))) if errors.size else None,
            "rms_errors": by_output(np.sqrt(np.mean(errors**2, axis=0))),
            "final_rms_errors": by_output(np.sqrt(np.mean(last**2, axis=0))),
            "largest_errors": by_output(np.abs(errors).max(axis=0)),
        }

    def in_words(self, scores: Mapping[str, Any]) -> dict[str, str]:
        rows = {"RMS error, whole run": "rms_errors", "RMS error, last tenth": "final_rms_errors"}
        rows["Largest error"] = "largest_errors"
        return {
            title: shortlist(f"{name} {it:.3g}" for name, it in scores[key].items())
            for title, key in rows.items()
            if scores[key]
        }

    def draw_outcome(self, axes: Axes) -> None:
        axes.plot(self._seconds, np.linalg.norm(self.errors, axis=1), color=BLUE, lw=0.8)
        axes.set(xlabel="seconds", ylabel="distance from targets and ranges")

    def add_to(self, page: Page) -> None:
        learned = self._results.learned_after
        for name, values in (("outputs", self.outputs), ("inputs", self.inputs)):
            signals = getattr(self._simulator, name)
            figure, panels = output_panels(len(signals))
            for row, (axes, (label, it)) in enumerate(zip(panels, signals.items(), strict=False)):
                axes.plot(self._seconds, values[:, row], color=BLUE, lw=0.8)
                if name == "outputs" and it.target is not None:
                    axes.plot(self._seconds, self.targets[:, row], "--", color=GREEN, lw=1)
                for end in filter(np.isfinite, it.range):
                    axes.axhline(end, ls="--", color=GREEN, lw=1)
                axes.axvspan(
                    0,
                    self._seconds[-1] if learned is None else learned,
                    color=GREY,
                    alpha=0.15,
                    lw=0,
                )
                axes.set_title(plain(label))
            figure.supxlabel("seconds", fontsize=9)
            caption = "Dashed lines are targets and ranges. In the grey part the team is learning."
            page.figure(figure, name, f"The {name}", caption)
