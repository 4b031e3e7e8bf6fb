"""The faults of a run and its costliest limits, for the summary and the report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import inf
from typing import TYPE_CHECKING, Any

from dmid_nodes.errors import shortlist
from dmid_nodes.report.page import ORANGE, Page, new_figure, plain
from dmid_nodes.report.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Faults = Sequence[Mapping[str, Any]]
MOST_LIMITS, MOST_LABELS, MOST_ROWS = 5, 4, 40
_LABEL: dict[str, Any] = {
    "xycoords": ("data", "axes fraction"),
    "color": ORANGE,
    "size": 8,
    "bbox": {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
}


def costliest_limits(results: Results) -> list[dict[str, Any]]:
    """With each one's share of all that the limits on this host asked of the devices."""
    totals = {
        f"{name}/{output}": it
        for name, record in results.records.items()
        for output, it in record.get("costs", {}).items()
        if it[1]
    }
    whole, period = sum(push for _, push in totals.values()), results.settings.period
    ranked = sorted(totals.items(), key=lambda it: -it[1][1])[:MOST_LIMITS]
    return [
        {"output": label, "share": push / whole, "active_seconds": samples * period}
        for label, (samples, push) in ranked
    ]


def unnoticed(results: Results) -> list[str]:
    """A warning for each simulated fault that no agent named."""
    texts = []
    for it in results.plant_record.get("faults", ()) if results.plant_record.get("done") else ():
        is_here = it["agent"] in results.records or not it["agent"]
        times = (own["at"] for own in results.faults if it["agent"] in ("", own["agent"]))
        first, last = it["at"] or -inf, it["until"] or inf
        if is_here and not any(first <= at <= last for at in times):
            label = _label(it | {"agent": it["agent"] or "all agents"})
            texts.append(f"A simulated fault was never named: {label} ({_span(it)}).")
    return texts


def in_words(summary: Mapping[str, Any]) -> dict[str, str]:
    rows = {}
    if faults := summary["faults"]:
        rows["Faults"] = shortlist((f"{_label(it)} ({_span(it)})" for it in faults), 4)
    if limits := summary["costliest_limits"]:
        rows["Costliest limits"] = ", ".join(
            f"{it['output']} {it['share']:.0%}" for it in limits[:3]
        )
    return rows


def mark(axes: Axes, faults: Faults, seconds: float, start: float = 0.0) -> None:
    """Shades each on a time axis whose unit has that many `seconds`, and is `start` at 0."""
    limits = axes.get_xlim()
    for k, fault in enumerate(faults[:MOST_ROWS]):
        first = max(start + fault["at"] / seconds, limits[0])
        last = limits[1] if fault["until"] is None else start + fault["until"] / seconds
        axes.axvspan(first, last, color=ORANGE, alpha=0.2 / min(len(faults), 10) ** 0.5, lw=0)
        if k < MOST_LABELS:
            axes.annotate(plain(_label(fault)), (first, 0.95 - 0.08 * k), **_LABEL)
    axes.set_xlim(limits)


def add_table(page: Page, faults: Faults) -> None:
    page.heading("Faults")
    rows = [(it["agent"], _span(it), it["message"]) for it in faults[:MOST_ROWS]]
    page.table(rows, ("agent", "when", "what"))
    if len(faults) > MOST_ROWS:
        page.text(f"summary.json has {len(faults) - MOST_ROWS} more.")


def add_timeline(page: Page, faults: Faults, end: float) -> None:
    """`end` is the length of the run, in seconds."""
    labels = list(dict.fromkeys(map(_label, faults)))[:MOST_ROWS]
    figure = new_figure(0.9 + 0.25 * len(labels))
    axes = figure.subplots()
    for fault in (it for it in faults if _label(it) in labels):
        last = max(end, fault["at"]) if fault["until"] is None else fault["until"]
        row = labels.index(_label(fault))
        axes.barh(row, (last - fault["at"]) / 60, 0.6, fault["at"] / 60, color=ORANGE, ec=ORANGE)
    axes.set_yticks(range(len(labels)), list(map(plain, labels)))
    axes.set(xlabel="minutes", ylim=(len(labels) - 0.5, -0.5))
    axes.update_datalim([(0, 0), (end / 60, 0)])
    axes.autoscale_view(scaley=False)
    page.figure(figure, "faults", "Faults over time", "From when each was named until it ended.")


def _label(fault: Mapping[str, Any]) -> str:
    return f"{fault['agent']}: {fault['kind'].replace('_', ' ')}"


def _span(fault: Mapping[str, Any]) -> str:
    if fault["until"] is None:
        return f"from {fault['at']:,.10g} s on"
    return f"{fault['at']:,.10g} to {fault['until']:,.10g} s"
