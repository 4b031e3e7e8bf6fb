"""One report over several runs, as the paper sets its figures side by side."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from math import ceil
from typing import TYPE_CHECKING
from urllib.parse import quote

from dmid_nodes.files.folder import Folder, read_json
from dmid_nodes.process import say, say_columns
from dmid_nodes.report.fits import draw_convergence
from dmid_nodes.report.page import Page, can_draw, new_figure, plain
from dmid_nodes.report.results import Results
from dmid_nodes.report.study import Reported, Study
from dmid_nodes.settings import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = {
    "converged": "{}",
    "quality": "{}",
    "rounds": "{:,}",
    "messages": "{:,}",
    "error_vs_central": "{:.1e}",
}


def compare(folder: Folder, name: str, runs: Mapping[str, tuple[Reported, Settings]]) -> None:
    """`runs` holds a finished run for each value of the argument `name`."""
    results = {value: Results(settings) for value, (_, settings) in runs.items()}
    studies = {value: it for value in runs if (it := runs[value][0].study(results[value]))}
    summaries = {value: read_json(it.folder.summary) for value, it in results.items()}
    forms = _COLUMNS | {key: form for it in studies.values() for key, form in it.columns.items()}
    keys = [key for key in forms if any(it.get(key) is not None for it in summaries.values())]
    rows = [
        [value, *("-" if it.get(key) is None else forms[key].format(it[key]) for key in keys)]
        for value, it in summaries.items()
    ]
    page = Page(folder, f"dmid_nodes: {next(iter(summaries.values()))['scenario']} by {name}")
    page.table(rows, [name, *keys])
    with warnings.catch_warnings(action="ignore"):
        if can_draw():
            _add_figures(page, name, results, studies)
    for value, each in results.items():
        page.link(f"The report for {name}:={value}", f"{quote(each.folder.root.name)}/report.html")
    page.write()

    say("")
    say_columns([[name, *keys], *rows])
    say(f"Report  {folder.report}")


def _add_figures(
    page: Page, name: str, results: Mapping[str, Results], studies: Mapping[str, Study]
) -> None:
    if studies:
        figure, panels = _panels(name, list(studies), same_scale=True)
        for axes, study in zip(panels, studies.values(), strict=True):
            study.draw_outcome(axes)
        page.figure(figure, "control", "Control", "The controlled period of each run.")
    fits = {value: it.last_fit for value, it in results.items() if it.last_fit}
    if fits:
        figure, panels = _panels(name, list(fits), same_scale=False)
        for axes, fit in zip(panels, fits.values(), strict=True):
            draw_convergence(axes, fit)
        page.figure(figure, "convergence", "Convergence", "The last fit of each run.")


def _panels(name: str, values: list[str], *, same_scale: bool) -> tuple[Figure, list[Axes]]:
    rows = ceil(len(values) / 2)
    figure = new_figure(2.8 * rows)
    panels = list(figure.subplots(rows, 2, squeeze=False, sharey=same_scale).ravel())
    for axes, value in zip(panels, values, strict=False):
        axes.set_title(f"{name}:={plain(value.rpartition('/')[2])}")
    for axes in panels[len(values) :]:
        axes.set_axis_off()
    return figure, panels[: len(values)]
