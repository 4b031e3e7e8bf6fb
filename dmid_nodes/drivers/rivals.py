"""Notices a signal that two publishers give. Many may share a topic, each with its own signals."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from typing import Any

from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

# A publisher's sequence numbers rise. They fall once when a driver restarts, so it takes this many
# falls. They are forgotten after that many seconds, or as soon as a publisher leaves.
FALLS, SECONDS = 2, 60.0
DEPTH = 100


class Rivals:
    """While a topic is shared, it reads that through a subscription that no executor knows.

    rclpy's EventsExecutor cannot tell a callback who sent a message.
    """

    def __init__(self, node: Node, topic: str, signals_in: Callable[[Any], Iterable[int]]) -> None:
        self._node, self._topic, self._signals_in = node, topic, signals_in
        self._subscription: Any = None
        self._offers = 0
        self._numbers: dict[int, int] = {}
        self._falls: dict[int, tuple[int, float]] = {}
        self.signals: set[int] = set()
        self.publishers = ""
        """The names of their nodes."""

    def look(self, offers: list[Any], kind: type) -> None:
        if len(offers) < self._offers:
            self.close()
        self._offers = len(offers)
        if len(offers) < 2:
            return
        self.publishers = ", ".join(sorted({it.node_name for it in offers}))
        subscription, now = self._subscription or self._subscribe(kind), time.monotonic()
        while taken := subscription.handle.take_message(kind, False):
            number = taken[1].get("publication_sequence_number")
            for signal in self._signals_in(taken[0]) if number else ():
                if number <= self._numbers.get(signal, 0):
                    self._falls[signal] = self._falls.get(signal, (0, now))[0] + 1, now
                self._numbers[signal] = number
        self._falls = {k: it for k, it in self._falls.items() if now - it[1] < SECONDS}
        self.signals = {k for k, (count, _) in self._falls.items() if count >= FALLS}

    def close(self) -> None:
        if self._subscription:
            self._node._subscriptions.append(self._subscription)
            self._node.destroy_subscription(self._subscription)
        self._subscription, self._numbers, self._falls, self.signals = None, {}, {}, set()

    def _subscribe(self, kind: type) -> Any:
        qos = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
        no_events = SubscriptionEventCallbacks(use_default_callbacks=False)
        self._subscription = self._node.create_subscription(
            kind, self._topic, lambda _: None, qos, event_callbacks=no_events
        )
        self._node._subscriptions.remove(self._subscription)
        return self._subscription
