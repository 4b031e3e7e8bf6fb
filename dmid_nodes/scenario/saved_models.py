"""`models:=`: each agent's saved model, fitted to the team as it is now."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from dmid_nodes.errors import InputError
from dmid_nodes.files.folder import file_stem
from dmid_nodes.files.model_facts import Facts
from dmid_nodes.files.models import Model, load_model, models_folder, require_converged
from dmid_nodes.files.text import fold
from dmid_nodes.identification.filters import Bank
from dmid_nodes.scenario.plan import Plan
from dmid_nodes.team import Member


def saved_models(plan: Plan) -> dict[str, Model]:
    """Of the agents on this host. One that has joined the team since starts with NaN alone."""
    folder = models_folder(Path(plan.settings.models))
    paths = {it: folder / f"{file_stem(it.name)}.csv" for it in plan.team.members}
    outputs = plan.team.output_labels
    saved = {it: _saved(plan, it, paths[it]) for it in plan.local_members if paths[it].exists()}
    witnesses = [it for it in paths.values() if it.exists()]
    for member in (it for it in plan.local_members if it not in saved):
        known = load_model(witnesses[0]).outputs if witnesses else []
        was_there = any(fold(it).startswith(fold(f"{member.name}/")) for it in known)
        if was_there or not (known and _can_learn_later(plan)):
            load_model(paths[member])  # Which says that it is missing.
        nothing = np.full((len(outputs), len(member.inputs)), np.nan)
        saved[member] = Model(outputs, list(member.inputs), nothing, Facts(left_out=outputs))
    return {member.name: it for member, it in saved.items()}


def _can_learn_later(plan: Plan) -> bool:
    settings = plan.settings
    learns = settings.in_the_field and settings.control in ("offline", "online")
    return learns and not settings.settling


def _saved(plan: Plan, member: Member, path: Path) -> Model:
    model, outputs, inputs = load_model(path), plan.team.output_labels, list(member.inputs)
    require_converged(model, path)
    facts = model.facts
    if facts.quality == "poor" and plan.settings.in_the_field:
        raise InputError(
            f"{path}: a poor model never controls a real plant. {' '.join(facts.warnings)}"
        )
    if facts.step_responses or plan.settings.settling:
        _require_the_same_plant(plan, member, model, path)
    if (model.outputs, model.inputs) == (outputs, inputs):
        return model
    had = set(map(fold, model.outputs))
    is_kept = np.array([fold(it) in had for it in outputs])
    # A model of which the agent's own outputs are no part is another system's.
    own = plan.team.rows[plan.team.members.index(member)]
    if not (_can_learn_later(plan) and is_kept.any() and is_kept[own].all()):
        is_kept[:] = True
    kept = [it for it, keeps in zip(outputs, is_kept, strict=True) if keeps]
    matrix = np.full((len(outputs), len(inputs)), np.nan)
    matrix[is_kept] = model.select(kept, inputs, path)
    lagged = ["Its lags are left out, so it lacks every delayed effect."] if facts.lags else []
    left_out = [it for it in outputs if it not in kept or it in facts.left_out]
    warnings = [*facts.warnings, *lagged]
    return Model(
        outputs, inputs, matrix, Facts(facts.converged, facts.quality, warnings, left_out=left_out)
    )


def _require_the_same_plant(plan: Plan, member: Member, model: Model, path: Path) -> None:
    """Step responses are coefficients on filters that follow from the period and the settling."""
    settings, responses = plan.settings, model.facts.responses
    if not responses:
        raise InputError(f"{path} has no step responses, which a plant with settling needs.")
    period = model.facts.sample_time or settings.period
    settling = responses.bank.settling
    wanted = settings.period, Bank.of(settings.settling / settings.period).settling
    if not (settings.settling and np.allclose((period, settling), wanted, rtol=0.01)):
        raise InputError(
            f"{path} is of a slow plant. Under plant, set period: {period:.6g} and settling: "
            f"{settling * period:.6g}, as when it was learned."
        )
    if (model.outputs, model.inputs) != (plan.team.output_labels, list(member.inputs)):
        raise InputError(f"{path} is of other signals. A slow plant's team must then learn anew.")
