"""A run's privacy in one line. docs/privacy.md has the whole account."""

from math import inf

from dmid_nodes.identification.exposure import MOST_EXPOSED, exposure_of_one_cell
from dmid_nodes.identification.roles import Roles
from dmid_nodes.settings import Settings
from dmid_nodes.team import Team

OPEN_LINKS = (
    "The links between agents are open: any ROS participant can read and forge their messages. "
    "dmid keygen SCENARIO pins a key for every agent, which encrypts them."
)
PARTIAL_COUPLING = (
    "Weak: the coupling was summed without {}. With a sum that has them, it shows their models."
)
_TWO_AGENTS = "Weak: with two agents, each can work out the other's part of the sum."
_BOUND = f"{MOST_EXPOSED:.0%} of another's waveforms"


def solver_of(settings: Settings, team: Team) -> int:
    outputs = [len(it.outputs) for it in team.members]
    return Roles.of(team.graph, _input_counts(settings, team), outputs).solver


def _input_counts(settings: Settings, team: Team) -> list[int]:
    return [len(it.rows_in_a_fit(settings)) for it in team.members]


def weakness(
    settings: Settings,
    team: Team,
    samples: int,
    between_fits: float = inf,
    *,
    has_slow_solver: bool = False,
) -> str:
    """Why `masked` cannot keep its bound in fits of that many samples. Empty where it can."""
    if samples and settings.mask and len(team.members) == 2:
        return _TWO_AGENTS
    if settings.method != "masked" or not samples:
        return ""
    solver, inputs = solver_of(settings, team), _input_counts(settings, team)
    outputs = len(team.members[solver].outputs)
    risk = f"the solver, {team.names[solver]}, may recover more than {_BOUND}"
    if exposure_of_one_cell(outputs, samples - inputs[solver]) > MOST_EXPOSED:
        return f"Weak: from only {samples} samples {risk}. Use more samples."
    # Of the new samples, each fit tells the solver a product for each of its outputs and the
    # residual's size. Any agent's own model tells it a product for each of its inputs.
    if max(outputs + 1, *inputs) / between_fits > MOST_EXPOSED:
        return (
            f"Weak: from fits only {between_fits} samples apart an agent may recover more than "
            f"{_BOUND}. Raise refresh."
        )
    if has_slow_solver:
        is_level = settings.features != "differences"
        remedy = "Use lags, or features: differences." if is_level else "Use more samples."
        return f"Weak: its outputs are so slow that {risk}. {remedy}"
    return ""


def privacy_line(
    settings: Settings, team: Team, weak: str, *, fitted: bool, controlled: bool, late: bool = False
) -> str:
    """`weak` is the `weakness` of the first fit that had one."""
    if not (fitted or weak):
        text = "No identification messages were sent."
    elif not settings.mask:
        text = "None: the messages show each agent's outputs and the span of its inputs."
    elif weak:
        text = weak
    elif settings.method == "masked":
        text = (
            f"No one agent or listener recovers more than {_BOUND}, beyond what its own data "
            "show; one agent learns second-order statistics."
        )
    else:
        text = (
            "The messages show the span of each agent's inputs, part of its model, and the "
            "residual of its outputs."
        )
    text += " The duals show the outputs that are under control." * controlled
    text += " Inputs that were learned late or did not obey showed all agents their effects." * late
    if team.is_sealed:
        return f"{text} The links are encrypted, so only agents learn anything."
    return text + " The links are open." * settings.spans_hosts
