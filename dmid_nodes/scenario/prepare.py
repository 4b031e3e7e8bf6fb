"""Lays out the output folder, with the files from which each node sets itself up."""

from __future__ import annotations

import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np

from dmid_nodes.errors import InputError
from dmid_nodes.files.folder import write_json
from dmid_nodes.files.models import save_model
from dmid_nodes.identification.exposure import outputs_are_too_slow
from dmid_nodes.identification.features import Features
from dmid_nodes.learning.catalogue import learner_for
from dmid_nodes.privacy import solver_of, weakness
from dmid_nodes.scenario.checks import Checked, check_files
from dmid_nodes.scenario.plan import Plan
from dmid_nodes.scenario.plant import Inspection

_OF_THE_RUN = ("summary.json", "report.html", "figures", "audit.json")


def prepare(plan: Plan) -> list[str]:
    """Checks the plan's files and claims its folder. Raises InputError before it writes.

    Returns what the user should know before the run.
    """
    checked = check_files(plan)
    try:
        claim(plan)
        _write_setup(plan, checked)
    except OSError as error:
        raise InputError(f"out: cannot write {error.filename}: {error.strerror}.") from None
    notes = [f"Note: {text}" for text in (*plan.notes, *checked.data.notes)]
    notes += [f"Warning: {text}" for text in checked.data.warnings]
    weak = _weakness(plan, checked.data)
    return notes + [f"Privacy: {weak}"] * bool(weak)


def _weakness(plan: Plan, data: Inspection) -> str:
    """As far as this host can tell before the run."""
    settings, team, samples = plan.settings, plan.team, data.fit.samples
    if samples and plan.plant.controlled:
        learner = learner_for(settings, team, 0, ratings=np.zeros(0))
        return weakness(settings, team, learner.first_fit, learner.between_fits)
    is_slow = False
    # The filters of a slow plant's fit take the slowness out of its outputs.
    if (
        data.logs
        and settings.method == "masked"
        and not settings.settling
        and (own := data.logs.get(team.members[solver_of(settings, team)]))
    ):
        signals = Features(settings.features, settings.lags).apply(own.inputs, own.outputs)
        is_slow = outputs_are_too_slow(*signals)
    return weakness(settings, team, samples, has_slow_solver=is_slow)


def earlier_results(plan: Plan) -> list[Path]:
    """What this run would replace. With `agents:=`, other nodes may be sharing the folder."""
    folder, root = plan.folder, plan.folder.root
    of_the_plant = [folder.plant_record, *(root / name for name in plan.kinds.tables)]
    paths = of_the_plant if plan.runs_plant or not plan.settings.agents else []
    if not plan.settings.agents:
        paths += [root / name for name in (*_OF_THE_RUN, "models", "agents", "setup")]
    for name in plan.devices if plan.settings.agents else ():
        # An agent that was killed has left its checkpoint, and is welcome back.
        checkpoint = folder.own(name, "checkpoint.npz")
        if plan.settings.overwrite or not checkpoint.exists():
            model = folder.model(name)
            paths += [
                model,
                model.with_suffix(".json"),
                folder.step_responses(name),
                folder.own(name, "history.bin"),
                checkpoint,
            ]
    return [path for path in paths if path.exists()]


def refuse_overwriting(plan: Plan) -> None:
    if (earlier := earlier_results(plan)) and not plan.settings.overwrite:
        raise InputError(
            f"{plan.folder.root} holds earlier results, such as {earlier[0].name}. "
            "Choose another out:=, or add overwrite:=true."
        )


def claim(plan: Plan) -> None:
    refuse_overwriting(plan)
    for path in earlier_results(plan):
        if path.is_file():
            path.unlink()
        elif plan.folder.team.exists():
            # Only a folder that a run has laid out is known to hold nothing of the user's.
            shutil.rmtree(path)
    plan.folder.root.mkdir(parents=True, exist_ok=True)


def _write_setup(plan: Plan, checked: Checked) -> None:
    folder, team, (models, data) = plan.folder, plan.team, checked
    write_json(folder.team, team.to_json())
    about = {
        "name": plan.name,
        "notes": [*plan.notes, *data.notes],
        "warnings": data.warnings,
        "message_values": data.fit.message_values,
    }
    write_json(folder.plant, about | {"kind": plan.plant.kind, "plant": asdict(plan.plant)})
    for member in plan.local_members:
        device = data.devices.get(member, plan.devices[member.name]).installed(member, folder)
        setup: dict[str, object] = {"type": type(device).__name__, "device": asdict(device)}
        if member.name in plan.key_files:
            setup["key"] = plan.key_files[member.name]
        if member.name in models:
            path = folder.own(member.name, "starting_model.csv")
            save_model(path, models[member.name])
            setup["model"] = str(path)
        write_json(folder.own(member.name, "device.json"), setup)
