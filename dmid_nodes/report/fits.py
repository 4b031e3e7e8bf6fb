"""The report's sections on identification, for any plant."""

from __future__ import annotations

from collections.abc import Mapping
from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from dmid_nodes.report.page import BLUE, GREY, ORANGE, Page, new_figure, plain
from dmid_nodes.report.results import Array, LastFit, Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 24
MOST_POINTS = 200
MOST_TICKS = 40
FLOOR = 1e-16


def draw_convergence(axes: Axes, fit: LastFit) -> None:
    """As the paper draws it: each entry's error, here with the relative error on top."""
    rounds, errors, entries = fit.convergence()
    shown = entries[:, :: max(1, entries.shape[1] // MOST_POINTS)]
    marker = "o" if len(rounds) == 1 else None
    axes.semilogy(rounds, shown.clip(FLOOR), color=GREY, lw=0.4, alpha=0.3, marker=marker)
    axes.plot([], [], color=GREY, lw=1, label="entries of A, absolute")
    axes.semilogy(
        rounds, np.clip(errors, FLOOR, None), color=BLUE, marker=marker, label="A, relative"
    )
    axes.set(xlabel="round", ylabel="error against central least squares", xlim=(0, None))
    axes.locator_params("x", integer=True)
    axes.legend()


def add_convergence(page: Page, fit: LastFit) -> None:
    figure = new_figure(3.2)
    draw_convergence(figure.subplots(), fit)
    caption = "The last fit, scored afterwards from the agents' files. No agent sees this error."
    page.figure(figure, "convergence", "Convergence", caption)


def output_panels(outputs: int) -> tuple[Figure, list[Axes]]:
    """A panel for each output, as far as they fit."""
    count = min(outputs, MOST_PANELS)
    rows = ceil(count / 3)
    figure = new_figure(1.6 * rows + 0.6)
    panels = list(figure.subplots(rows, min(count, 3), squeeze=False, sharex=True).ravel())
    panels[0].locator_params("x", nbins=5)
    for axes in panels[count:]:
        axes.set_axis_off()
    for axes in panels[:count][-3:]:
        axes.tick_params(labelbottom=True)
    return figure, panels[:count]


def add_outputs(page: Page, fit: LastFit) -> None:
    figure, panels = output_panels(len(fit.labels))
    modelled, explained = fit.model @ fit.inputs[:, :MOST_POINTS], fit.explained
    for row, axes in enumerate(panels):
        axes.plot(fit.outputs[row, :MOST_POINTS], ".", color=GREY, ms=4, label="measured")
        axes.plot(modelled[row], color=ORANGE, lw=0.9, label="model")
        axes.set_title(f"{plain(fit.labels[row])}: R² = {explained[row]:.4f}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    caption = f"At most {MOST_POINTS} samples are shown, as they were fitted. R² counts them all."
    page.figure(figure, "outputs", "The fit for each output", caption)
    if len(panels) < len(fit.labels):
        scores = zip(fit.labels, explained, strict=True)
        page.table([(label, f"{score:.4f}") for label, score in scores], ("Output", "R²"))


def add_matrices(page: Page, results: Results, matrices: Mapping[str, Array], caption: str) -> None:
    """Side by side, on the last one's colour scale unless they differ too much for that."""
    figure = new_figure(3.0 if len(matrices) > 1 else 4.5)
    peaks = [float(np.nanmax(np.abs(matrix))) or 1.0 for matrix in matrices.values()]
    panels = figure.subplots(1, len(matrices), squeeze=False, sharey=True)[0]
    for axes, (title, matrix), peak in zip(panels, matrices.items(), peaks, strict=True):
        limit = peaks[-1] if peak < 2 * peaks[-1] else peak
        image = axes.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
        figure.colorbar(image, ax=axes)
        axes.set(title=title, xlabel="input")
        if len(matrices) == 1 and matrix.shape[1] <= MOST_TICKS:
            labels = list(map(plain, results.input_labels))
            axes.set_xticks(range(len(labels)), labels, rotation=90, fontsize=7)
    outputs = results.team.output_labels
    if len(outputs) <= MOST_TICKS:
        panels[0].set_yticks(range(len(outputs)), list(map(plain, outputs)), fontsize=7)
    page.figure(figure, "model", "The model", caption)
