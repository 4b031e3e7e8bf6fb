"""The launch description behind every file in launch/. Only this module imports `launch`."""

from __future__ import annotations

import os
import sys
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnProcessExit
from launch.events import Shutdown
from launch_ros.actions import Node

from dmid_nodes.errors import InputError
from dmid_nodes.launching import layout
from dmid_nodes.launching.discovery import discovery_environment
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.process import BAD_INPUT, PARENT, say
from dmid_nodes.scenario.plan import make_plan
from dmid_nodes.scenario.prepare import prepare

# After Ctrl-C the study still has a report to write.
SECONDS_TO_END = "60"
_STRICT = "Refuse unknown arguments. Set it false when your own launch file includes this one."


def describe_launch(scenario: str | None = None) -> LaunchDescription:
    """For a built-in scenario or, with None, for the one that the argument `file` names."""
    arguments = KINDS.built_in[scenario].arguments() if scenario else KINDS.arguments
    names = list(arguments)
    # An empty value leaves an argument to the scenario, whose default the description gives.
    declared = [
        DeclareLaunchArgument(name, default_value="", description=it.description)
        for name, it in arguments.items()
    ]
    declared.append(DeclareLaunchArgument("strict", default_value="true", description=_STRICT))
    if scenario is None:
        declared.insert(0, DeclareLaunchArgument("file", description="The scenario's YAML file."))
    return LaunchDescription([*declared, OpaqueFunction(function=_expand, args=[scenario, names])])


def _expand(context: LaunchContext, scenario: str | None, names: list[str]) -> list[Any]:
    values = context.launch_configurations
    given = {name: values[name] for name in names if values[name]}
    if values["strict"].lower() not in ("false", "0"):
        typed = dict(argument.split(":=", 1) for argument in context.argv if ":=" in argument)
        own = ["strict", *names] if scenario else ["strict", "file", *names]
        given |= {name: value for name, value in typed.items() if name not in own}
    try:
        plan = make_plan(KINDS, scenario or values["file"], given, {"transport": "processes"})
        if plan.settings.transport == "memory":
            raise InputError("transport:=memory has no nodes to launch. Use dmid run for it.")
        notes = [LogInfo(msg=note) for note in prepare(plan)]
        environment = {**discovery_environment(plan), PARENT: str(os.getpid())}
    except InputError as error:
        say(f"error: {error}", error=True)
        raise SystemExit(BAD_INPUT) from None

    parameters = layout.write_parameters(plan)
    nodes = [
        Node(
            package="dmid_nodes",
            executable="dmid_node",
            prefix=[f"'{sys.executable}'"],
            exec_name=process.label,
            namespace=process.namespace,
            arguments=process.arguments,
            parameters=[parameters],
            additional_env=environment,
            output="screen",
            sigterm_timeout=SECONDS_TO_END,
        )
        for process in (*layout.workers(plan), layout.study(plan))
    ]
    return [*notes, RegisterEventHandler(OnProcessExit(on_exit=_Ending(nodes))), *nodes]


class _Ending:
    """Shuts down when the study ends, and passes its exit status on once every node is gone."""

    def __init__(self, nodes: list[Node]) -> None:
        self._running, self._study = set(nodes), nodes[-1]
        self._status = 0

    def __call__(self, event: Any, context: LaunchContext) -> list[Any]:
        self._running.discard(event.action)
        if event.action is self._study:
            self._status = event.returncode
        if self._status > 0 and not self._running:
            raise SystemExit(self._status)
        if event.action is self._study and not context.is_shutdown:
            return [EmitEvent(event=Shutdown(reason="the study has ended"))]
        return []
