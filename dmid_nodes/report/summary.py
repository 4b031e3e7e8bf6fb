"""summary.json, and the same in words for the closing table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from dmid_nodes.errors import shortlist
from dmid_nodes.identification.method import Status
from dmid_nodes.privacy import privacy_line
from dmid_nodes.report.results import Results
from dmid_nodes.report.study import Reported, Study

STOPPED = "The run was stopped early; these are the results so far."


def summarise(
    plant: Reported, results: Results, local: Sequence[str], failure: str
) -> dict[str, Any]:
    """`local` names the agents that this launcher answers for."""
    settings, records, logged = results.settings, results.records, not plant.controlled
    fits = {name: record["last_fit"] for name, record in records.items() if "last_fit" in record}
    # An agent that the rest went on without does not speak for the team.
    absent: list[str] = min((fit["absent"] for fit in fits.values()), key=len, default=[])
    present = [name for name in local if name not in absent] or list(local)
    own_fits = [fits[name] for name in present if name in fits]
    failed = [fit for fit in own_fits if fit["status"] != Status.CONVERGED]
    last = (failed or own_fits or [{}])[0]

    simulator = results.plant_record
    finished = (
        simulator["done"] if simulator else any(records.get(it, {}).get("done") for it in present)
    )
    expects_fit = bool(present) and (logged or settings.identifies_first or bool(own_fits))
    converged = (bool(own_fits) and not failed) if expects_fit else None
    if logged and len(own_fits) < len(present):
        converged = False
        last = failed[0] if failed else {}
    warnings = [
        text for node in (simulator, *records.values()) for text in node.get("warnings", ())
    ]
    messages = sum((Counter(record["messages"]) for record in records.values()), Counter[str]())
    controlled = plant.controlled and settings.control != "none"
    agents = len(results.team.names)
    fit = results.last_fit
    return {
        "scenario": results.about["name"],
        "agents": agents,
        "converged": converged,
        "message": last.get(
            "message", "No fit was completed." if expects_fit else "Nothing to fit."
        ),
        "failure": failure or simulator.get("failure") or ("" if finished else STOPPED),
        "rounds": max((fit["rounds"] for fit in own_fits), default=0),
        "fits": max((record["fits"] for record in records.values()), default=0),
        "failed_fits": max((record["failed_fits"] for record in records.values()), default=0),
        "messages": messages.total(),
        "messages_by_kind": dict(messages),
        "bytes": sum(record["bytes"] for record in records.values()),
        "samples": last.get("samples", 0),
        "dropped_rows": {name: fit["dropped_rows"] for name, fit in fits.items()},
        "dropped_messages": sum(sum(it["dropped_messages"].values()) for it in records.values()),
        "absent": absent,
        "estimated_error": last.get("estimated_error"),
        "error_vs_central": fit.error if fit else None,
        "r_squared": dict(zip(fit.labels, fit.explained.tolist(), strict=True)) if fit else {},
        "privacy": privacy_line(
            settings, agents - len(absent), fitted=bool(messages), controlled=controlled
        ),
        "warnings": [text for text in dict.fromkeys(warnings) if text != last.get("message")],
        "settings": {name: getattr(settings, name) for name in plant.arguments()},
    }


def in_words(summary: dict[str, Any], study: Study | None) -> dict[str, str]:
    settings = summary["settings"]
    control = f", control {settings['control']}" if "control" in settings else ""
    rows = {"Scenario": f"{summary['scenario']}: {summary['agents']} agents{control}"}
    if summary["failure"]:
        rows["Not finished"] = summary["failure"]
    if summary["converged"] is not None:
        rows["Identification" if summary["converged"] else "NOT CONVERGED"] = summary["message"]
        fits = f" in the last of {summary['fits']} fits" if summary["fits"] > 1 else ""
        rows["Effort"] = (
            f"{settings['method']}: {summary['rounds']:,} rounds{fits}, "
            f"{summary['messages']:,} messages, {summary['bytes'] / 1e6:,.1f} MB"
        )
    if summary["error_vs_central"] is not None:
        rows["Against central lstsq"] = f"{summary['error_vs_central']:.1e}"
    if dropped := [f"{name} {count:,}" for name, count in summary["dropped_rows"].items() if count]:
        rows["Rows dropped"] = f"{shortlist(dropped)}; {summary['samples']:,} samples used"
    rows |= study.in_words(summary) if study else {}
    if summary["dropped_messages"]:
        rows["Messages dropped"] = f"{summary['dropped_messages']:,}"
    if summary["warnings"]:
        rows["Warnings"] = " ".join(summary["warnings"][:4])
    return rows | {"Privacy": summary["privacy"]}
