"""Runs an agent's learning and its files on a second thread, so that its pilot never waits."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Sequence
from functools import cache, partial
from queue import SimpleQueue

from dmid_nodes.protocol.messages import Sent
from dmid_nodes.runtime.agent_runner import AgentRunner
from dmid_nodes.runtime.clock import Clock
from dmid_nodes.runtime.device_agent import DeviceAgent, Job

# Each call into ROS hands the interpreter to a fit for up to this long. Python's own is 5 ms.
LONGEST_TURN = 2e-4
KEPT_RESULTS = 3
"""While they cannot be written."""


@cache
def _jobs() -> SimpleQueue[Callable[[], None]]:
    """One thread for each process. One for each agent would crowd out the one that commands."""
    jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()

    def work() -> None:
        while True:
            jobs.get()()

    sys.setswitchinterval(min(sys.getswitchinterval(), LONGEST_TURN))
    threading.Thread(target=work, name="dmid learning", daemon=True).start()
    return jobs


class Background:
    """One agent's jobs, which are done in order."""

    def __init__(self, runner: AgentRunner, send: Callable[[Sequence[Sent]], None]) -> None:
        """`send` is called on the second thread, with the messages of fits."""
        assert isinstance(runner.agent, DeviceAgent)
        self._runner, self._agent, self._send = runner, runner.agent, send
        self.pilot = self._agent.pilot
        self._clock = Clock()
        self._failure: Exception | None = None
        self._is_open, self._has_a_tick_waiting = True, False
        self._agent.aside = self._submit

    def tick(self, now: float) -> None:
        """Raises what the second thread has raised."""
        if self._failure:
            raise self._failure
        self.pilot.tick(now)
        if not self._has_a_tick_waiting:
            self._has_a_tick_waiting = True
            self._submit(self._tick)

    def close(self) -> None:
        """Returns once the jobs so far are done."""
        is_through = threading.Event()
        _jobs().put(is_through.set)
        is_through.wait()
        self._is_open = False

    def _submit(self, job: Job) -> None:
        _jobs().put(partial(self._do, job))

    def _do(self, job: Job) -> None:
        try:
            if self._is_open:
                job(self._clock.now)
                self._send(self._agent.drain_learning())
        except Exception as error:
            self._is_open, self._failure = False, error

    def _tick(self, _: float) -> None:
        self._has_a_tick_waiting = False
        self._agent.tick_learning(self._clock.tick())
        try:
            self._runner.save()
        except OSError as error:
            del self._agent.unsaved[:-KEPT_RESULTS]
            text = f"Control goes on, but its results cannot be saved: {error.strerror}."
            self._agent.health.warn("disk", text)
        else:
            self._agent.health.clear("disk")
