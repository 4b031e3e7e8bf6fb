"""`dmid`: the command for machines with no ROS installation."""

from __future__ import annotations

import argparse
import sys
import textwrap
from collections.abc import Sequence
from functools import partial
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

from dmid_nodes.errors import InputError
from dmid_nodes.process import Stop, status_of, use_one_thread

_COMMANDS = {
    "run": "run a scenario",
    "compare": "run it once for each value of one argument, as in control:=none,offline",
    "audit": "run it, and measure what its messages give away",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 2 bad input, 3 not converged, 1 anything else."""
    stop = Stop()
    use_one_thread()
    words = sys.argv[1:] if argv is None else argv
    return status_of(partial(_dispatch, words, stop), stop)


def _dispatch(words: Sequence[str], stop: Stop) -> int:
    from dmid_nodes.ros_arguments import RosArguments

    own, ros = RosArguments.split(words)
    wanted = _parser(_argument_help(own)).parse_args(own)
    if own != list(words) and wanted.command != "run":
        raise InputError("--ros-args is for dmid run. Give the arguments as name:=value.")
    if wanted.command == "keygen":
        from dmid_nodes.commands.keygen import keygen

        return keygen(wanted.file)
    if wanted.command == "sunspec":
        from dmid_nodes.commands.sunspec import show_device

        return show_device(wanted.address, wanted.unit, as_json=wanted.json)
    arguments = _split(wanted.arguments)
    if wanted.command == "compare":
        from dmid_nodes.commands.compare import run_comparison

        return run_comparison(wanted.scenario, arguments, stop)
    if wanted.command == "audit":
        from dmid_nodes.commands.audit.audit import run_audit

        return run_audit(wanted.scenario, arguments, stop)

    from dmid_nodes.commands.run import run
    from dmid_nodes.launching.parameters import plan_in_ros

    return run(plan_in_ros(wanted.scenario, arguments, ros), stop, ros.rest)


def _argument_help(words: Sequence[str]) -> str:
    """The arguments by purpose: all of them, or those of the scenario that `words` name."""
    if not any(word == "-h" or word.startswith("--h") for word in words):
        return ""
    from dmid_nodes.plants.catalogue import KINDS
    from dmid_nodes.scenario.description import describe
    from dmid_nodes.settings import Purpose

    named = [word for word in words[1:] if not word.startswith("-") and ":=" not in word]
    has_scenario = named and words[0] in _COMMANDS
    arguments = describe(KINDS, named[0]).plant.arguments() if has_scenario else KINDS.arguments
    lines = ["Give each argument as name:=value."]
    for purpose in Purpose:
        own = {name: it.description for name, it in arguments.items() if it.purpose == purpose}
        lines += [f"\n{purpose}:"] if own else []
        lines += [
            textwrap.fill(text, 96, initial_indent=f"  {name:<14}", subsequent_indent=" " * 16)
            for name, text in own.items()
        ]
    return "\n".join(lines)


def _parser(argument_help: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("dmid", description="Distributed identification and control.")
    parser.add_argument("--version", action="version", version=f"dmid_nodes {_version()}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, text in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=text,
            description=text,
            epilog=argument_help,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        command.add_argument(
            "scenario", help="small, ieee37, village, robots, building, or a YAML file"
        )
        command.add_argument("arguments", nargs="*", default=[], metavar="name:=value")
    keygen = commands.add_parser("keygen", help="make and pin a scenario's keys, or make one key")
    keygen.add_argument("file", type=Path, help="a YAML scenario, or where to keep one private key")
    text = "show what a SunSpec device is and reads; it never writes"
    sunspec = commands.add_parser("sunspec", help=text, description=text)
    sunspec.add_argument("address", metavar="HOST:PORT", help="Modbus TCP is usually on port 502")
    sunspec.add_argument("--unit", type=int, default=1, help="its Modbus unit. Default: 1")
    sunspec.add_argument("--json", action="store_true", help="print the main facts as JSON")
    return parser


def _version() -> str:
    """That of package.xml. pip copies it into its metadata, and colcon installs the file itself."""
    try:
        return metadata.version("dmid_nodes")
    except metadata.PackageNotFoundError:
        folders = Path(__file__).parents
        places = [folders[1], *(it / "share" / "dmid_nodes" for it in folders)]
        places = [it / "package.xml" for it in places]
        found = next(filter(Path.exists, places), None)
        return ElementTree.parse(found).findtext("version", "") if found else "of unknown version"


def _split(words: Sequence[str]) -> dict[str, str]:
    arguments = {}
    for word in words:
        name, found, value = word.partition(":=")
        if not found:
            hint = word.replace("=", ":=", 1) if "=" in word else "method:=masked"
            raise InputError(f"'{word}' is not of the form name:=value, like {hint}.")
        if name in arguments:
            raise InputError(f"{name} is given twice.")
        arguments[name] = value
    return arguments


if __name__ == "__main__":
    sys.exit(main())
