"""Binds an agent's signals to fields of any messages."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dmid_nodes.control.rounding import Counts
from dmid_nodes.devices.device import Input
from dmid_nodes.errors import InputError
from dmid_nodes.files import fields
from dmid_nodes.files.document import Entry
from dmid_nodes.files.schema import a_number, a_table, a_text, by_name
from dmid_nodes.settings import parse_number
from dmid_nodes.team import Member

BINDING_KEYS = {
    "topic": a_text("The topic. It is under the team's namespace, unless it begins with `/`."),
    "type": a_text(
        "The message type, like `sensor_msgs/msg/JointState`. With it, the field is checked before "
        "the run. Without it, the type comes from the ROS graph."
    ),
    "field": a_text(
        "A path like `pose.position.x`. Brackets hold an index or a name: that of a joint, or a "
        "transform's `child_frame_id`."
    ),
    "scale": a_number("The signal is `scale` times the field, plus `offset`."),
    "offset": a_number(
        "Use it to put an input's home at zero. A command or a target that has neither `scale` nor "
        "`offset` takes those of its signal."
    ),
}
_COMMAND_KEYS = BINDING_KEYS | {
    "fixed": by_name({}, "Values for other fields of the message, which are otherwise zero."),
    "release": a_number("The command that is sent once when the agent is paused or ends."),
}
BINDING = a_table("A field of a topic", BINDING_KEYS, "topic", "field")
COMMAND = a_table("A command on a topic", _COMMAND_KEYS, "topic", "field")
_TOPIC = r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*"


@dataclass(frozen=True)
class Binding:
    """signal = scale * field + offset"""

    topic: str
    field: str
    type: str = ""
    """Empty to take it from the graph."""
    scale: float = 1.0
    offset: float = 0.0
    fixed: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """Other fields of a command's message."""
    release: float | None = None
    """The command, in the signal's unit, that leaves the device to itself."""

    def topic_under(self, namespace: str) -> str:
        """A relative topic is under the team's namespace."""
        return self.topic if self.topic.startswith("/") else f"{namespace}/{self.topic}"

    def read(self, message: Any) -> tuple[float, int]:
        try:
            value, stamp = fields.read(message, self.field)
        except InputError as error:
            raise InputError(f"{self.topic}: {error}") from None
        return self.scale * value + self.offset, stamp

    def write(self, message: Any, signal: float) -> None:
        for name, text in self.fixed.items():
            fields.write(message, name, text)
        fields.write(message, self.field, (signal - self.offset) / self.scale)

    def counts(self, kind: Callable[[], Any]) -> Counts | None:
        """None unless the field holds whole numbers, which shows in that it loses a quarter."""
        self.write(message := kind(), self.offset + self.scale / 4)
        is_whole = fields.read(message, self.field)[0] == 0
        return Counts(self.offset, abs(self.scale)) if is_whole else None

    def check_command(self, kind: Callable[[], Any], of: Input) -> None:
        """That its field holds all that the input may be told."""
        for signal in (*of.range, self.release):
            try:
                if signal is not None:
                    self.write(kind(), signal)
            except InputError as error:
                raise InputError(
                    f"{self.topic}: {of.name} cannot be commanded to {signal:g}. {error}"
                ) from None
        if (counts := self.counts(kind)) and not counts.settings(of.range):
            raise InputError(
                f"{self.topic}: {self.field} holds whole numbers, and none of them is within the "
                f"range of {of.name}. Check the scale of its command."
            )


@dataclass(frozen=True)
class Wiring:
    """For one agent, in the order of its Reading."""

    period: float
    signals: Sequence[Binding]
    read_inputs: int
    """How many of those are inputs. The others are not read back."""
    commands: Sequence[Binding]
    references: Sequence[Binding | float | None]
    are_targets: bool
    """Whether there is a reference for each output, which may be None."""
    states: int = 0
    """How many of the references the device cannot do without. Those must keep coming."""

    @staticmethod
    def restore(kept: Mapping[str, Any]) -> Wiring:
        def bindings(key: str) -> list[Any]:
            return [Binding(**it) if isinstance(it, dict) else it for it in kept[key]]

        return Wiring(
            **{**kept, **{key: bindings(key) for key in ("signals", "commands", "references")}}
        )


def is_bound(keys: Mapping[str, Entry]) -> bool:
    return any(keys[key].is_mapping for key in ("inputs", "outputs") if key in keys)


def read_signals(
    agent: Entry, keys: Mapping[str, Entry], of_inputs: Sequence[str], of_outputs: Sequence[str]
) -> tuple[Member, list[Binding], list[tuple[Entry, dict[str, Entry]]]]:
    """An agent whose signals are mappings, which may have those further keys."""
    inputs, outputs = (
        keys[key].mapping() if key in keys and keys[key].items() else {}
        for key in ("inputs", "outputs")
    )
    for twice in inputs.keys() & outputs.keys():
        raise agent.error(f"{agent.key} lists '{twice}' twice.")
    if not (inputs or outputs):
        raise agent.error(f"{agent.key} needs inputs or outputs.")
    signals = [
        (it, it.mapping([*BINDING_KEYS, "unit", *more]))
        for group, more in ((inputs, of_inputs), (outputs, of_outputs))
        for it in group.values()
    ]
    units = tuple(own["unit"].text() if "unit" in own else "" for _, own in signals)
    member = Member(agent.key, tuple(inputs), tuple(outputs), units=units)
    return member, [read_binding(*it) for it in signals], signals


def read_binding(entry: Entry, keys: dict[str, Entry], like: Binding | None = None) -> Binding:
    """Unless it has a scale or an offset of its own, it has those of `like`."""
    topic, path = (entry.require(keys, key) for key in ("topic", "field"))
    if not re.fullmatch(_TOPIC, topic.text(), re.ASCII):
        raise topic.error(f"'{topic.text()}' is no topic name.")
    with path.blamed():
        fields.parts_of(path.text())
    numbers = {key: number(keys[key]) for key in ("scale", "offset") if key in keys}
    if numbers.get("scale") == 0:
        raise keys["scale"].error("scale cannot be 0.")
    numbers = numbers or ({"scale": like.scale, "offset": like.offset} if like else {})
    with entry.blamed():
        kind = fields.full_type_name(keys["type"].text()) if "type" in keys else ""
    return Binding(
        topic.text(), path.text(), kind, numbers.get("scale", 1), numbers.get("offset", 0)
    )


def read_command(entry: Entry, signal: Binding | None, release: float | None) -> Binding:
    keys = entry.mapping(_COMMAND_KEYS)
    fixed = (
        {key: it.text() for key, it in keys["fixed"].mapping().items()} if "fixed" in keys else {}
    )
    release = number(keys["release"]) if "release" in keys else release
    return replace(read_binding(entry, keys, signal), fixed=fixed, release=release)


def read_reference(entry: Entry, signal: Binding | None) -> Binding | float:
    if entry.is_mapping:
        return read_binding(entry, entry.mapping(BINDING_KEYS), signal)
    return number(entry)


def number(entry: Entry) -> float:
    with entry.blamed():
        return parse_number(entry.key, entry.text())


def check_commands(wirings: Mapping[str, Wiring], namespace: str) -> None:
    """A message sets all of its fields, so one that is left out would be a command of zero."""
    by_topic: dict[str, list[tuple[str, Binding]]] = {}
    for name, wiring in wirings.items():
        for it in wiring.commands:
            by_topic.setdefault(it.topic_under(namespace), []).append((name, it))
    for topic, users in by_topic.items():
        paths = [fields.parts_of(it.field) for _, it in users]
        if len(set(paths)) < len(paths) or len({it.type for _, it in users} - {""}) > 1:
            raise InputError(f"The commands on {topic} repeat a field, or differ in type.")
        is_by_name = all(any(isinstance(key, str) for _, key in path) for path in paths)
        if len({name for name, _ in users}) > 1 and not is_by_name:
            raise InputError(
                f"Several agents command {topic}, and each would set the others' fields to zero. "
                "Give each its own topic, or use a message with named entries."
            )
        paths += [fields.parts_of(name) for _, it in users for name in it.fixed]
        for *head, (name, key) in paths:
            if isinstance(key, int) and key and (*head, (name, key - 1)) not in paths:
                raise InputError(
                    f"The command on {topic} would set {name}[{key - 1}] to zero. Bind it, or give "
                    "it a value under fixed."
                )


def check_types(wiring: Wiring, inputs: Sequence[Input]) -> None:
    """As far as the scenario names them. The rest are checked when their topics appear."""
    for it in (*wiring.signals, *wiring.references):
        if isinstance(it, Binding) and it.type:
            try:
                it.read(fields.message_type(it.type)())
            except fields.AbsentError:
                continue
    for command, of in zip(wiring.commands, inputs, strict=True):
        if command.type:
            command.check_command(fields.message_type(command.type), of)
