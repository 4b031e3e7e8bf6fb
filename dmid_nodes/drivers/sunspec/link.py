"""Joins an agent to its SunSpec device. A thread does the waiting, so the agent never does."""

from __future__ import annotations

import threading
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock as ClockMessage

import dmid_nodes.msg as msg
from dmid_nodes.devices.device import Array, Device
from dmid_nodes.drivers.link import QOS, DeviceLink, Hear
from dmid_nodes.drivers.sunspec.access import Access
from dmid_nodes.drivers.sunspec.driver import Driver
from dmid_nodes.drivers.sunspec.log import SampleLog
from dmid_nodes.monitoring.faults import Kind
from dmid_nodes.protocol import codec
from dmid_nodes.protocol.messages import Measurement, Reading, Setpoint
from dmid_nodes.protocol.timing import NANOSECONDS
from dmid_nodes.settings import Settings

NO_READING = Reading(*np.zeros((3, 0)))
LOOKS_A_PERIOD, MOST_SECONDS_BETWEEN_LOOKS = 10, 0.1
SECONDS_TO_WAKE, SECONDS_TO_RESTORE = 0.001, 15.0
LATE_SAMPLES = 3


class _News(NamedTuple):
    """The driver's state, as the agent's thread may read it."""

    failure: str = ""
    troubles: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    takes_commands: bool = False
    is_asleep: bool = False


class SunSpecLink(DeviceLink):
    """Sample k is asked for at k periods on the node's clock. One that does not come is empty."""

    gives_empty_samples = True

    def __init__(
        self,
        node: Node,
        hear: Hear,
        access: Access,
        name: str,
        device: Device,
        settings: Settings,
        log: Path,
    ) -> None:
        super().__init__(node)
        self._hear, self._period = hear, settings.period
        self._driver, self._name = Driver(access, device, settings), f"{name} at {access}"
        self._log = SampleLog(log, device)
        self._measurement = node.create_publisher(msg.Measurement, "measurement", QOS)
        self._news, self._late = _News(takes_commands=access.write), 0
        self._now = 0.0
        self._step: int | None = None
        self._heard: int | None = None
        """The last step that was asked for, and the last that the agent was given."""
        self._samples: deque[tuple[int, Reading | None]] = deque()
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        # The thread wakes the agent by a timer, since the EventsExecutor takes no guard condition.
        self._alarm = node.create_timer(SECONDS_TO_WAKE, self._on_alarm, clock=steady)
        self._work = threading.Condition()
        self._asked: int | None = None
        self._command: Array | None = None
        self._is_ending = False
        self._thread = threading.Thread(target=self._serve, name=f"dmid {name}", daemon=True)
        self._thread.start()
        if settings.use_sim_time:
            node.create_subscription(
                ClockMessage, "/clock", self._on_clock, qos_profile_sensor_data
            )
        else:
            every = min(self._period / LOOKS_A_PERIOD, MOST_SECONDS_BETWEEN_LOOKS)
            node.create_timer(every, self._on_timer, clock=steady)

    @property
    def takes_commands(self) -> bool:
        return self._news.takes_commands

    @property
    def values(self) -> dict[str, object]:
        return {"asleep": self._news.is_asleep, "writes": self._driver.writes}

    def send(self, setpoint: Setpoint) -> None:
        with self._work:
            self._command = setpoint.inputs
            self._work.notify()
        self._log.answer(setpoint.step, setpoint.inputs)
        super().send(setpoint)

    def look(self) -> list[str]:
        texts = [f"{self._name} {it}" for it in self._news.troubles]
        if self._late >= LATE_SAMPLES and not self._news.failure:
            texts.append(f"{self._name} takes longer than a period to answer. Raise period.")
        return texts + [self._log.trouble] * bool(self._log.trouble)

    def remarks(self) -> list[str]:
        return [f"{self._name} {it}" for it in self._news.remarks]

    def cause_of(self, signal: int | None) -> tuple[Kind, str] | None:
        if signal is not None:
            return Kind.NAN, f" ({self._name} does not report it)"
        if self._step is None:
            return Kind.SILENT, "no time has come on /clock"
        if self._news.failure or self._late:
            return Kind.SILENT, f"{self._name} can be neither read nor commanded"
        return Kind.ASLEEP, ""

    def let_go(self) -> None:
        with self._work:
            self._is_ending = True
            self._work.notify()

    def close(self) -> list[str]:
        self.let_go()
        self._thread.join(SECONDS_TO_RESTORE)
        return [f"{self._name} {it}" for it in self._driver.unrestored()]

    def _on_clock(self, message: ClockMessage) -> None:
        self._on_time(message.clock.sec + message.clock.nanosec / NANOSECONDS)

    def _on_timer(self) -> None:
        self._on_time(self._node.get_clock().now().nanoseconds / NANOSECONDS)

    def _on_time(self, now: float) -> None:
        self._now, step = now, int(now / self._period + 1e-6)
        if step == self._step or self._is_ending:
            return
        self._deliver()
        if self._step is not None and self._heard != self._step:
            self._late += 1
            self._give(self._step, None)
        self._step = step
        with self._work:
            self._asked = step
            self._work.notify()
        if self._news.failure:
            self._give(step, None)  # Its neighbours must not wait for the timeout.

    def _on_alarm(self) -> None:
        self._alarm.cancel()
        self._deliver()

    def _deliver(self) -> None:
        while self._samples:
            step, reading = self._samples.popleft()
            if step == self._step != self._heard and not self._is_ending:
                self._late = 0
                self._give(step, reading)

    def _give(self, step: int, reading: Reading | None) -> None:
        self._heard, measurement = step, Measurement(0, step, reading or NO_READING)
        if reading:
            self._measurement.publish(codec.encode_measurement(measurement))
            self._log.note(step, step * self._period, reading)
        self._hear(measurement)

    def _serve(self) -> None:
        """On the link's own thread. A command comes before the next sample."""
        driver = self._driver
        while True:
            with self._work:
                self._work.wait_for(
                    lambda: self._is_ending or self._asked is not None or self._command is not None
                )
                command, step, self._command, self._asked = self._command, self._asked, None, None
            if self._is_ending:
                break
            if command is not None:
                driver.command(command, self._now)
            reading = None if step is None else driver.sample(self._now)
            self._tell()
            if step is not None:
                self._samples.append((step, reading))
                with suppress(RuntimeError):  # ROS may have shut down meanwhile.
                    self._alarm.reset()
        driver.close(self._now)

    def _tell(self) -> None:
        it = self._driver
        troubles, remarks = tuple(it.troubles), tuple(it.remarks)
        self._news = _News(it.failure, troubles, remarks, it.takes_commands, it.is_asleep)
