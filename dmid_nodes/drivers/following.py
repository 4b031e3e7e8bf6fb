"""A subscription that suits itself to whoever publishes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from dmid_nodes.drivers.rivals import Rivals
from dmid_nodes.errors import InputError
from dmid_nodes.files.fields import message_type
from dmid_nodes.monitoring.faults import Kind

DEPTH = 50


class Follower:
    """Best effort hears every publisher. Where all of them offer more, it asks for that."""

    def __init__(
        self,
        node: Node,
        topic: str,
        kind: str,
        hear: Callable[[Any], None],
        *,
        latched: bool = False,
        raw: bool = False,
        signals_in: Callable[[Any], Iterable[int]] | None = None,
    ) -> None:
        """With no `kind` it takes the publishers'. `latched` also asks for their last message.

        `signals_in` says which signals a message holds, if each may have one publisher only.
        """
        self.rivals = Rivals(node, topic, signals_in) if signals_in else None
        self._node, self._topic, self._hear = node, node.resolve_topic_name(topic), hear
        self._given, self._wanted, self._latched = topic, kind, latched
        self._subscription: Any = None
        self._raw = raw
        self._terms: tuple[str, bool, bool] | None = None
        self.look()

    def look(self) -> None:
        """Raises InputError if the publishers cannot be heard."""
        offers = self._node.get_publishers_info_by_topic(self._given)
        kinds = sorted({it.topic_type for it in offers})
        kind = self._wanted or (self._terms[0] if self._terms else "".join(kinds[:1]))
        if offers and kind not in kinds:
            raise InputError(f"{self._topic} carries {kinds[0]}, not {kind}.")
        if self.rivals and kind:
            self.rivals.look(offers, message_type(kind))
        if not kind or (self._terms and not offers):
            return
        profiles = [it.qos_profile for it in offers]
        reliable = bool(offers) and all(
            it.reliability == ReliabilityPolicy.RELIABLE for it in profiles
        )
        lasting = all(it.durability == DurabilityPolicy.TRANSIENT_LOCAL for it in profiles)
        if (terms := (kind, reliable, reliable and lasting and self._latched)) != self._terms:
            self._subscribe(*terms)
            self._terms = terms

    def second_publisher(self, signal: int) -> tuple[Kind, str] | None:
        if not (self.rivals and signal in self.rivals.signals):
            return None
        return Kind.SECOND_PUBLISHER, f" on {self._topic} (nodes: {self.rivals.publishers})"

    def _subscribe(self, kind: str, reliable: bool, lasting: bool) -> None:
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
        qos = QoSProfile(
            depth=DEPTH,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if lasting else DurabilityPolicy.VOLATILE,
        )
        # A MultiThreadedExecutor raises if an event handler is destroyed while it starts to wait.
        no_events = SubscriptionEventCallbacks(use_default_callbacks=False)
        self._subscription = self._node.create_subscription(
            message_type(kind),
            self._given,
            self._hear,
            qos,
            event_callbacks=no_events,
            raw=self._raw,
        )
