"""Hosts any number of nodes in this process, on one executor and one timer."""

from __future__ import annotations

import gc
import os
import signal
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import rclpy
from rclpy.clock import Clock as RosClock
from rclpy.clock import ClockType
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from dmid_nodes.errors import InputError
from dmid_nodes.nodes.base import Console, DmidNode
from dmid_nodes.ros_arguments import QUIET

# Waking up costs as much as a round, so the quick tick is only for what needs fine timing.
TICK, QUICK_TICK = 0.06, 0.02
SECONDS_TO_SETTLE, SECONDS_TO_LEAVE = 0.2, 5
# A listener that was killed never acknowledges.
SECONDS_TO_BE_HEARD = 2


def fastest_executor() -> Executor:
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:  # Early Jazzy releases lack it.
        return SingleThreadedExecutor()
    return EventsExecutor()


@contextmanager
def hosting(arguments: Sequence[str] = ()) -> Iterator[list[DmidNode]]:
    """A ROS context, and a list for its nodes, which are destroyed at the end."""
    Console.shows_warnings_only = QUIET in arguments
    unlogged = [] if _can_log() else ["--ros-args", "--disable-external-lib-logs"]
    try:
        rclpy.init(args=[*arguments, *unlogged], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS could not start: {str(error).split(', at ')[0]}") from None
    nodes: list[DmidNode] = []
    try:
        yield nodes
    finally:
        if nodes:
            _deliver_final_reports(nodes)
            _leave(nodes)
        rclpy.try_shutdown()


def _can_log() -> bool:
    """ROS refuses to start where it cannot write its log files, as in a read-only home."""
    home = os.environ.get("ROS_HOME") or "~/.ros"
    try:
        folder = Path(os.environ.get("ROS_LOG_DIR") or f"{home}/log").expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return False
    return True


def _deliver_final_reports(nodes: Sequence[DmidNode]) -> None:
    """Under the same alarm as `_leave`, since Fast DDS can also block for ever in a publish."""
    signal.alarm(SECONDS_TO_BE_HEARD + SECONDS_TO_LEAVE)
    for node in nodes:
        node.repeat_final_report()
    deadline = time.monotonic() + SECONDS_TO_BE_HEARD
    for node in nodes:
        node.wait_until_heard(max(deadline - time.monotonic(), 0))
    signal.alarm(0)


def _leave(nodes: Sequence[DmidNode]) -> None:
    """Fast DDS 3.2 can spin for ever if news of a peer arrives while its participant is destroyed.

    So the participant outlasts the burst in which all peers drop their topics, and an alarm ends
    a process that is caught all the same. Its results are on disk by then.
    """
    with nodes[0].handle:
        for node in nodes:
            node.destroy_node()
        time.sleep(SECONDS_TO_SETTLE)
        signal.alarm(SECONDS_TO_LEAVE)
    signal.alarm(0)


def start_ticking(nodes: Sequence[DmidNode], then: Callable[[], None] = lambda: None) -> None:
    """On one timer, which the first node holds."""

    def tick() -> None:
        for node in nodes:
            node.listening.tick()
            node.tick()
        then()

    settings = nodes[0].settings
    is_timed = settings.pace or settings.loss or settings.delay or settings.jitter
    # Under use_sim_time the node's own clock may stand still.
    steady = RosClock(clock_type=ClockType.STEADY_TIME)
    nodes[0].create_timer(QUICK_TICK if is_timed else TICK, tick, clock=steady)


def spin(nodes: Sequence[DmidNode], until: Callable[[], bool]) -> None:
    """Closes the nodes at the end."""
    executor, over = fastest_executor(), Future()
    start_ticking(nodes, lambda: over.set_result(None) if until() and not over.done() else None)
    for node in nodes:
        executor.add_node(node)
    # The collector would otherwise walk all that start-up made, many times a second.
    gc.freeze()
    try:
        while not over.done() and rclpy.ok():
            # With no timeout, the EventsExecutor of rclpy 9.1.2 can spin without running anything.
            executor.spin_until_future_complete(over, timeout_sec=1.0)
    finally:
        gc.unfreeze()
        executor.shutdown()
        # Each must release its device, even if another cannot write its files.
        with ExitStack() as closing:
            for node in reversed(nodes):
                node.let_go()
                closing.callback(node.close)
