"""Ends a run: summary.json, report.html, the closing table and the exit status."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from dmid_nodes.files.agent_files import AgentFiles
from dmid_nodes.files.folder import Folder, read_json, write_json
from dmid_nodes.process import FAILED, NOT_CONVERGED, OK, say_columns
from dmid_nodes.report import faults, fits
from dmid_nodes.report.held_out import HeldOut
from dmid_nodes.report.page import NO_FIGURES, Page, can_draw
from dmid_nodes.report.responses import StepResponses
from dmid_nodes.report.results import Results
from dmid_nodes.report.study import Reported, Study
from dmid_nodes.report.summary import in_words, summarise
from dmid_nodes.report.verdict import revise
from dmid_nodes.settings import Settings

SECONDS_FOR_RECORDS = 5.0


def wait_for_records(settings: Settings, agents: Sequence[str]) -> None:
    """After Ctrl-C, nodes in other processes are still writing what they have."""
    folder = Folder(Path(settings.out))
    files = [AgentFiles(folder, name) for name in agents]
    deadline = time.monotonic() + SECONDS_FOR_RECORDS
    while files and time.monotonic() < deadline:
        files = [it for it in files if not (it.record(settings.run) or {"closed": True})["closed"]]
        time.sleep(0.05 if files else 0)
    while time.monotonic() < deadline and folder.plant_record.exists():
        if read_json(folder.plant_record)["closed"]:
            break
        time.sleep(0.05)


def conclude(
    plant: Reported,
    settings: Settings,
    local: Sequence[str],
    failure: str = "",
    appendix: Callable[[Page], None] | None = None,
    seen: Sequence[str] = (),
) -> int:
    # Diverged models overflow, and a name may use letters that the figures' font lacks.
    with warnings.catch_warnings(action="ignore"):
        results = Results(settings)
        study = plant.study(results)
        summary = summarise(plant, results, local, failure, seen)
        if study:
            summary.update(study.scores())
            summary["warnings"] += study.warnings()
        steps = StepResponses(results, study, is_live=plant.controlled)
        summary.update(steps.scores() if steps.are_learned else {})
        fit = results.last_fit if summary["converged"] and not plant.simulated else None
        trial = HeldOut.of(fit) if fit else None
        summary.update(trial.scores() if trial else {})
        if fit and not (plant.controlled or settings.settling):
            revise(results, fit, local, summary)
        if not can_draw():
            summary["warnings"].append(NO_FIGURES)
        try:
            page = _page(results, study, summary)
            if can_draw():
                _add_figures(page, plant, results, study, summary, steps)
                for add in filter(None, (trial.add_to if trial else None, appendix)):
                    add(page)
            given = summary["settings"].items()
            page.folded_table("Settings", ((key, str(it)) for key, it in given if it != ""))
            page.write()
        finally:
            write_json(results.folder.summary, summary)
    say_columns([*in_words(summary, study), ("Report", str(results.folder.report))])
    if summary["failure"]:
        return FAILED
    return NOT_CONVERGED if summary["converged"] is False else OK


def _page(results: Results, study: Study | None, summary: dict[str, Any]) -> Page:
    page = Page(results.folder, f"dmid_nodes: {summary['scenario']}")
    if summary["converged"] is False:
        page.text(f"Not converged: do not rely on these models. {summary['message']}", alert=True)
    if summary["quality"] == "poor":
        page.text("The solver converged, but the model is poor: see the warnings.", alert=True)
    page.table(in_words(summary, study))
    for note in results.about["notes"]:
        page.text(note)
    if summary["faults"]:
        faults.add_table(page, summary["faults"])
    return page


def _add_figures(
    page: Page,
    plant: Reported,
    results: Results,
    study: Study | None,
    summary: dict[str, Any],
    steps: StepResponses,
) -> None:
    if summary["faults"]:
        seconds = max(it.get("seconds", 0) for it in results.records.values())
        faults.add_timeline(page, summary["faults"], seconds)
    if study:
        study.add_to(page)
    model = results.model_at()
    if steps.are_learned:
        steps.add_to(page)
    elif model is not None and not (study and study.draws_model):
        caption = "Each agent holds the columns of its own inputs."
        fits.add_matrices(page, results, {"Identified A": model}, caption)
    if fit := results.last_fit:
        fits.add_convergence(page, fit)
        if not plant.simulated:
            fits.add_outputs(page, fit)
    elif summary["converged"]:
        page.text("The fit cannot be scored here, since some agents' data stay on other hosts.")
