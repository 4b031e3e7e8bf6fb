"""Opens the files that a plan names, as far as they belong on this host, and refuses bad ones."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from dmid_nodes.errors import InputError
from dmid_nodes.files.folder import file_stem
from dmid_nodes.files.keys import load_key, public_hex
from dmid_nodes.files.models import load_model, models_folder
from dmid_nodes.scenario.plan import Plan
from dmid_nodes.team import Member


class Checked(NamedTuple):
    models: dict[str, np.ndarray]
    """The model, if any, that each local agent's control starts from."""
    message_values: int
    """About how many values the longest message of a fit holds."""


def check_files(plan: Plan) -> Checked:
    members = plan.local_members
    for member in members:
        _check_key(member, plan.key_files.get(member.name))
    local = {member: plan.devices[member.name] for member in members}
    values = plan.plant.check_data(plan.team, local, plan.settings)
    return Checked(_starting_models(plan, members), values)


def _starting_models(plan: Plan, members: list[Member]) -> dict[str, np.ndarray]:
    known = plan.settings.control == "known"
    if plan.runs_plant or known:
        matrix = plan.plant.simulator(plan.settings).nominal_model()
        if known:
            ends = np.cumsum([len(member.inputs) for member in plan.team.members])
            blocks = dict(zip(plan.team.names, np.split(matrix, ends[:-1], axis=1), strict=True))
            return {name: blocks[name] for name in plan.devices}
    if not plan.settings.models:
        return {}
    return {member.name: _saved_model(plan, member) for member in members}


def _saved_model(plan: Plan, member: Member) -> np.ndarray:
    path = models_folder(Path(plan.settings.models)) / f"{file_stem(member.name)}.csv"
    return load_model(path).select(plan.team.output_labels, member.inputs, path)


def _check_key(member: Member, file: str | None) -> None:
    if member.public_key and not file:
        raise InputError(f"The key of {member.name} is pinned, so it needs its file: key: FILE")
    if file and member.public_key not in ("", public_hex(load_key(Path(file)))):
        raise InputError(f"{file}: this is not the key that is pinned for {member.name}.")
