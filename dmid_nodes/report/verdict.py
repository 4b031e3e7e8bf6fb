"""Revises the agents' verdict by the central check where all logs are on this host."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dmid_nodes.files.model_facts import load_facts, save_facts
from dmid_nodes.identification.quality import Cause
from dmid_nodes.report.results import LastFit, Results


def revise(results: Results, fit: LastFit, local: Sequence[str], summary: dict[str, Any]) -> None:
    """Changes the summary and the saved models alike, so that they never disagree."""
    table, settings = fit.table, results.settings
    names = [name for name in local if name not in summary["absent"]]
    if not names or "findings" not in (agreed := results.records[names[0]]["last_fit"]):
        return
    unchecked = [Cause[name] for name in agreed["unchecked"]]
    findings = {Cause[name]: it for name, it in agreed["findings"].items()}
    signals = [*fit.input_labels, *fit.labels]
    grade, warnings = table.verdict(findings, unchecked, signals, settings.outliers)
    others = [text for text in summary["warnings"] if text not in agreed["warnings"]]
    summary.update(quality=grade, unchecked=[], warnings=[*others, *warnings])
    if Cause.HELD_OUT in unchecked:
        summary["held_out"] = dict(zip(fit.labels, table.held_out.tolist(), strict=True))

    for name in names:
        facts = load_facts(path := results.folder.model(name))
        held_out = facts.held_out and {
            it: summary["held_out"][f"{name}/{it}"] for it in facts.held_out
        }
        verdict = {"quality": summary["quality"], "warnings": warnings, "unchecked": []}
        save_facts(path, replace(facts, **verdict, held_out=held_out))
