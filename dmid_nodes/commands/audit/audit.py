"""Runs a scenario with its links tapped, and reports what the reconstructions achieved."""

from __future__ import annotations

from functools import partial

import numpy as np

from dmid_nodes.commands.audit.recording import MIXER, Recording
from dmid_nodes.commands.audit.scores import CLEARLY, Findings, examine
from dmid_nodes.commands.run import begin, run_in_memory
from dmid_nodes.errors import InputError
from dmid_nodes.files.folder import write_json
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.process import FAILED, Stop, say, say_columns
from dmid_nodes.report.conclusion import conclude
from dmid_nodes.report.page import GREY, ORANGE, Page, new_figure, plain
from dmid_nodes.report.results import Results
from dmid_nodes.scenario.plan import Plan, make_plan

SHOWN_SAMPLES = 140
LEGEND = (
    "Each cell is the best score from 0 to 1 and, in brackets, the score on unrelated data. "
    f"A * marks a leak: more than {CLEARLY} above that. A dash means nothing to try it on."
)


def run_audit(scenario: str, arguments: dict[str, str], stop: Stop) -> int:
    if arguments.get("transport", "memory") != "memory":
        raise InputError("The audit taps the in-memory network: leave transport out.")
    plan = make_plan(KINDS, scenario, arguments | {"transport": "memory"})
    if plan.settings.control not in ("offline", "online") or plan.settings.models:
        raise InputError("The audit needs a fit: use control:=offline or online, without models.")
    begin(plan)
    if not (findings := audited(plan, stop)):
        conclude(plan.plant, plan.settings, list(plan.devices))
        say("There is no whole fit to audit.", error=True)
        return FAILED

    _save(plan, findings)
    for observer in dict.fromkeys(observer for observer, _ in findings):
        say(f"\nObserver: {observer}")
        say_columns(_table(plan, findings, observer))
    say("\n".join(["", LEGEND, *_verdicts(plan, findings), ""]))
    return conclude(
        plan.plant, plan.settings, list(plan.devices), appendix=partial(_add_to, plan, findings)
    )


def audited(plan: Plan, stop: Stop) -> Findings:
    """Runs a plan that has been prepared. Links count as open, even where they are sealed."""
    recording = Recording(plan.team, plan.settings)
    run_in_memory(plan, stop, recording.attach)
    if stop.requested or not recording.complete:
        return {}
    return examine(recording, plan.plant.study(Results(plan.settings)))


def _save(plan: Plan, findings: Findings) -> None:
    rows = [
        {
            "observer": observer,
            "secret": secret,
            "agent": plan.team.names[agent],
            "score": finding.score,
            "unrelated": finding.unrelated,
            "leaks": finding.leaks,
            "how": finding.how,
        }
        for (observer, secret), by_agent in findings.items()
        for agent, finding in by_agent.items()
    ]
    write_json(plan.folder.root / "audit.json", {"findings": rows})


def _table(plan: Plan, findings: Findings, observer: str) -> list[list[str]]:
    columns = {secret: it for (who, secret), it in findings.items() if who == observer}
    rows = [["agent", *columns]]
    for agent, name in enumerate(plan.team.names):
        cells = (column.get(agent) for column in columns.values())
        texts = (
            f"{it.score:.2f} ({it.unrelated:.2f}){'*' * it.leaks}" if it else "-" for it in cells
        )
        rows.append([name, *texts])
    return rows


def _verdicts(plan: Plan, findings: Findings) -> list[str]:
    verdicts = []
    for (observer, secret), by_agent in findings.items():
        if leaks := [finding for finding in by_agent.values() if finding.leaks]:
            how = ", ".join(dict.fromkeys(finding.how for finding in leaks))
            share = f"{len(leaks)} of {len(plan.team.names)} agents"
            verdicts.append(f"Leak to {observer}: the {secret} of {share}, by {how}.")
    return verdicts or ["No reconstruction did clearly better than on unrelated data."]


def _add_to(plan: Plan, findings: Findings, page: Page) -> None:
    for observer in dict.fromkeys(observer for observer, _ in findings):
        page.heading(f"Audit: {observer}")
        header, *rows = _table(plan, findings, observer)
        page.table(rows, header)
    for text in (LEGEND, *_verdicts(plan, findings)):
        page.text(text)

    findings = {
        key: it
        for key, it in findings.items()
        if key[0] != MIXER and len(next(iter(it.values())).truth)
    }
    figure = new_figure(1.4 * len(findings) + 0.4)
    panels = figure.subplots(len(findings), squeeze=False)[:, 0]
    for axes, ((observer, secret), by_agent) in zip(panels, findings.items(), strict=True):
        agent, finding = max(by_agent.items(), key=lambda item: item[1].score)
        truth, estimate = finding.truth, finding.estimate
        scale = np.linalg.norm(truth) / (np.linalg.norm(estimate) or 1)
        axes.plot(truth[:SHOWN_SAMPLES], color=GREY, lw=2.5, label="true")
        estimate = np.copysign(scale, truth @ estimate) * estimate
        axes.plot(estimate[:SHOWN_SAMPLES], color=ORANGE, lw=0.9, label="reconstructed")
        name = plain(plan.team.names[agent])
        axes.set_title(f"{observer}, {secret} of {name}: {finding.score:.2f}", loc="left")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    caption = "The most exposed agent in each column. Sign and size are set from the truth."
    page.figure(figure, "audit", "True and reconstructed", caption)
