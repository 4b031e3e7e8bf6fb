"""A device declares its signals, their limits and its cost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isfinite, isnan, nan
from typing import NamedTuple

import numpy as np

from dmid_nodes.errors import InputError

Array = np.ndarray
Range = tuple[float, float]
ANY = (-inf, inf)
FALLBACKS = ("hold", "release", "zero")
DERATED = 0.5
"""A device that is hot or aged still gives this share of the power that it should."""
FROM_REFERENCE = nan
"""As a target: it comes with each measurement."""


@dataclass(frozen=True)
class Input:
    """Something that the agent commands. All its values are in its own unit."""

    name: str
    """Its name within the device."""
    range: Range
    """The least and the most that it may be told."""
    prefer: float | None = None
    """Where it returns when no limit or target needs it. With None it stays where it is."""
    cost: float = 1.0
    """Weighs it against the team's other inputs: one that costs more is moved less."""
    fallback: float | str | None = None
    """What it is told when it cannot be controlled: a value, `hold`, `release` or `zero`."""
    unit: str = ""
    """For /diagnostics and the report."""
    rating: float = 0.0
    """The size of which probing and moves are shares. By default, half its range."""
    obeys: bool = True
    """False where something else may hold it back, as the sun does. It must then be read back."""

    def __post_init__(self) -> None:
        low, high = self.range
        if not -inf < low < high < inf:
            raise InputError(
                f"the range of {self.name} must be two numbers, the lower one first: an input "
                "has no open end."
            )
        if not 0 < self.cost < inf:
            raise InputError(f"the cost of {self.name} must be above 0.")
        if isinstance(self.fallback, str) and self.fallback not in FALLBACKS:
            raise InputError(f"the fallback of {self.name} is a value, or hold, release or zero.")
        for key, value in (("prefer", self.prefer), ("fallback", self.fallback)):
            if isinstance(value, float | int) and not low <= value <= high:
                raise InputError(
                    f"{key} is {value:g} for {self.name}, outside its range of {low:g} to {high:g}."
                )

    @property
    def size(self) -> float:
        """Its rating, given or not."""
        return self.rating or (self.range[1] - self.range[0]) / 2


@dataclass(frozen=True)
class Output:
    """Something that the agent measures. With no range and no target it is only learned."""

    name: str
    """Its name within the device."""
    range: Range = ANY
    """The team keeps it there at the least cost. An infinite end is open."""
    target: float | None = None
    """The team brings it there. With `math.nan`, the target comes with each measurement."""
    unit: str = ""
    """Where not all targets can be met, errors in the same unit count alike."""
    plausible: Range = ANY
    """A reading outside this is a fault of the sensor."""
    jump: float = inf
    """A step of this size in one sample is a fault, unless other outputs in its unit show it."""

    def __post_init__(self) -> None:
        if not self.plausible[0] < self.plausible[1]:
            raise InputError(f"what is plausible for {self.name} must have its lower end first.")
        if not self.jump > 0:
            raise InputError(f"the jump of {self.name} must be above 0.")
        if not self.range[0] < self.range[1]:
            raise InputError(f"the range of {self.name} must have its lower end first.")
        if self.target is not None and self.is_limited:
            raise InputError(f"{self.name} takes a range or a target, not both.")

    @property
    def is_limited(self) -> bool:
        return any(map(isfinite, self.range))


@dataclass(slots=True)
class Sample:
    """One measurement of a device with m inputs and n outputs, and what its agent knows besides."""

    inputs: Array
    """Of shape (m,). An input that is not read back has the value of its last command."""
    outputs: Array
    """Of shape (n,)."""
    reference: Array
    """The values of the device's `references`, or else each output's target. It may be empty."""
    held: Array
    """The inputs that were last chosen, without probing, of shape (m,). At first, `inputs`."""
    period: float = 1.0
    """Seconds between samples."""
    lag: float = 0.0
    """Samples that this device takes to follow a command, beyond the one that all take."""
    delay: float = 1.25
    """The loop's delay in samples: the age of the duals, plus the slowest lag, plus 1.25."""
    probing: float = 0.0
    """The share of its rating by which the device is being probed."""
    stagger: float = 0.0
    """This agent's own number from 0 to 1, by which like devices avoid switching together."""
    doubted: tuple[int, ...] = ()
    """The indices of outputs with no reading to trust. A harmless value stands in for each."""
    has_model: bool = False
    """Whether the team controls with a model that it has learned or was given."""


class Probe(NamedTuple):
    """One step of the signal by which the team learns."""

    size: float
    """A share of the rating."""
    draws: Array
    """For each input, a secret number that is uniform between 0 and 1."""
    is_faint: bool
    """Whether it only watches over a good model, and should cost as little as it can."""
    is_blind: bool = False
    """Whether the team controls with a mere guess at its effects, and keeps no margin for it."""

    @property
    def shares(self) -> Array:
        """Up or down by `size`, equally often."""
        return self.size * np.sign(self.draws - 0.5)


class Device:
    """What one agent measures and commands: m inputs and n outputs, with their limits and a cost.

    By default each input has the cost `cost / 2 * ((u - prefer) / rating) ** 2`. A subclass
    overrides whatever differs. It takes its scenario keys as the typed arguments of `__init__`.
    Arrays of inputs have the shape (m,) and arrays of outputs (n,), in the signals' own units.

    Examples:
        >>> from dmid_nodes.devices import Device, Input, Output
        >>> class Boiler(Device):
        ...     def __init__(self, kw: float) -> None:
        ...         heat = Input("heat", range=(0, kw), prefer=0, unit="kW")
        ...         super().__init__([heat], [Output("water", range=(45, 60), unit="degC")])
        >>> Boiler(kw=6).ratings
        array([3.])
    """

    references: tuple[str, ...] = ()
    """Names of further values that come with each measurement. With none, targets may come."""
    needs_references = True
    """Whether a measurement without them is dropped."""
    fastest = inf
    """The most that the controller moves it in one sample, as a share of its ratings."""
    _feeds_the_grid = False
    """Whether its MW and Mvar may be assumed to pass every meter, until the team knows better."""
    _is_private = False
    """Whether its duals stay with it. No other device then helps with its outputs."""
    _holds_its_references = True
    """Whether an old one is better than none."""
    _shares_fairly: Sequence[int] = ()
    """The inputs that give way to a limit equally, however strongly they move it."""

    def __init__(self, inputs: Sequence[Input], outputs: Sequence[Output]) -> None:
        self.inputs, self.outputs = tuple(inputs), tuple(outputs)
        names = [it.name for it in self.inputs] + [it.name for it in self.outputs]
        if not names:
            raise InputError("a device needs inputs or outputs.")
        for twice in (it for it in names if names.count(it) > 1):
            raise InputError(f"'{twice}' is listed twice.")
        self._low, self._high = np.reshape([it.range for it in inputs], (-1, 2)).T.astype(float)
        self.ratings = np.array([it.size for it in inputs])
        """Each input's `rating`."""
        self.weights = self.ratings**2 / [it.cost for it in inputs]
        """W: how far each input moves under a unit of gradient. By default it is `rating` squared
        over `cost`. Keep W times the cost's second derivative at about 1 or less."""
        self.ranges = [it.range for it in outputs]
        """The present ranges of the outputs. `observe` may move an end that was declared."""
        self.is_free = np.ones(len(inputs), bool)
        """Which inputs can be probed now. `observe` may replace it. The rest are learned later."""
        self._preferred = np.array([it.prefer or 0.0 for it in inputs])
        self._curvature = [it.prefer is not None for it in inputs] / self.weights
        self._targets = np.array([it.target or 0.0 for it in outputs])

    @property
    def has_cost(self) -> bool:
        return bool(self._curvature.any()) or type(self).gradient is not Device.gradient

    @property
    def reference_sizes(self) -> tuple[int, ...]:
        """How many reference values a measurement may bring."""
        if self.references:
            return (len(self.references),) + (0,) * (not self.needs_references)
        return (len(self.outputs),) + (0,) * (not any(map(isnan, self._targets)))

    def observe(self, sample: Sample) -> None:
        """Is called first for every sample. It may move `sample.held` along with a bound."""

    def project(self, inputs: Array) -> Array:
        """The nearest inputs that the device can take now. By default it clips to the ranges."""
        return np.minimum(np.maximum(inputs, self._low), self._high)

    def gradient(self, inputs: Array) -> Array:
        """The gradient of its cost at those inputs."""
        return self._curvature * (inputs - self._preferred)

    def targets(self, sample: Sample) -> Array:
        """Each output's target. The entry of an output that has none means nothing."""
        return sample.reference if len(sample.reference) and not self.references else self._targets

    def at_rest(self, sample: Sample) -> Array:
        """Its inputs where nothing steers them: a fallback that is a value, or where they are."""
        given = zip((it.fallback for it in self.inputs), sample.held.tolist(), strict=True)
        return np.array([it if isinstance(it, float | int) else held for it, held in given], float)

    def without_model(self, sample: Sample) -> Array:
        """Its inputs while the team has no model to trust. By default, `at_rest`."""
        return self.at_rest(sample)

    def probe(self, inputs: Array, probe: Probe) -> Array:
        """The inputs with probing added. By default that is `ratings` times `probe.shares`."""
        return self.project(inputs + self.ratings * probe.shares)

    def command(self, inputs: Array) -> Array:
        """What is sent to the hardware, so that it takes those inputs."""
        return inputs

    def _least_given(self, sent: Array) -> list[float]:
        """For each input, the value nearest to zero that a sound device may answer that with."""
        return [x * it.obeys for x, it in zip(sent.tolist(), self.inputs, strict=True)]
