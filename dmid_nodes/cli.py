"""`dmid`: the command for machines with no ROS installation."""

from __future__ import annotations

import argparse
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

from dmid_nodes.errors import InputError
from dmid_nodes.process import BAD_INPUT, FAILED, OK, Stop, say, use_one_thread

_COMMANDS = {
    "run": "run a scenario",
    "compare": "run it once for each value of one argument, as in control:=none,offline",
    "audit": "run it, and measure what its messages give away",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 2 bad input, 3 not converged, 1 anything else."""
    stop = Stop()
    use_one_thread()
    wanted = _parser().parse_args(argv)
    try:
        if wanted.command == "keygen":
            return _keygen(wanted.file)
        arguments = _split(wanted.arguments)
        if wanted.command == "compare":
            from dmid_nodes.runtime.compare import run_comparison

            return run_comparison(wanted.scenario, arguments, stop)
        if wanted.command == "audit":
            from dmid_nodes.audit.audit import run_audit

            return run_audit(wanted.scenario, arguments, stop)

        from dmid_nodes.runtime.run import run
        from dmid_nodes.scenario.plan import make_plan

        return run(make_plan(wanted.scenario, arguments), stop)
    except (InputError, OSError) as error:
        say(f"error: {error}", error=True)
        return BAD_INPUT if isinstance(error, InputError) else FAILED


def _parser() -> argparse.ArgumentParser:
    from dmid_nodes.settings import ARGUMENTS, describe

    arguments = "arguments, each as name:=value:\n" + "\n".join(
        textwrap.fill(
            describe(name), 96, initial_indent=f"  {name:<14}", subsequent_indent=" " * 16
        )
        for name in ARGUMENTS
    )
    parser = argparse.ArgumentParser("dmid", description="Distributed identification and control.")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, text in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=text,
            description=text,
            epilog=arguments,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        command.add_argument("scenario", help="small, ieee37, robots, or a YAML file")
        command.add_argument("arguments", nargs="*", default=[], metavar="name:=value")
    keygen = commands.add_parser("keygen", help="make an agent's key, and print its public half")
    keygen.add_argument("file", type=Path, help="where to keep the private key")
    return parser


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


def _keygen(file: Path) -> int:
    from dmid_nodes.files.keys import create_key, public_hex

    say(f"public_key: {public_hex(create_key(file))}")
    return OK


if __name__ == "__main__":
    sys.exit(main())
