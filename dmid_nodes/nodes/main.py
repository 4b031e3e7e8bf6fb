"""`dmid_node`: one process that hosts agents, the plant or the study. Launchers start it."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from dmid_nodes.errors import InputError
from dmid_nodes.process import BAD_INPUT, OK, Stop, say, use_one_thread

if TYPE_CHECKING:
    from dmid_nodes.settings import Settings


def main() -> int:
    stop = Stop()
    use_one_thread()
    own = sys.argv[1 : sys.argv.index("--ros-args") if "--ros-args" in sys.argv else None]
    try:
        with stop.enforced():
            status = host(own, stop, ros_arguments=sys.argv)
    except InputError as error:
        say(f"error: {error}", error=True)
        return BAD_INPUT
    # To a launcher that asked it to stop, anything else would read as a crash.
    return OK if stop.requested else status


def host(
    arguments: Sequence[str],
    stop: Stop,
    settings: Settings | None = None,
    ros_arguments: Sequence[str] = (),
    when_over: Callable[[], None] = lambda: None,
) -> int:
    """Spins the nodes that `arguments` name, until the study is over or `stop` is requested."""
    parser = argparse.ArgumentParser("dmid_node", description=__doc__)
    parser.add_argument(
        "--agents", nargs="*", metavar="NAMESPACE", help="default: the remapped one"
    )
    parser.add_argument("--plant", action="store_true")
    parser.add_argument("--study", nargs="+", metavar="NODE", help="the nodes on this host")
    wanted = parser.parse_args(arguments)
    if wanted.agents is None and not wanted.plant and not wanted.study:
        parser.error("name at least one node")

    from dmid_nodes.nodes.agent import AgentNode
    from dmid_nodes.nodes.spin import hosting, spin

    study = None
    with hosting(ros_arguments) as nodes:
        if wanted.study:
            from dmid_nodes.nodes.study import StudyNode

            nodes.append(study := StudyNode(wanted.study, settings))
        if wanted.plant:
            from dmid_nodes.nodes.plant import PlantNode

            nodes.append(PlantNode(settings))
        for namespace in () if wanted.agents is None else wanted.agents or [None]:
            nodes.append(AgentNode(namespace, settings))
        spin(nodes, until=lambda: stop.requested or (study is not None and study.over))
        when_over()
        return study.finish() if study else OK


if __name__ == "__main__":
    sys.exit(main())
