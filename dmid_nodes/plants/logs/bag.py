"""A rosbag2 recording as one agent's log."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from math import ceil, isfinite
from pathlib import Path
from typing import Any

import numpy as np

from dmid_nodes.drivers.sampler import NANOSECONDS, SLOWEST
from dmid_nodes.drivers.wiring import Binding
from dmid_nodes.errors import InputError, shortlist, suggest
from dmid_nodes.files.fields import AbsentError
from dmid_nodes.plants.logs.bag_clock import (
    ALONE,
    EARLIEST_DATE,
    Signal,
    Stretch,
    in_seconds,
    restarts,
    simultaneous,
    usual_spacing,
)
from dmid_nodes.plants.logs.bag_doubts import Recorded
from dmid_nodes.plants.logs.bag_recording import METADATA, Recording, decode
from dmid_nodes.plants.logs.log import Log, LogFile
from dmid_nodes.protocol.fit import Samples
from dmid_nodes.protocol.messages import Array
from dmid_nodes.protocol.timing import SECOND, Clock, Timing
from dmid_nodes.settings import MAX_SAMPLES
from dmid_nodes.team import Member, ros_name

# Each restart of the clock adds this to the labels: 71 years, so that no two stretches meet.
NEXT_STRETCH = 2**51
MOST_STRETCHES = 4000
# Times of recording that go back more often than this share are shuffled, and show no restart.
SHUFFLED = 0.05


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in (".mcap", ".db3") or path.name == METADATA


@dataclass
class _Heard:
    """One binding's field on one topic."""

    times: list[tuple[int, int, int]] = field(default_factory=list)
    """For each value: its place in the bag, when it was recorded, and its stamp or 0."""
    values: list[float] = field(default_factory=list)
    """Before scale and offset, so that a fill value looks like one."""
    messages: int = 0
    absent: str = ""
    fault: str = ""


@dataclass
class _Losses:
    warnings: list[str]
    seconds: dict[str, float] = field(default_factory=dict)
    """What each signal's lost messages would have covered."""

    def add(self, name: str, messages: int, signal: Signal, text: str) -> None:
        self.warnings.append(text)
        self.seconds[name] = self.seconds.get(name, 0) + messages * signal.spacing / NANOSECONDS


@dataclass(frozen=True)
class BagFile(LogFile):
    bindings: Sequence[Mapping[str, Any]] = ()
    """For each signal. With none, the bag holds the agent's own `measurement` topic."""
    period: float = 0.0
    """In seconds; 0 takes the stamps of the slowest signal."""
    place = "sample"

    def read(self, member: Member) -> Log:
        recording = Recording(Path(self.path))
        try:
            return self._read(member, recording)
        except InputError as error:
            causes = dict.fromkeys(recording.warnings)
            raise InputError(" ".join([str(error), *causes])) from None

    def _read(self, member: Member, recording: Recording) -> Log:
        bindings = [Binding(**it) for it in self.bindings] or _measurement(member)
        losses = _Losses(recording.warnings)
        signals = self._signals(recording, bindings, losses)
        spacings = [it.spacing for it in signals]
        period = round(self.period * NANOSECONDS) or max(spacings)
        for binding, spacing in zip(bindings, spacings, strict=True):
            if spacing > SLOWEST * period:
                raise InputError(
                    f"{self.path}: {binding.topic} comes every {spacing / NANOSECONDS:.3g} s, "
                    "which is less often than once a period. Raise period."
                )
        stretches = simultaneous(signals)
        sampled = [self._sampled(it, int(np.argmax(spacings)), period) for it in stretches]
        if len(times := np.concatenate([it for it, _ in sampled])) < 2:
            raise InputError(f"{self.path}: the topics do not overlap in time. Check their stamps.")
        if len(stretches) > 1:
            used = [own for own, (it, _) in zip(stretches, sampled, strict=True) if len(it)]
            self._name_restarts(bindings, signals, used, losses)
        values = np.hstack([it for _, it in sampled])
        kept = np.isfinite(values).all(axis=0)
        labels = times // (NANOSECONDS // SECOND)
        labels += NEXT_STRETCH * np.repeat(range(len(sampled)), [len(it) for it, _ in sampled])
        is_dated = self.bindings and times[0] > EARLIEST_DATE
        timing = Timing.of(labels, Clock.ZONED if is_dated else Clock.NUMBER)
        inputs, outputs = np.split(values[:, kept], [len(member.inputs)])
        lost = ceil(max(losses.seconds.values(), default=0) * NANOSECONDS / period - 1e-6)
        # The steps of `measurement` keep no pace with any clock.
        steps = {
            b.topic: it.steps for b, it in zip(bindings, signals, strict=True) if self.bindings
        }
        return Log(
            Samples(labels[kept], inputs, outputs, timing),
            np.flatnonzero(kept) + 1,
            max(len(times), int(kept.sum()) + lost),
            None,
            notes=recording.notes,
            warnings=list(dict.fromkeys(losses.warnings)),
            restarts=len(stretches) - 1,
            recorded=Recorded(self.path, steps, [it[0] for it in stretches]),
        )

    def _sampled(
        self, stretches: list[Stretch | None], slowest: int, period: float
    ) -> tuple[Array, Array]:
        """The times that all signals cover in one stretch of the clock, and their values then."""
        if len(present := [it for it in stretches if it]) < len(stretches):
            return np.zeros(0, int), np.zeros((len(stretches), 0))
        first, last = max(it.stamps[0] for it in present), min(it.stamps[-1] for it in present)
        times = present[slowest].stamps
        if self.period:
            # A long pause of the recorder holds no samples, not even dropped ones.
            pauses = np.flatnonzero(np.diff(times) > ALONE * period)
            starts = -(-np.maximum(times[[0, *(pauses + 1)]], first) // period)
            ends = np.minimum(times[[*pauses, -1]], last) // period + 1
            if np.sum((ends - starts).clip(0)) > MAX_SAMPLES:
                raise InputError(f"{self.path}: more than {MAX_SAMPLES:,} samples. Raise period.")
            times = np.concatenate(list(map(np.arange, starts, ends))) * period
        times = times[(times >= first) & (times <= last)]
        return times, np.array([it.at(times, period) for it in present])

    def _name_restarts(
        self,
        bindings: Sequence[Binding],
        signals: list[Signal],
        used: list[list[Stretch | None]],
        losses: _Losses,
    ) -> None:
        place = int(np.argmax([len(it.stretches) for it in signals]))
        before, after, *more = signals[place].stretches
        if len(more) + 2 > MOST_STRETCHES:
            raise InputError(f"{self.path}: the clock goes back over {MOST_STRETCHES:,} times.")
        losses.warnings.append(
            f"{self.path}: the clock goes back from {in_seconds(before.stamps[-1])} to "
            f"{in_seconds(after.stamps[0])}{f', and {len(more)} more times' if more else ''}, as "
            f"when a simulation is reset. {len(used)} of the {len(more) + 2} stretches were used, "
            "and are matched in order with those of the other agents."
        )
        for k, (binding, signal) in enumerate(zip(bindings, signals, strict=True)):
            taken = sum(len(it.stamps) for row in used if (it := row[k]))
            if count := sum(len(it.stamps) for it in signal.stretches) - taken:
                text = (
                    f"{self.path}: dropped {_messages(count)} on {binding.topic}, from a stretch "
                    "of the clock that the agent's other topics lack."
                )
                losses.add(_name(binding), count, signal, text)

    def _signals(
        self, recording: Recording, bindings: Sequence[Binding], losses: _Losses
    ) -> list[Signal]:
        every = self._listen(recording, bindings)
        topics = [_recorded(self.path, it.topic, sorted(recording.topics)) for it in bindings]
        heard = [own.get(topic, _Heard()) for own, topic in zip(every, topics, strict=True)]
        for binding, own in zip(bindings, heard, strict=True):
            if own.fault:
                raise InputError(f"{self.path}, {own.fault}")
            if len(own.values) < 2:
                raise self._too_few(binding, own.absent)
        times = [np.array(it.times).T for it in heard]
        # A recorder on simulated time starts again with the simulation.
        by_place = any(0 < len(restarts(it[1])) <= SHUFFLED * len(it[1]) for it in times)
        written = [np.array(it.values) for it in heard]
        cleared, warnings = self.without_fills(
            written, list(map(_name, bindings)), partial(_beside, written, [it[0] for it in times])
        )
        losses.warnings += warnings
        ordered = []
        for binding, values, (places, received, stamps) in zip(
            bindings, cleared, times, strict=True
        ):
            places = places if by_place else received
            stamps = _or_received(stamps, received) if self.bindings else stamps
            order = np.argsort(places, kind="stable")
            scaled = binding.scale * values + binding.offset
            ordered.append([it[order] for it in (places, received, stamps, scaled)])
        period = max(self.period * NANOSECONDS, *(usual_spacing(it[2]) for it in ordered))
        signals = []
        for binding, topic, own, (places, received, stamps, values) in zip(
            bindings, topics, heard, ordered, strict=True
        ):
            signals.append(signal := Signal.of(places, received, stamps, values, period))
            if not signal.stretches:
                has_values = np.isfinite(values).sum() > 1
                raise self._too_few(binding, ": its stamp does not advance." * bool(has_values))
            missing = recording.promised.get(topic, 0) - own.messages
            self._name_losses(binding, signal, missing, losses)
        return signals

    def _name_losses(self, binding: Binding, signal: Signal, missing: int, losses: _Losses) -> None:
        name, topic = _name(binding), binding.topic
        if missing > 0:
            text = f"{self.path} lacks {_messages(missing)} on {topic} that {METADATA} counts."
            losses.add(name, missing, signal, text)
        if count := len(signal.strays):
            text = (
                f"{self.path}: dropped {_messages(count)} on {topic} with a stray stamp, as from "
                f"another clock: {shortlist(map(in_seconds, signal.strays), 3)}."
            )
            losses.add(name, count, signal, text)
        if count := signal.overlap:
            text = (
                f"{self.path}: dropped {_messages(count)} on {topic} whose stamps came a second "
                "time, after the clock was set back a little."
            )
            losses.add(name, count, signal, text)
        if signal.repeats:
            losses.warnings.append(
                f"{self.path}: dropped {_messages(signal.repeats)} on {topic} with the stamp of an "
                "earlier one. The clock is coarse or started again, or two nodes publish there."
            )

    def _too_few(self, binding: Binding, why: str) -> InputError:
        return InputError(
            f"{self.path}: {binding.topic} has too few of {binding.field}{why or '.'}"
        )

    def _listen(self, recording: Recording, bindings: Sequence[Binding]) -> list[dict[str, _Heard]]:
        """For each binding, on every topic that it may mean. Only the end settles which it does."""
        every: list[dict[str, _Heard]] = [{} for _ in bindings]

        @cache
        def listeners(topic: str) -> list[tuple[Binding, _Heard]]:
            return [
                (replace(binding, scale=1, offset=0), own.setdefault(topic, _Heard()))
                for binding, own in zip(bindings, every, strict=True)
                if _candidates(binding.topic, [topic])
            ]

        records = recording.messages(lambda topic: bool(listeners(topic)))
        for place, (topic, received, data) in enumerate(records):
            message = None
            for binding, heard in listeners(topic.name):
                heard.messages += 1
                if heard.fault:
                    continue
                try:
                    message = decode(topic, data) if message is None else message
                    value, stamp = binding.read(message)
                except AbsentError as error:
                    heard.absent = f": {error}"
                except InputError as error:
                    heard.fault = str(error)
                else:
                    stamp = stamp if self.bindings else message.step * NANOSECONDS
                    if isfinite(value):
                        heard.times.append((place, received, stamp))
                        heard.values.append(value)
        return every


def _beside(values: list[Array], places: list[Array], own: int) -> list[Array]:
    """The other signals, as they were last heard at each message of one."""
    return [
        values[k][(np.searchsorted(it, places[own], "right") - 1).clip(0)]
        for k, it in enumerate(places)
        if k != own
    ]


def _or_received(stamps: Array, received: Array) -> Array:
    """A message with no stamp counts when it was recorded, but a simulation may begin at zero."""
    if np.mean(stamps != 0) > 0.5 and np.median(stamps) < EARLIEST_DATE < np.median(received):
        return stamps
    return np.where(stamps != 0, stamps, received)


def _name(binding: Binding) -> str:
    return f"{binding.field} on {binding.topic}"


def _messages(count: int) -> str:
    return f"{count:,} message{'s' * (count != 1)}"


def _measurement(member: Member) -> list[Binding]:
    topic = f"{ros_name(member.name)}/measurement"
    return [
        Binding(topic, f"{part}[{k}]")
        for part in ("inputs", "outputs")
        for k in range(len(getattr(member, part)))
    ]


def _candidates(topic: str, topics: list[str]) -> list[str]:
    """A relative topic may stand under any namespace."""
    exact = [it for it in topics if it.lstrip("/") == topic.lstrip("/")]
    return exact or [it for it in topics if it.endswith(f"/{topic}")]


def _recorded(path: str, topic: str, topics: list[str]) -> str:
    if not topics:
        raise InputError(f"{path} holds no topics.")
    if not (found := _candidates(topic, topics)):
        raise InputError(f"{path} has no topic {topic}. {suggest(topic, topics)}")
    if len(found) > 1:
        raise InputError(f"{path} has both {found[0]} and {found[1]}. Give the topic in full.")
    return found[0]
