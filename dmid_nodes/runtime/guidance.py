"""From what a learner knows to what its pilot is told."""

from __future__ import annotations

from collections.abc import Sequence

from dmid_nodes.control.controller import Guidance, Holding, TeamModel
from dmid_nodes.control.unmetered import cautious_bounds
from dmid_nodes.devices.device import Array, Device
from dmid_nodes.identification.coupling import Coupling, Part
from dmid_nodes.learning.field import FieldLearner
from dmid_nodes.learning.learner import Learner
from dmid_nodes.learning.slow import SlowLearner
from dmid_nodes.team import Team


def guidance_of(
    learner: Learner, team: Team, part: Part, device: Device, left_out: Sequence[int]
) -> Guidance:
    """`left_out` are the inputs on which the coupling in use does not count."""
    model, lacking = _model(learner, team, part, left_out), learner.lacking
    settings = learner.settings
    return Guidance(
        model,
        learner.probing,
        learner.is_faint,
        settings.control != "none",
        unknown=lacking if lacking.any() else None,
        late_probing=learner.late_probing * bool(lacking.any()),
        can_wait=learner.accumulates,
        unseen=isinstance(learner, FieldLearner) and not learner.coverage.is_whole,
        unmetered=_unmetered(device, model, team) if model else {},
        holding=_holding(learner) if not model or model.is_assumed else None,
        falls_back=bool(learner.stopped),
        most_probing=settings.max_probing if settings.chooses("probing") else settings.probing,
    )


def _holding(learner: Learner) -> Holding | None:
    if not isinstance(learner, SlowLearner) or learner.settings.control == "none":
        return None
    return Holding(learner.own.effects, learner.own.horizon, learner.longest_hold)


def _model(learner: Learner, team: Team, part: Part, left_out: Sequence[int]) -> TeamModel | None:
    block = learner.steering
    coupling = learner.assumed_coupling if block is None else learner.coupling
    if not coupling and (block is None or learner.needs_coupling):
        return None
    coupling = coupling or Coupling.unknown(part.outputs)
    about = team.output_units, team.graph, block is None
    effects = part.completed(block)
    if coupling.tuning and block is not None:
        # A tuned loop is stable only with the inputs that it was tuned for.
        effects[:, list(left_out)] = 0
    return TeamModel(effects, part.own, coupling, *about)


def _unmetered(device: Device, model: TeamModel, team: Team) -> dict[int, Array]:
    bounds = {
        row: cautious_bounds(device, model, row, it.most_import, it.most_export)
        for row, it in team.flow_limits.items()
    }
    return {row: it for row, it in bounds.items() if it is not None}
