"""Lays out the output folder, with the files from which each node sets itself up."""

from __future__ import annotations

import shutil
from pathlib import Path

import numpy as np

from dmid_nodes.errors import InputError
from dmid_nodes.files.folder import replacing, write_json
from dmid_nodes.files.models import Model, save_model
from dmid_nodes.scenario.checks import Checked, check_files
from dmid_nodes.scenario.plan import Plan

_OF_THE_RUN = ("summary.json", "report.html", "figures", "audit.json")
_OF_THE_PLANT = ("plant.json", "voltages.csv", "powers.csv", "markers.csv", "robots.csv")


def prepare(plan: Plan) -> None:
    """Checks the plan's files and claims its folder. Raises InputError before it writes."""
    checked = check_files(plan)
    try:
        claim(plan)
        _write_setup(plan, checked)
    except OSError as error:
        raise InputError(f"out: cannot write {error.filename}: {error.strerror}.") from None


def earlier_results(plan: Plan) -> list[Path]:
    """What this run would replace. With `agents:=`, other nodes may be sharing the folder."""
    folder, root = plan.folder, plan.folder.root
    paths = [root / name for name in _OF_THE_PLANT if plan.runs_plant or not plan.settings.agents]
    if not plan.settings.agents:
        paths += [root / name for name in (*_OF_THE_RUN, "models", "agents", "setup")]
    for name in plan.devices if plan.settings.agents else ():
        # An agent that was killed has left its checkpoint, and is welcome back.
        checkpoint = folder.own(name, "checkpoint.npz")
        if plan.settings.overwrite or not checkpoint.exists():
            paths += [folder.model(name), folder.own(name, "history.bin"), checkpoint]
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
    folder, team, models = plan.folder, plan.team, checked.models
    write_json(folder.team, team.to_json())
    about = {"name": plan.name, "notes": plan.notes, "message_values": checked.message_values}
    write_json(folder.plant, about | plan.plant)
    for agent, member in enumerate(team.members):
        if member.name not in plan.devices:
            continue
        device = {**plan.devices[member.name], "stepped": plan.plant["kind"] != "external"}
        if member.name in models:
            device["model"] = str(folder.own(member.name, "starting_model.csv"))
            model = Model(team.output_labels, list(member.inputs), models[member.name])
            save_model(Path(device["model"]), model)
        if plan.system:
            path = folder.own(member.name, "log.csv")
            device["log"] = {"log": str(path)}
            table = np.vstack([plan.system.inputs[agent], plan.system.outputs[agent]]).T
            header = ",".join([*member.inputs, *member.outputs])
            with replacing(path, private=True) as file:
                np.savetxt(file, table, delimiter=",", header=header, comments="")
        write_json(folder.own(member.name, "device.json"), device)
