"""summary.json, and the same in words for the closing table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from math import isnan
from typing import Any

from dmid_nodes.errors import shortlist
from dmid_nodes.identification.catalogue import METHODS
from dmid_nodes.identification.method import Status
from dmid_nodes.identification.quality import Cause, name_tests
from dmid_nodes.privacy import privacy_line
from dmid_nodes.report import faults, responses
from dmid_nodes.report.results import Results
from dmid_nodes.report.study import Reported, Study

SHOWN_WARNINGS = 6
UNLEARNED = (
    "The effects of {} are not learned, since probing did not move them for long enough. A device "
    "must be there and follow small commands for that. PV needs sun, and a charger needs a car and "
    "room above its least power."
)
UNSEEN = (
    "The model lacks {}, so the team cannot hold that. It had no reading to trust, or did not "
    "change once while the team probed: its sensor may be stuck or too coarse."
)
STOPPED = "The run was stopped early; these are the results so far."


def summarise(
    plant: Reported, results: Results, local: Sequence[str], failure: str, seen: Sequence[str] = ()
) -> dict[str, Any]:
    """`local` names the agents that this launcher answers for, and `seen` its own warnings."""
    settings, records, logged = results.settings, results.records, not plant.controlled
    fits = {name: record["last_fit"] for name, record in records.items() if "last_fit" in record}
    # An agent that the rest went on without does not speak for the team.
    absent: list[str] = min((fit["absent"] for fit in fits.values()), key=len, default=[])
    present = [name for name in local if name not in absent] or list(local)
    own_fits = [fits[name] for name in present if name in fits]
    failed = [fit for fit in own_fits if fit["status"] != Status.CONVERGED]
    poor = [fit for fit in own_fits if fit.get("quality") == "poor"]
    last = (failed or poor or own_fits or [{}])[0]

    simulator = results.plant_record
    finished = (
        simulator["done"] if simulator else any(records.get(it, {}).get("done") for it in present)
    )
    finished = finished and all(fit["status"] != Status.INTERRUPTED for fit in own_fits)
    expects_fit = bool(present) and (logged or settings.identifies_first or bool(own_fits))
    converged = (bool(own_fits) and not failed) if expects_fit else None
    if logged and len(own_fits) < len(present):
        converged = False
        last = failed[0] if failed else {}
    sources = (results.about, simulator, *records.values())
    warnings = [*seen, *(text for node in sources for text in node.get("warnings", ()))]
    unlearned = [f"{name}/{x}" for name, it in records.items() for x in it.get("unlearned", ())]
    warnings += [UNLEARNED.format(shortlist(unlearned))] * bool(unlearned)
    blank = [it for it in _blank_outputs(results) if it in last.get("left_out", ())]
    warnings += [UNSEEN.format(shortlist(blank))] * bool(blank and plant.controlled)
    warnings += faults.unnoticed(results)
    messages = sum((Counter(record["messages"]) for record in records.values()), Counter[str]())
    controlled = plant.controlled and settings.control not in ("none", "volt-var")
    learns = logged or (settings.learns and not settings.models)
    weak = next(filter(None, (it.get("weakness") for it in records.values())), "")
    agents = len(results.team.names)
    fit = results.last_fit
    central = dict(zip(fit.labels, fit.explained.tolist(), strict=True)) if fit else {}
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
        "unlearned": unlearned,
        "faults": results.faults,
        "writes": {
            name: it["driver"]["writes"]
            for name, it in records.items()
            if "writes" in it.get("driver", ())
        },
        "costliest_limits": faults.costliest_limits(results),
        "estimated_error": last.get("estimated_error"),
        "error_vs_central": fit.error if fit else None,
        "quality": last.get("quality") if converged else None,
        "unchecked": name_tests([Cause[it] for it in last.get("unchecked", ()) if converged]),
        "uncertainty": last.get("uncertainty") if converged else None,
        "sample_time": last.get("sample_time"),
        "r_squared": central | _by_output(fits, "r_squared"),
        "held_out": _by_output(fits, "held_out"),
        "privacy": privacy_line(
            settings,
            results.team,
            weak,
            fitted=bool(messages) and (learns or bool(fits)),
            controlled=controlled,
            late=any(it.get("state", {}).get("learned_late") for it in records.values()),
        ),
        "warnings": [text for text in dict.fromkeys(warnings) if text != last.get("message")],
        "settings": {name: getattr(settings, name) for name in plant.arguments()},
    }


def _blank_outputs(results: Results) -> list[str]:
    if (model := results.model_at()) is None:
        return []
    pairs = zip(results.team.output_labels, model.tolist(), strict=True)
    return [label for label, row in pairs if all(map(isnan, row))]


def _by_output(fits: Mapping[str, Any], key: str) -> dict[str, float | None]:
    own = {name: fit.get(key) or {} for name, fit in fits.items()}
    return {f"{name}/{output}": it for name in own for output, it in own[name].items()}


def _quality_in_words(summary: Mapping[str, Any]) -> str:
    parts = []
    has_folds = name_tests([Cause.HELD_OUT])[0] not in summary["unchecked"]
    held_out = "held out" if has_folds else "leaving one sample out"
    named = ("r_squared", "R²"), ("held_out", held_out), ("free_run", "running free")
    # A slow plant's R² is that of filtered signals, and mostly tells how noisy they are.
    for key, name in () if "step_responses" in summary else named:
        if scores := [
            it for it in summary.get(key, {}).values() if it is not None and not isnan(it)
        ]:
            ends = dict.fromkeys(f"{round(it, 4):.4g}" for it in (min(scores), max(scores)))
            parts.append(f"{name} {' to '.join(ends)}")
    if summary["uncertainty"] is not None:
        size = f"{summary['uncertainty']:.1%}"
        if METHODS[summary["settings"]["method"]].exact_statistics:
            parts.append(f"uncertainty {size}")
        elif size != "0.0%" or not parts:
            parts.append(f"uncertainty at least {size}")
    return f"{'Good' if summary['quality'] == 'good' else 'POOR'}: {', '.join(parts)}."


def in_words(summary: dict[str, Any], study: Study | None) -> list[tuple[str, str]]:
    settings = summary["settings"]
    control = f", control {settings['control']}" if "control" in settings else ""
    rows = {"Scenario": f"{summary['scenario']}: {summary['agents']} agents{control}"}
    if summary["failure"]:
        rows["Not finished"] = summary["failure"]
    if summary["converged"] is not None:
        rows["Identification" if summary["converged"] else "NOT CONVERGED"] = summary["message"]
        if summary["quality"]:
            rows["Model"] = _quality_in_words(summary)
        rows |= responses.in_words(summary)
        if summary["unchecked"]:
            tests = ", ".join(summary["unchecked"]).capitalize()
            rows["Not checked"] = f"{tests}. Testing would show the solving agent too much."
        if settings.get("lags"):
            length = summary["sample_time"]
            rows["One lag"] = f"a sample time of {length:g}" if length else "one row"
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
    rows |= faults.in_words(summary)
    if writes := summary["writes"]:
        counts = (f"{name} {count:,}" for name, count in writes.items() if count)
        rows["Modbus writes"] = shortlist(counts) or "none"
    if summary["dropped_messages"]:
        rows["Messages dropped"] = f"{summary['dropped_messages']:,}"
    warnings = [("Warning", text) for text in summary["warnings"][:SHOWN_WARNINGS]]
    if more := summary["warnings"][SHOWN_WARNINGS:]:
        warnings.append(("Warning", f"summary.json has {len(more)} more."))
    return [*rows.items(), *warnings, ("Privacy", summary["privacy"])]
