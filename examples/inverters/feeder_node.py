"""A feeder whose inverters, batteries and meter are SunSpec servers on loopback.

It runs in real time, and shows its time on /clock. As soon as every agent has answered a sample,
it skips to the next. Readings and commands go over Modbus alone.
"""

import json
import logging
import signal
import sys
import time
from functools import partial
from math import inf
from pathlib import Path

import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from dmid_nodes.errors import InputError
from dmid_nodes.learning.states import State
from dmid_nodes.msg import Setpoint
from dmid_nodes.plants.grid.emulation.feeder import EmulatedFeeder
from dmid_nodes.plants.grid.emulation.scores import in_words, scores
from dmid_nodes.process import BAD_INPUT, say, say_columns

QUIET_SECONDS = 0.02
"""After this long with no request, the commands are taken to be written."""
SECONDS_TO_RESTORE = 20


class FeederNode(Node):
    def __init__(self) -> None:
        super().__init__("feeder")
        defaults = {"start": "11:00", "irradiance": "clear", "seed": 0, "scores": ""}
        defaults["scenario"] = str(Path(__file__).with_name("scenario.yaml"))
        given = {name: self.declare_parameter(name, it).value for name, it in defaults.items()}
        scenario = yaml.safe_load(Path(given["scenario"]).read_bytes())
        ports = {name: it["sunspec"]["port"] for name, it in scenario["agents"].items()}
        self._feeder = EmulatedFeeder(ports, given["start"], given["irradiance"], given["seed"])
        self._period, self._scores = scenario["plant"]["period"], given["scores"]
        self._answered = dict.fromkeys(ports, -1)
        self._has_no_model = dict.fromkeys(ports, True)
        self._last_without_a_model = self._feeder.seconds
        self._advanced_at, self._answered_at = time.monotonic(), -inf

        self._clock_topic = self.create_publisher(Clock, "/clock", 10)
        for name in ports:
            self.create_subscription(Setpoint, f"{name}/setpoint", partial(self._note, name), 10)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._follow_learning, 100)
        self.create_timer(0.5, self._show_the_time)
        say(f"Serving {len(ports)} devices on 127.0.0.1, from port {min(ports.values())}.")

    def advance_if_due(self) -> None:
        feeder, now = self._feeder, time.monotonic()
        busy_at = max(self._answered_at, *(it.server.asked_at for it in feeder.devices))
        have_answered = set(self._answered.values()) == {feeder.seconds // self._period}
        if now - self._advanced_at >= self._period or (
            have_answered and now - busy_at >= QUIET_SECONDS
        ):
            feeder.advance(self._period)
            self._advanced_at = now
            self._show_the_time()

    def conclude(self) -> None:
        """Agents that end along with it must still be able to restore their devices."""
        deadline, devices = time.monotonic() + SECONDS_TO_RESTORE, self._feeder.devices
        while any(it.server.clients for it in devices) and time.monotonic() < deadline:
            time.sleep(0.1)
        learned_at = None if any(self._has_no_model.values()) else self._last_without_a_model
        result = scores(self._feeder, learned_at)
        say_columns(in_words(result))
        if self._scores and Path(self._scores).parent.is_dir():
            Path(self._scores).write_text(json.dumps(result, indent=1))

    def _show_the_time(self) -> None:
        self._clock_topic.publish(Clock(clock=Time(seconds=self._feeder.seconds).to_msg()))

    def _note(self, agent: str, setpoint: Setpoint) -> None:
        self._answered[agent], self._answered_at = setpoint.step, time.monotonic()

    def _follow_learning(self, message: DiagnosticArray) -> None:
        for status in message.status:
            name = status.name.removeprefix("dmid: ").rpartition("/")[2]
            state = next((it.value for it in status.values if it.key == "state"), "")
            if state and self._has_no_model.get(name):
                self._has_no_model[name] = state == State.OFF or not State(state).trusts
                if self._has_no_model[name]:
                    self._last_without_a_model = self._feeder.seconds


def main() -> int:
    logging.disable(logging.WARNING)  # OpenDER warns in each step in which a battery is full.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    try:
        node = FeederNode()
    except InputError as error:
        say(f"error: {error}", error=True)
        return BAD_INPUT
    executor = rclpy.get_global_executor()
    executor.add_node(node)
    while not signals:
        executor.spin_once(timeout_sec=QUIET_SECONDS / 2)
        node.advance_if_due()
    node.conclude()
    return 0


if __name__ == "__main__":
    sys.exit(main())
