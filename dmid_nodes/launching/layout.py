"""Which processes a plan needs. `dmid run` and `ros2 launch` both start exactly these."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path

from dmid_nodes.files.folder import write_text
from dmid_nodes.scenario.plan import Plan
from dmid_nodes.settings import PLANT_NAME
from dmid_nodes.team import digest


@dataclass(frozen=True)
class Process:
    label: str
    arguments: list[str]
    """For `dmid_node`."""
    namespace: str


def local_namespaces(plan: Plan) -> list[str]:
    namespaces = dict(zip(plan.team.names, plan.team.namespaces, strict=True))
    return [namespaces.get(name, PLANT_NAME) for name in plan.local_nodes]


def agent_namespaces(plan: Plan) -> list[str]:
    return local_namespaces(plan)[: len(plan.devices)]


def workers(plan: Plan) -> list[Process]:
    """The agents and the plant. With `transport:=ros` there are none: they join the study."""
    if plan.settings.transport != "processes":
        return []
    in_ros = plan.settings.in_ros
    agents, count = agent_namespaces(plan), plan.settings.processes
    if 0 < count < len(agents):
        # Consecutive agents are often neighbours, whose messages then stay in the process.
        ends = [len(agents) * k // count for k in range(count + 1)]
        groups = (agents[first:end] for first, end in pairwise(ends))
        processes = [
            Process(f"agents_{k}", ["--agents", *it], in_ros()) for k, it in enumerate(groups, 1)
        ]
    else:
        processes = [Process(it, ["--agents"], in_ros(it)) for it in agents]
    return (
        [Process(PLANT_NAME, ["--plant"], in_ros()), *processes] if plan.runs_plant else processes
    )


def study(plan: Plan) -> Process:
    arguments = ["--study", *local_namespaces(plan)]
    if plan.settings.transport != "processes":
        arguments += ["--agents", *agent_namespaces(plan)] if plan.devices else []
        arguments += ["--plant"] if plan.runs_plant else []
    return Process("study", arguments, plan.settings.in_ros())


def write_parameters(plan: Plan) -> Path:
    """The run's arguments as a ROS parameter file. JSON values are YAML with no guessed types."""
    settings = asdict(plan.settings)
    lines = [f"    {name}: {json.dumps(it, ensure_ascii=False)}" for name, it in settings.items()]
    path = plan.folder.team.with_name(f"parameters-{digest(plan.local_nodes):016x}.yaml")
    write_text(path, "\n".join(["/**:", "  ros__parameters:", *lines, ""]))
    return path
