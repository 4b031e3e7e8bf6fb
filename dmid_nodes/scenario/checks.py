"""Opens the files that a plan names, as far as they belong on this host, and refuses bad ones."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dmid_nodes.errors import InputError
from dmid_nodes.files.folder import file_stem
from dmid_nodes.files.keys import load_key, public_hex
from dmid_nodes.files.model_facts import Facts
from dmid_nodes.files.models import Model, load_model, models_folder, require_converged
from dmid_nodes.scenario.plan import Plan
from dmid_nodes.scenario.plant import Inspection, Simulator
from dmid_nodes.team import Member


class Checked(NamedTuple):
    models: dict[str, Model]
    """The model, if any, that each local agent's control starts from."""
    data: Inspection


def check_files(plan: Plan) -> Checked:
    members = plan.local_members
    for member in members:
        _check_key(member, plan.key_files.get(member.name))
    local = {member: plan.devices[member.name] for member in members}
    data = plan.plant.inspect(plan.team, local, plan.settings)
    needs_the_plant = plan.runs_plant or plan.settings.control == "known"
    simulator = plan.plant.simulator(plan.settings) if needs_the_plant else None
    notes, warnings = simulator.check() if simulator else ((), ())
    data = replace(data, notes=[*data.notes, *notes], warnings=[*data.warnings, *warnings])
    models = _starting_models(plan, simulator)
    poor = [
        f"The saved model is poor. {text}" for it in models.values() for text in it.facts.warnings
    ]
    return Checked(models, replace(data, warnings=list(dict.fromkeys([*data.warnings, *poor]))))


def _starting_models(plan: Plan, simulator: Simulator | None) -> dict[str, Model]:
    team = plan.team
    if simulator and plan.settings.control == "known":
        ends = np.cumsum([len(member.inputs) for member in team.members])
        parts = np.split(simulator.nominal_model(), ends[:-1], axis=1)
        blocks, facts = (
            dict(zip(team.members, parts, strict=True)),
            Facts(features="differences", lags=0),
        )
        return {
            it.name: Model(team.output_labels, list(it.inputs), blocks[it], facts)
            for it in plan.local_members
        }
    if not plan.settings.models:
        return {}
    return {member.name: _saved_model(plan, member) for member in plan.local_members}


def _saved_model(plan: Plan, member: Member) -> Model:
    path = models_folder(Path(plan.settings.models)) / f"{file_stem(member.name)}.csv"
    model, outputs, inputs = load_model(path), plan.team.output_labels, list(member.inputs)
    require_converged(model, path)
    facts = model.facts
    if facts.quality == "poor" and plan.settings.in_the_field:
        raise InputError(
            f"{path}: a poor model never controls a real plant. {' '.join(facts.warnings)}"
        )
    if (model.outputs, model.inputs) != (outputs, inputs):
        lagged = ["Its lags are left out, so it lacks every delayed effect."] if facts.lags else []
        facts = Facts(facts.converged, facts.quality, [*facts.warnings, *lagged])
    return Model(outputs, inputs, model.select(outputs, inputs, path), facts)


def _check_key(member: Member, file: str | None) -> None:
    if member.public_key and not file:
        raise InputError(f"The key of {member.name} is pinned, so it needs its file: key: FILE")
    if file and member.public_key not in ("", public_hex(load_key(Path(file)))):
        raise InputError(f"{file}: this is not the key that is pinned for {member.name}.")
