"""The launch description behind every file in launch/. Only this module imports `launch`."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    GroupAction,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    UnsetLaunchConfiguration,
)
from launch.event_handlers import OnProcessExit
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node

from dmid_nodes.errors import InputError, remedy_for
from dmid_nodes.launching import layout
from dmid_nodes.launching.discovery import check_peers, discovery_environment, middleware_notes
from dmid_nodes.launching.leftovers import clear_leftovers
from dmid_nodes.launching.parameters import plan_in_ros
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.process import BAD_INPUT, FAILED, PARENT, say
from dmid_nodes.ros_arguments import (
    EVERY_NODE,
    Override,
    RosArguments,
    as_text,
    read_parameter_file,
)
from dmid_nodes.scenario.description import describe
from dmid_nodes.scenario.prepare import prepare

# After Ctrl-C the study still has a report to write.
SECONDS_TO_END = "60"
_STRICT = "Refuse unknown arguments, unless another launch file includes this one."


def describe_launch(scenario: str | None = None, beside: Sequence[Path] = ()) -> LaunchDescription:
    """For a built-in scenario or a file or, with None, for the one that the argument `file` names.

    `beside` are Python nodes that start and end with the team.
    """
    arguments = describe(KINDS, scenario).plant.arguments() if scenario else KINDS.arguments
    names = list(arguments)
    # An empty value leaves an argument to the scenario, whose default the description gives.
    declared = [
        DeclareLaunchArgument(name, default_value="", description=it.description)
        for name, it in arguments.items()
    ]
    declared.append(DeclareLaunchArgument("strict", default_value="true", description=_STRICT))
    if scenario is None:
        declared.insert(0, DeclareLaunchArgument("file", description="The scenario's YAML file."))
    expand = OpaqueFunction(function=_expand, args=[scenario, names, beside])
    return LaunchDescription([*declared, expand])


def _expand(
    context: LaunchContext, scenario: str | None, names: list[str], beside: Sequence[Path]
) -> list[Any]:
    values, alone = context.launch_configurations, _is_launched_directly(context)
    given = {name: values[name] for name in names if values[name]}
    if alone and values["strict"].lower() not in ("false", "0"):
        typed = dict(argument.split(":=", 1) for argument in context.argv if ":=" in argument)
        own = ["strict", *names] if scenario else ["strict", "file", *names]
        given |= {name: value for name, value in typed.items() if name not in own}
    try:
        source, defaults = scenario or values["file"], {"transport": "processes"}
        plan = plan_in_ros(source, given, _from_the_parent(values), defaults, for_others_too=True)
        if plan.settings.transport == "memory":
            raise InputError("transport:=memory has no nodes to launch. Use dmid run for it.")
        check_peers(plan.settings)
        notes = [LogInfo(msg=it) for it in (*middleware_notes(plan.settings), *prepare(plan))]
        clear_leftovers()
        environment = {**discovery_environment(plan), PARENT: str(os.getpid())}
    except (InputError, ImportError) as error:
        say(f"error: {remedy_for(error) if isinstance(error, ImportError) else error}", error=True)
        raise SystemExit(BAD_INPUT) from None

    parameters = layout.write_parameters(plan)
    common = {"additional_env": environment, "output": "screen", "sigterm_timeout": SECONDS_TO_END}
    nodes = [
        Node(
            executable=sys.executable,
            exec_name=script.stem,
            namespace=plan.settings.in_ros(),
            arguments=[str(script)],
            **common,
        )
        for script in beside
    ]
    nodes += [
        Node(
            package="dmid_nodes",
            executable="dmid_node",
            prefix=[f"'{sys.executable}'"],
            exec_name=process.label,
            namespace=process.namespace,
            arguments=process.arguments,
            parameters=[parameters],
            **common,
        )
        for process in (*layout.workers(plan), layout.study(plan))
    ]
    ending = OnProcessExit(target_action=nodes.__contains__, on_exit=_Ending(nodes, alone=alone))
    # The parent's parameters are in the plan by now.
    scoped = GroupAction([UnsetLaunchConfiguration("global_params"), *nodes])
    return [*notes, RegisterEventHandler(ending), scoped]


def _is_launched_directly(context: LaunchContext) -> bool:
    """`ros2 launch` includes even the file that it is given, so only its command line tells."""
    own = Path(getattr(context.locals, "current_launch_file_path", "")).resolve()
    return any(
        pair == ("dmid_nodes", own.name) or os.path.realpath(pair[1]) == str(own)
        for pair in pairwise(sys.argv)
    )


def _from_the_parent(values: Mapping[str, Any]) -> RosArguments:
    """What PushRosNamespace, SetParameter and SetParametersFromFile have left."""
    ros = RosArguments(namespace=values.get("ros_namespace") or "")
    for item in values.get("global_params") or ():
        if isinstance(item, tuple):
            ros.overrides.append(Override(EVERY_NODE, item[0], as_text(item[1])))
        else:
            ros.overrides += read_parameter_file(Path(item))
    return ros


class _Ending:
    """Ends the team's own nodes with its study. Launched `alone`, it passes the status on."""

    def __init__(self, nodes: list[Node], *, alone: bool) -> None:
        self._running, self._study, self._alone = set(nodes), nodes[-1], alone
        self._status = 0

    def __call__(self, event: Any, context: LaunchContext) -> list[Any]:
        self._running.discard(event.action)
        if event.action is self._study:
            self._status = event.returncode if event.returncode >= 0 else FAILED
        if self._alone and self._status and not self._running:
            raise SystemExit(self._status)
        if event.action is self._study and self._running and not context.is_shutdown:
            left = frozenset(self._running)
            return [EmitEvent(event=ShutdownProcess(process_matcher=left.__contains__))]
        return []
