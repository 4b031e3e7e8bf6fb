"""The kinds of fault, the one message of each, and an agent's record of them."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from dmid_nodes.errors import shortlist

KEPT_FAULTS = 100
"""Of those that have ended."""


class Kind(StrEnum):
    NAN = "nan"
    ZERO = "zero"
    UNIT = "unit"
    STUCK = "stuck"
    OFFSET = "offset"
    SILENT = "silent"
    SECOND_PUBLISHER = "second_publisher"
    TRIP = "trip"
    IGNORING = "ignoring"
    CLOCK = "clock"
    ASLEEP = "asleep"


_MESSAGES = {
    Kind.NAN: "{signals} reads NaN or infinity{detail}. {effect} Check the sensor and its driver.",
    Kind.ZERO: (
        "{signals} reads zero, which is implausible: its device is asleep or its sensor is dead. "
        "{effect} If the device is awake, check the sensor."
    ),
    Kind.UNIT: (
        "{signals} reads {detail}, which is implausible: it may be in the wrong unit. {effect} "
        "Check its unit and its scale."
    ),
    Kind.STUCK: "{signals} is stuck at {detail}. {effect} Check the sensor and its driver.",
    Kind.OFFSET: (
        "{signals} jumped by {detail}, but the outputs that move with it did not: its sensor "
        "has an offset. {effect} Check the sensor. If it is right, call the service resume."
    ),
    Kind.SILENT: (
        "{signals} is stale: {detail}. {effect} Check that its driver runs and can be reached."
    ),
    Kind.SECOND_PUBLISHER: (
        "{signals} comes from a second publisher{detail}. {effect} Stop one of the publishers, or "
        "give it another topic."
    ),
    Kind.TRIP: "{signals} stays at zero whatever is commanded: {agent} has tripped or is off. "
    "{effect} Check the device.",
    Kind.IGNORING: "{signals} does not follow its commands. {effect} Check that {agent} is under "
    "remote control, and that the commands reach it.",
    Kind.ASLEEP: "{agent} is asleep, and gives no reading. The team goes on without it until it "
    "wakes.",
    Kind.CLOCK: "The clock of {agent} {detail}. Control goes on with its model. Unless a simulator "
    "was reset or a bag began again, check its stamps and its step counter.",
}


class Finding(NamedTuple):
    kind: Kind
    signal: str
    """Empty for the device as a whole."""
    detail: str = ""
    effect: str = ""
    """What the agent does about it."""


@dataclass
class Fault:
    """Times are in seconds: when it was named, and when it ended."""

    kind: Kind
    signals: list[str]
    message: str
    at: float
    until: float | None = None


class FaultLog:
    """A device's signals with the same fault share one entry."""

    def __init__(self, agent: str) -> None:
        self.standing: dict[Kind, Fault] = {}
        self.ended: deque[Fault] = deque(maxlen=KEPT_FAULTS)
        self.changes = 0
        self._agent = agent
        self._named: dict[Kind, set[str]] = {}

    def update(self, findings: Sequence[Finding], second: float) -> list[str]:
        """Takes all that is wrong now. Returns a word on each fault that has ended."""
        groups: dict[Kind, list[Finding]] = {}
        for it in findings:
            groups.setdefault(it.kind, []).append(it)
        has_changed = False
        over = [self.standing.pop(kind) for kind in list(self.standing) if kind not in groups]
        for fault in over:
            fault.until, has_changed = max(second, fault.at), True
            self.ended.append(fault)
        for kind, group in groups.items():
            signals = {it.signal for it in group}
            if kind not in self.standing or signals != self._named[kind]:
                self._named[kind], has_changed = signals, True
                self._note(group, second)
        self.changes += has_changed  # Last, since another thread saves the log when this rises.
        doubted = {it.signal for it in findings}
        return [
            f"{self._labels(it.signals)} is trusted again."
            for it in over
            if it.kind != Kind.CLOCK and not doubted & {*it.signals, ""}
        ]

    def as_json(self) -> list[dict[str, object]]:
        """Another thread may ask."""
        return [dict(vars(it)) for it in [*list(self.ended), *list(self.standing.values())]]

    def restore(self, kept: Sequence[Mapping[str, object]]) -> None:
        """Those that had not ended are found again, if they still stand."""
        faults = (Fault(**it) for it in kept)  # type: ignore[arg-type]
        self.ended.extend(it for it in faults if it.until is not None)

    def _note(self, group: Sequence[Finding], second: float) -> None:
        first, signals = group[0], [it.signal for it in group if it.signal]
        effect = " ".join(dict.fromkeys(it.effect for it in group))
        message = _MESSAGES[first.kind].format(
            agent=self._agent, signals=self._labels(signals), detail=first.detail, effect=effect
        )
        fault = self.standing.setdefault(first.kind, Fault(first.kind, [], message, second))
        fault.signals, fault.message = list(dict.fromkeys([*fault.signals, *signals])), message

    def _labels(self, signals: Sequence[str]) -> str:
        labels = shortlist(f"{self._agent}/{it}" for it in signals)
        return f"Each of {labels}" if len(signals) > 1 else labels or f"The data of {self._agent}"
