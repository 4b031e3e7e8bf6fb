"""`dmid_node`: one process that hosts agents, the plant or the study. Launchers start it."""

from __future__ import annotations

import argparse
import gc
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from dmid_nodes.process import OK, Stop, status_of, use_one_thread, yield_to_peers

if TYPE_CHECKING:
    from dmid_nodes.nodes.setup import Setup


def main(argv: Sequence[str] | None = None) -> int:
    stop = Stop()
    use_one_thread()
    status = status_of(partial(_from_words, sys.argv[1:] if argv is None else argv, stop), stop)
    gc.freeze()  # The collector's last pass would take longer than all the rest of leaving.
    return status


def _from_words(words: Sequence[str], stop: Stop) -> int:
    from dmid_nodes.nodes.setup import Setup
    from dmid_nodes.ros_arguments import RosArguments

    own, ros = RosArguments.split(words)
    if own == ["--agents"]:
        own.append(ros.namespace.rpartition("/")[2])
    wanted = _parser().parse_args(own or ["--help"])
    name = "study" if wanted.study else "plant" if wanted.plant else "agent"
    node = f"{ros.namespace.rstrip('/')}/{name}"
    setup = Setup.from_parameters({it.name: it.text for it in ros.overrides if it.is_for(node)})
    return host(own, stop, setup, ros.rest)


def host(
    arguments: Sequence[str],
    stop: Stop,
    setup: Setup,
    ros_arguments: Sequence[str],
    when_over: Callable[[], None] = lambda: None,
) -> int:
    """Spins the nodes that `arguments` name, until the study is over or `stop` is requested."""
    from dmid_nodes.nodes.agent import MemberNode
    from dmid_nodes.nodes.spin import hosting, spin

    wanted, study = _parser().parse_args(arguments), None
    if setup.plant.simulated and not setup.settings.pace:
        yield_to_peers()
    with hosting(["--ros-args", *ros_arguments]) as nodes:
        if wanted.study:
            from dmid_nodes.nodes.study import StudyNode

            nodes.append(study := StudyNode(setup, wanted.study))
        if wanted.plant:
            from dmid_nodes.nodes.plant import PlantNode

            nodes.append(PlantNode(setup))
        for namespace in wanted.agents:
            nodes.append(MemberNode(setup, namespace))
        spin(nodes, until=lambda: stop.requested or (study is not None and study.over))
        when_over()
        return study.finish() if study else OK


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("dmid_node", description=__doc__)
    parser.add_argument(
        "--agents", nargs="*", default=[], metavar="NAMESPACE", help="default: the remapped one"
    )
    parser.add_argument("--plant", action="store_true")
    parser.add_argument("--study", nargs="+", metavar="NODE", help="the nodes on this host")
    return parser


if __name__ == "__main__":
    sys.exit(main())
