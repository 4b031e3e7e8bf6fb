"""Runs a plan from start to report, on whichever transport it names."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence

from dmid_nodes.errors import shortlist
from dmid_nodes.launching.discovery import check_peers, middleware_notes
from dmid_nodes.process import Stop, say
from dmid_nodes.protocol.faults import Faults
from dmid_nodes.report.conclusion import conclude
from dmid_nodes.runtime.agent_runner import AgentRunner
from dmid_nodes.runtime.memory import MemoryNetwork
from dmid_nodes.runtime.plant_runner import PlantRunner
from dmid_nodes.runtime.watch import Watch
from dmid_nodes.scenario.plan import Plan
from dmid_nodes.scenario.prepare import prepare

LOOK_PERIOD = 0.1
# In memory no agent can restart alone, so checkpoints are not worth writing at every look.
SAVE_PERIOD = 5.0

Observer = Callable[[MemoryNetwork], None]


def begin(plan: Plan) -> None:
    for note in prepare(plan):
        say(note, error=True)


def run(plan: Plan, stop: Stop, ros_arguments: Sequence[str] = ()) -> int:
    """Returns the exit status."""
    if plan.settings.transport == "memory":
        begin(plan)
        run_in_memory(plan, stop)
        return conclude(plan.plant, plan.settings, list(plan.devices))
    # ROS ends the process as it loads, if the middleware is not installed.
    for note in middleware_notes(plan.settings):
        say(f"Note: {note}", error=True)
    from dmid_nodes.launching.supervisor import run_nodes

    check_peers(plan.settings)
    begin(plan)
    return run_nodes(plan, stop, ros_arguments)


def run_in_memory(plan: Plan, stop: Stop | None = None, observer: Observer | None = None) -> None:
    """`observer` may tap the network before it starts."""
    settings = plan.settings
    plant = PlantRunner(plan.team, plan.plant, settings) if plan.runs_plant else None
    runners = [AgentRunner(name, plan.team, plan.plant, settings) for name in plan.devices]
    network = MemoryNetwork(plant.stepper if plant else None, Faults.of(settings))
    if observer:
        observer(network)
    for runner in runners:
        network.add(runner.agent)

    watch = Watch(settings, plan.plant, list(plan.devices))
    next_look = next_save = 0.0
    try:
        while not (network.done or (stop and stop.requested)):
            network.advance()
            if time.monotonic() >= next_look:
                next_look = time.monotonic() + LOOK_PERIOD
                if next_look >= next_save:
                    next_save = next_look + SAVE_PERIOD
                    for runner in runners:
                        runner.save()
                _save_and_tell(runners)
                watch.hear(runners[0].agent.progress(), network.now)
                watch.draw()
    finally:
        watch.close()
        for node in (*runners, plant):
            if node:
                node.close()


def _save_and_tell(runners: Sequence[AgentRunner]) -> None:
    speakers: dict[str, list[str]] = {}
    for runner in runners:
        runner.save_results()
        for notice in runner.agent.health.take_notices():
            speakers.setdefault(notice, []).append(runner.files.name)
    for notice, names in speakers.items():
        say(f"{shortlist(dict.fromkeys(names), 2)}: {notice}", error=True)
