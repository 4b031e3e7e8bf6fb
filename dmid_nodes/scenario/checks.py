"""Opens the files that a plan names, as far as they belong on this host, and refuses bad ones."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dmid_nodes.errors import InputError, shortlist
from dmid_nodes.files.keys import load_key, public_hex
from dmid_nodes.files.model_facts import Facts
from dmid_nodes.files.models import Model
from dmid_nodes.identification.filters import Bank
from dmid_nodes.identification.response_review import MOST_UNCERTAINTY
from dmid_nodes.identification.responses import Responses
from dmid_nodes.scenario.injections import check_injections
from dmid_nodes.scenario.plan import Plan
from dmid_nodes.scenario.plant import Inspection, Simulator
from dmid_nodes.scenario.saved_models import saved_models
from dmid_nodes.team import Member

UNUSUAL_RESPONSE = (
    "The model cannot follow the step responses of {}. They may have a long dead time, ring, or "
    "never settle. Check settling, or try a longer period."
)
KNOWN_SETTLINGS = 3
"""Over which a known model follows the true step responses."""
TO_LEARN = "The saved models lack {}. The team starts from what it knew, and learns the rest."


class Checked(NamedTuple):
    models: dict[str, Model]
    """The model, if any, that each local agent's control starts from."""
    data: Inspection


def check_files(plan: Plan) -> Checked:
    members = plan.local_members
    for member in members:
        _check_key(member, plan.key_files.get(member.name))
    check_injections(plan.plant.faults(plan.settings), plan.team, plan.settings)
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
    # An agent that is new lacks all outputs, and the others lack its own.
    if new := min((it.facts.left_out for it in models.values()), key=len, default=[]):
        data = replace(data, notes=[*data.notes, TO_LEARN.format(shortlist(new))])
    return Checked(models, replace(data, warnings=list(dict.fromkeys([*data.warnings, *poor]))))


def _starting_models(plan: Plan, simulator: Simulator | None) -> dict[str, Model]:
    team = plan.team
    if simulator and plan.settings.control == "known" and plan.settings.settling:
        return _known_responses(plan, simulator)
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
    return saved_models(plan) if plan.settings.models else {}


def _known_responses(plan: Plan, simulator: Simulator) -> dict[str, Model]:
    team, period = plan.team, plan.settings.period
    bank = Bank.of(plan.settings.settling / period)
    steps = simulator.step_responses(round(KNOWN_SETTLINGS * bank.settling))
    whole = Responses.nearest(bank, steps, simulator.output_noise())
    misses, sizes = (
        np.linalg.norm(it, axis=(1, 2)) for it in (whole.steps(steps.shape[2]) - steps, steps)
    )
    if len(rows := np.flatnonzero(~(misses <= MOST_UNCERTAINTY * sizes))):
        raise InputError(UNUSUAL_RESPONSE.format(shortlist(team.output_labels[it] for it in rows)))
    ends, models = np.cumsum([len(member.inputs) for member in team.members])[:-1], {}
    parts = (np.split(it, ends, axis=1) for it in (whole.coefficients, whole.covariance))
    for member, coefficients, covariance in zip(team.members, *parts, strict=True):
        own = Responses(bank, coefficients, covariance, whole.noise)
        arrays = {key: it.tolist() for key, it in own.as_arrays().items()}
        facts = Facts(features="differences", lags=0, sample_time=period, step_responses=arrays)
        models[member.name] = Model(team.output_labels, list(member.inputs), own.settled, facts)
    return {it.name: models[it.name] for it in plan.local_members}


def _check_key(member: Member, file: str | None) -> None:
    if member.public_key and not file:
        raise InputError(f"The key of {member.name} is pinned, so it needs its file: key: FILE")
    if file and member.public_key not in ("", public_hex(load_key(Path(file)))):
        raise InputError(f"{file}: this is not the key that is pinned for {member.name}.")
