"""A run's privacy in one line. docs/privacy.md has the whole account."""

from dmid_nodes.identification.exposure import MOST_EXPOSED, exposure_of_one_cell
from dmid_nodes.identification.features import Features
from dmid_nodes.identification.roles import Roles
from dmid_nodes.settings import Settings, split_list
from dmid_nodes.team import Team

OPEN_LINKS = (
    "The links between agents are open: any ROS participant can read and forge their messages. "
    "dmid keygen SCENARIO pins a key for every agent, which seals them."
)
_TWO_AGENTS = "Weak: with two agents, each can work out the other's part of the sum."
_BOUND = f"{MOST_EXPOSED:.0%} of another's waveforms"


def weakness(settings: Settings, team: Team, samples: int, *, controlled: bool) -> str:
    """Why `masked` cannot keep its bound in fits of that many samples. Empty where it can."""
    if samples and settings.mask and len(team.members) == 2:
        return _TWO_AGENTS
    if settings.method != "masked" or not samples:
        return ""
    features = Features(settings.features, settings.lags)
    inputs = [len(features.input_names(it.inputs, it.outputs)) for it in team.members]
    outputs = [len(it.outputs) for it in team.members]
    solver = Roles.of(team.graph, inputs, outputs).solver

    def is_exposed(between_fits: int) -> bool:
        share = exposure_of_one_cell(inputs[solver], outputs[solver], samples, between_fits)
        return share > MOST_EXPOSED

    risk = f"the solver, {team.names[solver]}, may recover more than {_BOUND}"
    if is_exposed(samples):
        return f"Weak: from only {samples} samples {risk}. Use more samples."
    between = samples // 2 if "refresh" in split_list(settings.chosen) else settings.refresh
    repeats = controlled and (settings.control == "online" or settings.in_the_field)
    if repeats and is_exposed(between):
        return f"Weak: from fits only {between} samples apart {risk}. Raise refresh."
    return ""


def privacy_line(
    settings: Settings, team: Team, samples: int, *, fitted: bool, controlled: bool
) -> str:
    """`team` holds the agents that took part, and `samples` counts those of their last fit."""
    if not fitted:
        text = "No identification messages were sent."
    elif not settings.mask:
        text = "None: z shows each agent's outputs and the span of its inputs."
    elif len(team.members) == 2:
        text = _TWO_AGENTS
    elif settings.method == "masked":
        text = weakness(settings, team, samples, controlled=controlled) or (
            f"No one agent or listener recovers more than {_BOUND}; one agent learns second-order "
            "statistics."
        )
    else:
        text = (
            "z shows the span of each agent's inputs, part of its model, and whatever of its "
            "outputs the model does not explain."
        )
    text += " Duals show the outputs under control." * controlled
    if team.is_sealed:
        return f"{text} The links are sealed, so only agents learn anything."
    return text + " The links are open." * settings.spans_hosts
