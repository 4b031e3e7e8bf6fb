"""A rosbag2 recording as one agent's log."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dmid_nodes.errors import InputError, suggest
from dmid_nodes.files.fields import AbsentError
from dmid_nodes.plants.logs.log import Log, LogFile
from dmid_nodes.protocol.fit import Samples
from dmid_nodes.protocol.messages import Array
from dmid_nodes.protocol.sampler import NANOSECONDS, SLOWEST, at_times
from dmid_nodes.protocol.timing import SECOND, Clock, Timing
from dmid_nodes.scenario.wiring import Binding
from dmid_nodes.settings import MAX_SAMPLES
from dmid_nodes.team import Member, ros_name

# Smaller stamps, from before 2001, are a simulator's.
EARLIEST_DATE = 10**9 * NANOSECONDS
MOST_SPARE_BYTES = 64
Series = tuple[Array, Array]


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in (".mcap", ".db3") or path.name == "metadata.yaml"


@dataclass(frozen=True)
class BagFile(LogFile):
    bindings: Sequence[Mapping[str, Any]] = ()
    """For each signal. With none, the bag holds the agent's own `measurement` topic."""
    period: float = 0.0
    """In seconds; 0 takes the stamps of the slowest signal."""
    place = "sample"

    def read(self, member: Member) -> Log:
        bindings = [Binding(**it) for it in self.bindings] or _measurement(member)
        series = self._series(bindings)
        spacings = [float(np.median(np.diff(stamps))) for stamps, _ in series]
        period = round(self.period * NANOSECONDS) or max(spacings)
        for binding, spacing in zip(bindings, spacings, strict=True):
            if spacing > SLOWEST * period:
                raise InputError(
                    f"{self.path}: {binding.topic} comes every {spacing / NANOSECONDS:.3g} s, "
                    "which is less often than once a period. Raise period."
                )
        times = self._times_of(series, spacings)
        values = np.array([at_times(*it, times, period) for it in series])
        kept = np.isfinite(values).all(axis=0)
        labels = times // (NANOSECONDS // SECOND)
        is_dated = self.bindings and times[0] > EARLIEST_DATE
        timing = Timing.of(labels, Clock.ZONED if is_dated else Clock.NUMBER)
        inputs, outputs = np.split(values[:, kept], [len(member.inputs)])
        samples = Samples(labels[kept], inputs, outputs, timing)
        return Log(samples, np.flatnonzero(kept) + 1, len(times), None)

    def _times_of(self, series: list[Series], spacings: list[float]) -> Array:
        first, last = max(it[0] for it, _ in series), min(it[-1] for it, _ in series)
        if period := round(self.period * NANOSECONDS):
            if (last - first) // period > MAX_SAMPLES:
                raise InputError(f"{self.path}: more than {MAX_SAMPLES:,} samples. Raise period.")
            times = np.arange(-(-first // period), last // period + 1) * period
        else:
            times = series[int(np.argmax(spacings))][0]
        if len(times := times[(times >= first) & (times <= last)]) < 2:
            raise InputError(f"{self.path}: the topics do not overlap in time. Check their stamps.")
        return times

    def _series(self, bindings: Sequence[Binding]) -> list[Series]:
        found: list[dict[int, float]] = [{} for _ in bindings]
        absent = [""] * len(bindings)
        for places, received, message in _messages(Path(self.path), bindings):
            for place in places:
                try:
                    value, stamp = bindings[place].read(message)
                except AbsentError as error:
                    absent[place] = f": {error}"
                    continue
                except InputError as error:
                    raise InputError(f"{self.path}, {error}") from None
                stamp = (stamp or received) if self.bindings else message.step * NANOSECONDS
                if np.isfinite(value) and found[place].setdefault(stamp, value) != value:
                    absent[place] = self._repeated(stamp, found[place], bindings[place])
        for binding, own, why in zip(bindings, found, absent, strict=True):
            if len(own) < 2:
                raise InputError(
                    f"{self.path}: {binding.topic} has too few of {binding.field}{why or '.'}"
                )
        return [(np.array(sorted(it)), np.array([it[k] for k in sorted(it)])) for it in found]

    def _repeated(self, stamp: int, earlier: dict[int, float], binding: Binding) -> str:
        """A coarse clock may repeat the last stamp. An older one would mix two runs."""
        if stamp != next(reversed(earlier)):
            raise InputError(
                f"{self.path}: the stamps on {binding.topic} go back and repeat, as when a "
                "simulation is reset. Cut the bag there."
            )
        return ": its stamp does not advance."


def _measurement(member: Member) -> list[Binding]:
    topic = f"{ros_name(member.name)}/measurement"
    return [
        Binding(topic, f"{part}[{k}]")
        for part in ("inputs", "outputs")
        for k in range(len(getattr(member, part)))
    ]


def _messages(path: Path, bindings: Sequence[Binding]) -> Iterator[tuple[list[int], int, Any]]:
    """Each with the bindings that it serves, and the time at which it was recorded."""
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_typestore

    folder = path.parent if path.name == "metadata.yaml" else path
    try:
        with AnyReader([folder], default_typestore=get_typestore(Stores.LATEST)) as bag:
            places: dict[str, list[int]] = {}
            for place, it in enumerate(bindings):
                places.setdefault(_recorded(path, it.topic, list(bag.topics)), []).append(place)
            wanted = [it for it in bag.connections if it.topic in places]
            for connection, received, data in bag.messages(wanted):
                yield places[connection.topic], received, _decode(bag, data, connection.msgtype)
    except InputError:
        raise
    except Exception as error:  # A damaged bag raises errors of every kind.
        raise InputError(f"{path}: cannot read this as a rosbag2 recording: {error}") from None


def _decode(bag: Any, data: bytes, kind: str) -> Any:
    """rclpy's serialize_message may leave spare bytes at the end, which rosbags refuses."""
    for spare in range(0, min(len(data), MOST_SPARE_BYTES), 4):
        try:
            return bag.deserialize(data[: len(data) - spare], kind)
        except Exception as error:
            if "size mismatch" not in str(error):
                break
    return bag.deserialize(data, kind)


def _recorded(path: Path, topic: str, topics: list[str]) -> str:
    """A relative topic may stand under any one namespace."""
    exact = [it for it in topics if it.lstrip("/") == topic.lstrip("/")]
    found = exact or [it for it in topics if it.endswith(f"/{topic}")]
    if not found:
        raise InputError(f"{path} has no topic {topic}. {suggest(topic, topics)}")
    if len(found) > 1:
        raise InputError(f"{path} has both {found[0]} and {found[1]}. Give the topic in full.")
    return found[0]
