"""Opens the files that a plan names, as far as they belong on this host, and refuses bad ones."""

from __future__ import annotations

from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dmid_nodes.errors import InputError
from dmid_nodes.files.folder import file_stem
from dmid_nodes.files.keys import load_key, public_hex
from dmid_nodes.files.models import load_model, models_folder
from dmid_nodes.files.times import Clock
from dmid_nodes.identification.features import Features
from dmid_nodes.plants.logs import Log, read_log
from dmid_nodes.plants.plant import make_plant
from dmid_nodes.protocol.stepper import PlantError
from dmid_nodes.scenario.plan import Plan
from dmid_nodes.team import Member

MAX_MESSAGE_VALUES = 2**25


class Checked(NamedTuple):
    models: dict[str, np.ndarray]
    """The model, if any, that each local agent's control starts from."""
    message_values: int
    """About how many values the longest message of a fit holds."""


def check_files(plan: Plan) -> Checked:
    members = [member for member in plan.team.members if member.name in plan.devices]
    for member in members:
        _check_key(member, plan.devices[member.name].get("key"))
    values = 0
    if plan.plant["kind"] == "logs":
        values = _check_logs(plan, members)
    elif plan.system:
        values = _check_samples(plan, np.arange(plan.settings.window), "window")
    elif plan.settings.control in ("offline", "online"):
        spare = plan.settings.features == "differences"
        values = _check_samples(plan, np.arange(plan.settings.window + spare), "window")
    return Checked(_starting_models(plan, members), values)


def _starting_models(plan: Plan, members: list[Member]) -> dict[str, np.ndarray]:
    known = plan.settings.control == "known"
    if plan.runs_plant or known:
        try:
            matrix = make_plant(plan.plant, plan.settings).nominal_model()
        except PlantError:
            raise InputError("The network's power flow fails even with no load.") from None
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


def _check_logs(plan: Plan, members: list[Member]) -> int:
    sources = [plan.devices[member.name]["log"] for member in members]
    logs = [
        (source["log"], read_log(member, **source))
        for member, source in zip(members, sources, strict=True)
    ]
    for path, log in logs:
        _check_matchable(path, log, *logs[0])
        _check_matchable(*logs[0], path, log)
        _check_samples(plan, log.samples.labels, path, too_many_matters=False)
    common = reduce(np.intersect1d, (log.samples.labels for _, log in logs))
    where = f"The rows that {logs[0][0]} and the other logs have in common"
    return _check_samples(plan, common, where)


def _check_matchable(path: str, log: Log, other_path: str, other: Log) -> None:
    if log.clock != other.clock:
        raise InputError(
            f"{path} has {log.clock}, but {other_path} has {other.clock}. "
            "Rows can be matched only by times of one kind."
        )
    if log.clock == Clock.POSITION and log.empty_line and log.rows < other.rows:
        raise InputError(
            f"{path}, line {log.empty_line}: this empty row is ambiguous, since {other_path} has "
            "more rows. Write NaN for a missing sample, or name a time column."
        )


def _check_samples(
    plan: Plan, labels: np.ndarray, where: str, *, too_many_matters: bool = True
) -> int:
    """Returns the number of values in a message."""
    features = Features(plan.settings.features, plan.settings.lags)
    inputs = sum(len(features.input_names(it.inputs, it.outputs)) for it in plan.team.members)
    samples, needed = len(features.usable(labels)), features.needed(inputs)
    if samples < needed:
        raise InputError(
            f"{where}: too few samples. {inputs} inputs need at least {needed}, not {samples}."
        )
    rows = len(plan.team.output_labels) + (inputs if plan.settings.method == "masked" else 0)
    if too_many_matters and rows * samples > MAX_MESSAGE_VALUES:
        raise InputError(
            f"{where}: {samples:,} samples of {rows} signals make a message of more than the "
            f"limit of {MAX_MESSAGE_VALUES:,} values. Use fewer samples."
        )
    return rows * samples
