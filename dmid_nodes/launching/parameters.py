"""Takes a run's namespace and arguments from ROS too: each parameter is honoured or named."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from dmid_nodes.errors import InputError, shortlist, suggest
from dmid_nodes.launching.layout import agent_namespaces
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.ros_arguments import EVERY_NODE, Override, RosArguments
from dmid_nodes.scenario.plan import Plan, make_plan
from dmid_nodes.settings import PLANT_NAME, absolute_namespace


def plan_in_ros(
    scenario: str,
    arguments: Mapping[str, str],
    ros: RosArguments,
    defaults: Mapping[str, str] | None = None,
    *,
    for_others_too: bool = False,
) -> Plan:
    """Arguments win over parameters, and those over the scenario file.

    In a launch file, a parameter for every node may be meant for others, and only gets a note.
    """

    def planned(taken: Mapping[str, str]) -> Plan:
        plan = make_plan(KINDS, scenario, {**taken, **arguments}, defaults)
        pushed, own = absolute_namespace(ros.namespace), plan.settings.namespace
        if pushed and not pushed.endswith(own or "/"):
            own = pushed + own
        elif pushed:
            # A parent that pushes its own argument `namespace` also passes that on.
            own = pushed
        if own == plan.settings.namespace:
            return plan
        return make_plan(KINDS, scenario, {**taken, **arguments, "namespace": own}, defaults)

    known = KINDS.arguments
    general = {it.name: it.text for it in ros.overrides if it.nodes == EVERY_NODE}
    plan = planned(first := {name: it for name, it in general.items() if name in known})
    taken = {it.name: it.text for it in ros.overrides if _is_for_the_team(it, plan)}
    unknown = [name for name in taken if name not in known]
    for name in unknown:
        if not (for_others_too and name in general):
            raise InputError(f"Unknown parameter '{name}'. {suggest(name, known)}")
        del taken[name]
    plan = plan if taken == first else planned(taken)

    notes = [f"Not parameters of this team, so left to others: {shortlist(unknown)}."] * bool(
        unknown
    )
    for name, text in taken.items():
        if name in arguments and arguments[name].casefold() != text.casefold():
            notes.append(f"The argument {name}:={arguments[name]} overrules the parameter {name}.")
    if used := [f"{name}:={text}" for name, text in taken.items() if name not in arguments]:
        notes.append(f"From ROS parameters: {' '.join(used)}")
    return replace(plan, notes=[*plan.notes, *notes])


def _is_for_the_team(override: Override, plan: Plan) -> bool:
    in_ros = plan.settings.in_ros
    agents = [override.is_for(in_ros(it, "agent")) for it in agent_namespaces(plan)]
    others = [override.is_for(in_ros(it)) for it in ("study", PLANT_NAME)]
    if any(agents + others) and not all(agents):
        raise InputError(
            f"The parameter {override.name} is set for {override.nodes} alone, but a team shares "
            f"its parameters. Set it under {in_ros('**')}."
        )
    return any(agents + others)
