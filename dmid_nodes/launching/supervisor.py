"""Starts a plan's nodes for `dmid run`, which needs no `launch`."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from dmid_nodes.launching import layout
from dmid_nodes.launching.discovery import discovery_environment
from dmid_nodes.launching.leftovers import clear_leftovers
from dmid_nodes.nodes import agent  # noqa: F401  Fails early where ROS is missing.
from dmid_nodes.nodes.main import host
from dmid_nodes.nodes.setup import Setup
from dmid_nodes.process import PARENT, Stop
from dmid_nodes.ros_arguments import QUIET
from dmid_nodes.scenario.plan import Plan

SECONDS_TO_END = 20


def run_nodes(plan: Plan, stop: Stop, ros_arguments: Sequence[str]) -> int:
    """The study runs in this process. A worker that dies is a fault for the team to survive."""
    children: list[subprocess.Popen[bytes]] = []
    clear_leftovers()
    ros_arguments = [QUIET, *ros_arguments]
    with _environment(discovery_environment(plan)):
        parameters = layout.write_parameters(plan)
        try:
            for worker in layout.workers(plan):
                # -P: a checkout in the working folder must not shadow the installed package.
                command = [sys.executable, "-P", "-m", "dmid_nodes.nodes.main", *worker.arguments]
                command += ["--ros-args", "--params-file", str(parameters), *ros_arguments]
                command += ["-r", f"__ns:={worker.namespace}"]
                environment = {**os.environ, PARENT: str(os.getpid())}
                children.append(
                    subprocess.Popen(command, env=environment, preexec_fn=_ignore_ctrl_c)
                )
            arguments = layout.study(plan).arguments
            setup = Setup.of(plan.settings)
            return host(arguments, stop, setup, ros_arguments, partial(_dismiss, children))
        finally:
            _end(children)


def _ignore_ctrl_c() -> None:
    """Until a child has set its own handler, Ctrl-C would end it with a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _dismiss(children: list[subprocess.Popen[bytes]]) -> None:
    for child in children:
        child.terminate()


def _end(children: list[subprocess.Popen[bytes]]) -> None:
    _dismiss(children)
    for child in children:
        try:
            child.wait(SECONDS_TO_END)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()


@contextmanager
def _environment(changes: dict[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(changes)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)
