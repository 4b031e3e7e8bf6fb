"""How an agent hears and commands a device that has topics and messages of its own."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from math import inf
from typing import Any

import numpy as np
from rclpy.node import Node

from dmid_nodes.control.rounding import Counts
from dmid_nodes.devices.device import Input
from dmid_nodes.drivers.following import Follower
from dmid_nodes.drivers.link import QOS, DeviceLink, Hear
from dmid_nodes.drivers.sampler import Sampler
from dmid_nodes.drivers.wiring import Binding, Wiring
from dmid_nodes.errors import InputError
from dmid_nodes.files import fields
from dmid_nodes.monitoring.faults import Kind
from dmid_nodes.protocol.messages import Measurement, Reading, Setpoint

STALE_SECONDS = 300


class WiredLink(DeviceLink):
    def __init__(
        self, node: Node, hear: Hear, wiring: Wiring, inputs: Sequence[Input], namespace: str
    ) -> None:
        super().__init__(node)
        self._hear, self._wiring = hear, wiring
        self._sampler = Sampler(wiring.period, list(map(_name, wiring.signals)))
        self._references = [None if isinstance(it, Binding) else it for it in wiring.references]
        self._heard_at = [inf] * len(self._references)
        self._faults: dict[str, str] = {}
        self._absent: dict[str, str] = {}
        self._found: set[str] = set()
        self._commands = [
            _Command(node, topic, wiring.commands, inputs, places)
            for topic, places in _by_topic(wiring.commands, namespace).items()
        ]
        self._is_released = True
        for every, take in (
            (wiring.signals, self._on_signal),
            (wiring.references, self._on_target),
        ):
            for topic, places in _by_topic(every, namespace).items():
                own = {place: it for place in places if isinstance(it := every[place], Binding)}
                kind, on_message = (
                    max(it.type for it in own.values()),
                    partial(self._read, own, take),
                )
                latched = every is wiring.references
                held = None if latched else partial(_signals_in, own)
                self._followers.append(
                    Follower(node, topic, kind, on_message, latched=latched, signals_in=held)
                )

    @property
    def unheard(self) -> list[int]:
        return [place for it in self._commands if not it.arrives for place in it.own]

    @property
    def counts(self) -> Mapping[int, Counts]:
        return {place: it for command in self._commands for place, it in command.counts.items()}

    def send(self, setpoint: Setpoint) -> None:
        super().send(setpoint)
        if not len(setpoint.inputs):
            self._release()
        else:
            self._is_released = False
            for command in self._commands:
                command.send(setpoint.inputs.tolist())

    def close(self) -> list[str]:
        if self._node.context.ok():
            self._release()
        return super().close()

    def cause_of(self, signal: int | None) -> tuple[Kind, str] | None:
        if signal is None:
            return None
        name = _name(self._wiring.signals[signal])
        if signal in self._sampler.stopped:
            return Kind.SILENT, f"{name} has stopped"
        return super().cause_of(signal) or (Kind.NAN, f" ({name})")

    def take_strays(self) -> list[str]:
        strays, self._sampler.strays = self._sampler.strays, []
        return strays

    def _release(self) -> None:
        """Once only, so that an operator can take the device over."""
        for command in () if self._is_released else self._commands:
            command.send([it.release for it in self._wiring.commands])
        self._is_released = True

    def look(self) -> list[str]:
        return [
            *super().look(),
            *self._faults.values(),
            *filter(None, map(_Command.look, self._commands)),
        ]

    def awaited(self) -> list[str]:
        pairs = zip(self._wiring.references, self._references, strict=True)
        unset = [it for it, value in pairs if isinstance(it, Binding) and value is None]
        states = zip(self._wiring.references[: self._wiring.states], self._heard_at, strict=False)
        oldest = time.monotonic() - max(STALE_SECONDS, 3 * self._wiring.period)
        stale = [it for it, heard in states if isinstance(it, Binding) and heard < oldest]
        return [
            *(
                f"No news of {_name(it)}: the device is controlled by its last value."
                for it in stale
            ),
            *self._sampler.troubles(),
            *self._absent.values(),
            *(f"No value yet for {_name(it)}." for it in unset),
            *(f"Nobody listens on {it.topic}." for it in self._commands if not it.is_heard),
        ]

    def _read(
        self, own: dict[int, Binding], take: Callable[[int, int, float], None], message: Any
    ) -> None:
        for place, binding in own.items():
            name = _name(binding)
            try:
                value, stamp = binding.read(message)
            except fields.AbsentError as error:
                if name not in self._found:
                    self._absent[name] = f"{name}: {error}"
            except InputError as error:
                self._faults[name] = str(error)
            else:
                self._found.add(name)
                self._absent.pop(name, None)
                take(place, stamp or self._node.get_clock().now().nanoseconds, value)
        for step, row in self._sampler.take():
            for rivals in filter(None, (it.rivals for it in self._followers)):
                row[list(rivals.signals)] = np.nan
            inputs, outputs = np.split(row, [self._wiring.read_inputs])
            known = [it for it in self._references if it is not None]
            known *= len(known) == len(self._references)
            if self._wiring.are_targets:
                # An output with no target is where it should be.
                where = np.nan_to_num(outputs)
                known = [where[k] if it is None else it for k, it in enumerate(self._references)]
            self._hear(Measurement(0, step, Reading(inputs, outputs, np.array(known))))

    def _on_signal(self, place: int, stamp: int, value: float) -> None:
        self._sampler.add(place, stamp, value, time.monotonic())

    def _on_target(self, place: int, _stamp: int, value: float) -> None:
        if np.isfinite(value):
            self._references[place], self._heard_at[place] = value, time.monotonic()


class _Command:
    """One topic, with all of the agent's commands that go there."""

    def __init__(
        self,
        node: Node,
        topic: str,
        commands: Sequence[Binding],
        inputs: Sequence[Input],
        places: list[int],
    ) -> None:
        self.topic, self._node, self._inputs = topic, node, inputs
        self.own = {place: commands[place] for place in places}
        self._publisher: Any = None
        self.counts: dict[int, Counts] = {}
        self.look()

    @property
    def arrives(self) -> bool:
        return bool(self._publisher) and self.is_heard

    @property
    def is_heard(self) -> bool:
        if self._publisher:
            return bool(self._publisher.get_subscription_count())
        return bool(self._node.count_subscribers(self.topic))

    def look(self) -> str:
        """Unless the scenario gives the type, it is that of a subscriber."""
        if self._publisher:
            return ""
        heard = self._node.get_subscriptions_info_by_topic(self.topic)
        name = max(it.type for it in self.own.values()) or "".join(
            it.topic_type for it in heard[:1]
        )
        if not name:
            return ""
        try:
            kind = fields.message_type(name)
            for place, it in self.own.items():
                it.check_command(kind, self._inputs[place])
        except InputError as error:
            return f"Nothing is sent on {self.topic}. {error}"
        self.counts = {place: found for place, it in self.own.items() if (found := it.counts(kind))}
        self._publisher = self._node.create_publisher(kind, self.topic, QOS)
        return ""

    def send(self, signals: Sequence[float | None]) -> None:
        values = {place: it for place in self.own if (it := signals[place]) is not None}
        if self._publisher and len(values) == len(self.own):
            self._publisher.publish(self._filled(self._publisher.msg_type, values))

    def _filled(self, kind: type, values: dict[int, float]) -> Any:
        message = kind()
        if hasattr(message, "header"):
            message.header.stamp = self._node.get_clock().now().to_msg()
        for place, value in values.items():
            self.own[place].write(message, value)
        return message


def _signals_in(own: dict[int, Binding], message: Any) -> Iterator[int]:
    for place, binding in own.items():
        with suppress(fields.AbsentError, InputError):
            binding.read(message)
            yield place


def _name(binding: Binding) -> str:
    return f"{binding.field} on {binding.topic}"


def _by_topic(bindings: Sequence[object], namespace: str) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for place, it in enumerate(bindings):
        if isinstance(it, Binding):
            places.setdefault(it.topic_under(namespace), []).append(place)
    return places
