"""What a node has to say for itself: progress for /diagnostics, and notices for the log."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum


class Level(IntEnum):
    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Progress:
    name: str
    level: Level
    message: str
    done: bool
    values: dict[str, str] = field(default_factory=dict)


class Health:
    """Standing warnings, and counts of dropped messages. Each is logged when it first appears.

    Two threads may use it, so it goes through copies of what it holds.
    """

    def __init__(self) -> None:
        self.warnings: dict[str, str] = {}
        self.dropped: Counter[str] = Counter()
        self.notices: list[str] = []
        self.remarks: list[str] = []
        """Each is logged once and goes into the summary, but is no standing trouble."""
        self.milestones: deque[str] = deque(maxlen=20)
        """Good news for the log."""

    def warn(self, topic: str, text: str) -> None:
        if self.warnings.get(topic) != text:
            self.warnings[topic] = text
            self.notices.append(text)

    def warn_all(self, topic: str, texts: Sequence[str]) -> None:
        """These take the place of the topic's earlier ones."""
        keys = [f"{topic}: {text}" for text in texts]
        for key in [
            it for it in list(self.warnings) if it.startswith(f"{topic}: ") and it not in keys
        ]:
            self.clear(key)
        for key, text in zip(keys, texts, strict=True):
            self.warn(key, text)

    def remark(self, text: str) -> None:
        if text not in self.remarks:
            self.remarks.append(text)
            self.notices.append(text)

    def take_notices(self) -> list[str]:
        return [self.notices.pop(0) for _ in range(len(self.notices))]

    def clear(self, topic: str) -> None:
        self.warnings.pop(topic, None)

    def drop(self, sender: str, reason: str) -> None:
        cause = f"{sender}: {reason}"
        if cause not in self.dropped:
            self.notices.append(f"Dropping messages from {cause}.")
        self.dropped[cause] += 1

    def progress(
        self, name: str, doing: str, *, done: bool, failed: bool, **values: object
    ) -> Progress:
        drops = [f"Dropped {count} from {cause}." for cause, count in dict(self.dropped).items()]
        troubles = [*self.warnings.values(), *drops]
        level = Level.ERROR if failed else Level.WARN if troubles else Level.OK
        texts = {key: str(value) for key, value in values.items()}
        texts["dropped"] = str(self.dropped.total())
        return Progress(name, level, " ".join(dict.fromkeys([doing, *troubles])), done, texts)
