"""`dmid compare`: one run for each value of one argument."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from dmid_nodes.commands.run import run
from dmid_nodes.errors import InputError
from dmid_nodes.files.folder import Folder, file_stem
from dmid_nodes.identification.catalogue import PAPER_METHODS
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.process import FAILED, Stop, say
from dmid_nodes.report.comparison import compare
from dmid_nodes.scenario.checks import check_files
from dmid_nodes.scenario.plan import make_plan
from dmid_nodes.scenario.prepare import refuse_overwriting
from dmid_nodes.settings import split_list

_LISTS = ("agents", "peers", "out")


def run_comparison(scenario: str, arguments: dict[str, str], stop: Stop) -> int:
    varied = [name for name, text in arguments.items() if "," in text and name not in _LISTS]
    if len(varied) != 1:
        raise InputError("Give several values for exactly one argument, as in control:=none,known.")
    (name,) = varied
    values = split_list(arguments[name])
    stems = [file_stem(Path(value).name or value) for value in values]
    if len({stem.casefold() for stem in stems}) < max(len(values), 1):
        raise InputError(f"The values of {name} must differ, and so must their file names.")

    plans, root = {}, None
    for value, stem in zip(values, stems, strict=True):
        # The paper's methods are compared as the paper ran them.
        paper = {"mask": "0"} if name == "method" and value in PAPER_METHODS else {}
        plan = make_plan(KINDS, scenario, arguments | {name: value}, paper)
        root = root or plan.folder.root
        plans[value] = plan = replace(plan, settings=replace(plan.settings, out=str(root / stem)))
        if plan.settings.hold:
            raise InputError("hold would stop a comparison at its first run.")
        check_files(plan)
        refuse_overwriting(plan)
    assert root is not None
    if Folder(root).report.exists() and not plan.settings.overwrite:
        raise InputError(f"{root} holds a report. Choose another out:=, or add overwrite:=true.")

    statuses: dict[str, int] = {}
    for value, plan in plans.items():
        if stop.requested and statuses:
            break
        say(f"\n{name}:={value}")
        statuses[value] = run(plan, stop)
    compare(Folder(root), name, {it: (plans[it].plant, plans[it].settings) for it in statuses})
    return FAILED if FAILED in statuses.values() or stop.requested else max(statuses.values())
