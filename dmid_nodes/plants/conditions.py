"""Simulated sensors and devices, for any plant: `conditions:=field`."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from itertools import pairwise
from math import log
from typing import Any, NamedTuple, Self

import numpy as np

from dmid_nodes.files.document import Entry
from dmid_nodes.protocol.messages import Array, Reading
from dmid_nodes.scenario.injections import read_injection
from dmid_nodes.settings import Purpose, Settings, argument, parse_number

LONGEST_DELAY = 60


@dataclass(frozen=True)
class ConditionSettings(Settings):
    conditions: str = argument(
        Purpose.PLANT,
        "ideal",
        "The simulated sensors, devices and disturbances",
        choices=("ideal", "field"),
        default_text="ideal, but field for village",
    )


@dataclass(frozen=True)
class Conditions:
    """Each time is one value for all agents, or several that the agents take in turn."""

    response: Sequence[float] = (2.2 * log(10),)
    """Seconds that a device takes to follow nine tenths of a step."""
    delay: Sequence[float] = (1,)
    """Whole seconds before a device begins to obey."""
    sensor_delay: Sequence[float] = (0,)
    """Whole seconds by which its readings are older than their step says."""
    faults: Sequence[Mapping[str, Any]] = ()
    """Broken sensors, devices and clocks."""

    @classmethod
    def read(cls, entry: Entry) -> Self:
        values: dict[str, Any] = {}
        for name, given in entry.mapping(it.name for it in fields(cls)).items():
            with given.blamed():
                values[name] = _value(name, given, getattr(cls, name))
        return cls(**values)


def _value(name: str, entry: Entry, default: object) -> object:
    if name == "faults":
        return list(map(read_injection, entry.items()))
    if isinstance(default, bool):
        return entry.choice(["true", "false"]) == "true"
    texts = [it.text() for it in entry.items()] if isinstance(default, tuple) else [entry.text()]
    numbers = [parse_number(name, text) for text in texts]
    if min(numbers, default=-1) < 0:
        raise entry.error(f"{name} must be 0 or more.")
    if name.endswith("delay") and any(it % 1 or it > LONGEST_DELAY for it in numbers):
        raise entry.error(f"{name} must be whole seconds, up to {LONGEST_DELAY}.")
    return numbers if isinstance(default, tuple) else numbers[0]


class Delays:
    """Hands each agent's item on after that agent's own number of steps."""

    def __init__(self, steps: Sequence[float], agents: int) -> None:
        self._steps = np.resize(steps, agents).astype(int).tolist()
        self._past: deque[Sequence[Any]] = deque(maxlen=max(self._steps) + 1)

    def passed(self, items: Sequence[Any]) -> list[Any]:
        """Until an agent's own first item is due, it gets that item early."""
        past = self._past
        if past.maxlen == 1:
            return list(items)
        past.appendleft(list(items))
        return [past[min(steps, len(past) - 1)][agent] for agent, steps in enumerate(self._steps)]


class Hardware:
    """What stands between the agents and a plant's physics."""

    def __init__(self, conditions: Conditions, agents: int, seed: int, period: float) -> None:
        delays = np.resize(conditions.delay, agents) / period
        whole = np.floor(delays + 1e-9)
        self._commands = Delays(whole.tolist(), agents)
        self._readings = Delays([round(it / period) for it in conditions.sensor_delay], agents)
        left = 0.1 ** (period / np.maximum(np.resize(conditions.response, agents), 1e-3))
        self.shares = 1 - left
        """How much of the way to its command each device goes in a step."""
        self._stale = (1 - (1 - left ** (1 - delays + whole)) / self.shares).round(12).tolist()
        """For what is left of a delay, the command before still acts. This is its weight."""
        self._before: Sequence[Array | None] = [None] * agents
        self._noise = np.random.default_rng([seed, 6])

    def obeyed(self, commands: Sequence[Array | None]) -> list[Array | None]:
        """What each device moves towards in this step."""
        before, self._before = self._before, self._commands.passed(commands)
        return [
            new + stale * (old - new) if stale and not (old is None or new is None) else new
            for old, new, stale in zip(before, self._before, self._stale, strict=True)
        ]

    def sensed(
        self,
        readings: list[Reading],
        input_noise: Array,
        output_noise: Array | float,
        resolution: Array | float = 0,
    ) -> list[Reading]:
        """`input_noise` is for each agent. The other two may be for each of the team's outputs."""
        layout = _layout(tuple((len(it.inputs), len(it.outputs)) for it in readings))
        noise = self._noise.standard_normal(layout.shape)
        noise[:, 0] *= input_noise[:, None]
        inputs = np.concatenate([it.inputs for it in readings]) + noise.take(layout.of_inputs)
        outputs = np.concatenate([it.outputs for it in readings])
        outputs = outputs + output_noise * noise.take(layout.of_outputs)
        steps = np.where(resolution, resolution, 1)
        outputs = np.where(resolution, steps * np.rint(outputs / steps), outputs)
        return self._readings.passed(
            [
                Reading(inputs[own_inputs], outputs[own_outputs], it.reference)
                for it, (own_inputs, own_outputs) in zip(readings, layout.slices, strict=True)
            ]
        )


class _Layout(NamedTuple):
    shape: tuple[int, ...]
    """Of a step's noise: agents, by inputs and outputs, by signals."""
    of_inputs: Array
    """The places in it that are used."""
    of_outputs: Array
    slices: list[tuple[slice, slice]]
    """Each agent's, among all inputs and among all outputs."""


@lru_cache(maxsize=2)
def _layout(counts: tuple[tuple[int, int], ...]) -> _Layout:
    sizes = np.array(counts)
    used = np.arange(sizes.max()) < sizes[:, :, None]
    places = np.arange(used.size).reshape(used.shape)
    ends = pairwise([(0, 0), *sizes.cumsum(axis=0).tolist()])
    slices = [(slice(first[0], last[0]), slice(first[1], last[1])) for first, last in ends]
    return _Layout(used.shape, places[:, 0][used[:, 0]], places[:, 1][used[:, 1]], slices)
