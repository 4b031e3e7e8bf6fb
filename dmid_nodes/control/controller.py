"""What an agent needs of a controller."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from dmid_nodes.devices.device import Array, Device, Probe, Sample
from dmid_nodes.graph import Graph
from dmid_nodes.identification.coupling import Coupling


@dataclass(frozen=True)
class TeamModel:
    """What one agent knows of a team with n outputs, when it has m inputs itself."""

    block: Array
    """X_i, of shape (n, m): how the agent's inputs move all outputs. On a slow plant these are the
    step responses at one moment, and the controller must allow for the dynamics itself."""
    own: slice
    """The slice that picks its own outputs from the n."""
    coupling: Coupling
    """How strongly the whole team moves each pair of outputs."""
    units: tuple[str, ...]
    """The unit of each output, or empty text."""
    graph: Graph
    is_assumed: bool = False
    """True while a team with a flow meter has yet to learn a model. Each device's power is then
    taken to pass every such meter, and to move no other output."""


class Holding(NamedTuple):
    """For the local loop, while the team learns a slow plant."""

    effects: Array
    """Of the device's own inputs on its own outputs, after `horizon` samples. Zero if unclear."""
    horizon: float
    longest_hold: float
    """Of a step of the probing, in samples."""


class Guidance(NamedTuple):
    """What learning tells control."""

    model: TeamModel | None = None
    probing: float = 0.0
    is_faint: bool = False
    needs_rule: bool = False
    """Whether the device is to look after itself while there is no model, and not be let go."""
    unknown: Array | None = None
    """The inputs whose effects in the model are only assumed, if there are any."""
    late_probing: float = 0.0
    """For those, once the others are learned."""
    can_wait: bool = False
    """Whether a fit can leave out an input that is not free. Otherwise all are probed."""
    unseen: bool = False
    """Whether the model lacks one of the device's outputs."""
    unmetered: Mapping[int, Array] = MappingProxyType({})
    """By the row of a flow: the bounds of the inputs while nobody has a reading of it."""
    holding: Holding | None = None
    falls_back: bool = False
    most_probing: float = 0.0
    """To which a device that takes whole counts may enlarge its probing."""


class Controller(ABC):
    """One agent's part of a distributed controller.

    In each sample it gives `duals`, one number for each of its own outputs. The package spreads
    those, and `command` turns the whole team's into the device's next inputs. Learning, probing,
    limits and fallbacks stay with the package.

    A subclass may take scenario keys as further typed arguments of `__init__`. It is made anew
    whenever the team drops its model.

    Examples:
        >>> from dmid_nodes.control import Controller
        >>> class Gradient(Controller):
        ...     def use(self, model):
        ...         self.block = model.block
        ...
        ...     def duals(self, sample):
        ...         return sample.outputs - self.device.targets(sample)
        ...
        ...     def command(self, sample, duals):
        ...         return sample.held - 0.1 * self.block.T @ duals
    """

    is_helpless = False
    """Set it while an own output is beyond its range and the team can do no more, for a warning."""
    _overrules = False
    """Whether an own limit is the reason that another agent's cannot be met."""
    _is_plain = False
    """Whether it does without the coupling, and has its duals go one hop a sample."""

    def __init__(self, device: Device) -> None:
        self.device = device
        """The agent's own device."""

    @abstractmethod
    def use(self, model: TeamModel) -> None:
        """Takes each new model, before `duals` or `command` are asked for."""

    def duals(self, sample: Sample) -> Array:
        """One number for each of its own outputs, which all agents get to know. Zero by default."""
        return np.zeros(len(sample.outputs))

    @abstractmethod
    def command(self, sample: Sample, duals: Array) -> Array:
        """The next m inputs, from the team's n duals. The device projects them onto its limits."""

    def take_over(self) -> None:  # noqa: B027
        """Is called before the first command after something else has had the device."""

    def _leave_out(self, rows: Sequence[int]) -> None:  # noqa: B027
        """From now on, nobody has a reading of just those outputs of the team."""

    def _to_send(self, inputs: Array, probe: Probe | None, which: Array) -> Array:
        """`which` inputs are probed."""
        if probe:
            probed = self.device.probe(inputs, probe)
            inputs = probed if all(which) else self.device.project(np.where(which, probed, inputs))
        return self.device.command(inputs)
