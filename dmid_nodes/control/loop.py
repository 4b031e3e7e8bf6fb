"""One device under one controller: from each sample to its command, with no messages."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import isfinite
from typing import NamedTuple

import numpy as np

from dmid_nodes.control.controller import Controller, TeamModel
from dmid_nodes.control.gains import GAINS
from dmid_nodes.control.response import Response
from dmid_nodes.control.shortfall import Shortfall
from dmid_nodes.devices.device import Array, Device, Probe, Sample

Rule = Callable[[Sample], Array]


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


class Loop:
    """Each sample takes `read`, `sense`, `duals` if there is a model, and `command`."""

    def __init__(
        self,
        device: Device,
        new_controller: Callable[[], Controller],
        rule: Rule | None,
        *,
        period: float,
        lag: float | None,
        secrets: np.random.Generator,
        unread: Sequence[int] = (),
        stagger: float = 0.0,
    ) -> None:
        """`rule` has the device while there is no model. `unread` are inputs with no read-back.

        `lag` is assumed until it is measured, in seconds. It is None for ideal devices.
        """
        self.device, self.controller = device, new_controller()
        self._read = [k for k in range(len(device.inputs)) if k not in unread]
        read = [device.inputs[k] for k in self._read]
        self.response = Response(lag if lag and device.inputs else 0.0, period, read)
        self.shortfall = Shortfall(len(device.outputs))
        self.fault = ""
        """Why the controller's or the device's last answer was not used."""
        self._new_controller, self._rule, self._secrets = new_controller, rule, secrets
        self._stagger = stagger
        self._period, self._measures_lag = period, lag is not None
        self._timed = np.array(self._read, int)
        self._tracked = np.array([it.target is not None for it in device.outputs], bool)
        self._has_targets = bool(self._tracked.any())
        self.guidance = Guidance()
        self._held: Array | None = None
        self._sent: Array | None = None
        self._measured: Array | None = None
        self._is_read = self._is_in_control = False
        self._draws, self._draws_last = np.zeros(0), 0
        self._late_size = 0.0
        """Of the last command's probing, if that was for an input that is learned late."""
        self.probed = self._no_inputs = np.zeros(len(device.inputs), bool)
        """Which inputs the last command probed."""
        self._all_inputs = ~self._no_inputs
        self._ruled = self._no_inputs
        """Which the device's own rule set, in place of the controller."""
        self.input_sizes = (len(self._read),) + (0,) * all(it.obeys for it in device.inputs)
        """How many inputs a measurement may bring; and how many reference values."""
        self.reference_sizes = device.reference_sizes

    def read(self, measured: Array) -> tuple[Array, bool]:
        """All inputs, and whether they are known: with no command, an unread one is a guess."""
        self._is_read = len(measured) > 0
        if len(measured) == len(self.device.inputs):
            self._measured = measured
            return measured, True
        inputs = self._first_guess() if self._sent is None else self._sent.copy()
        inputs[self._read[: len(measured)]] = measured
        return inputs, self._sent is not None

    def sense(
        self, signals: Sequence[Array], guidance: Guidance, team_lag: float, age: float
    ) -> None:
        """`signals` are the inputs, the outputs and the reference."""
        if guidance.model is not self.guidance.model:
            if guidance.model:
                self.controller.use(guidance.model)
            else:
                self.controller = self._new_controller()
            if (ruled := self._ruled).any():
                still = np.zeros_like(ruled) if guidance.unknown is None else guidance.unknown
                self._is_in_control &= not (ruled & ~still).any()
                self._ruled = self._no_inputs
        self.guidance, lag = guidance, self.response.lag
        inputs, outputs, reference = signals
        held = inputs if self._held is None else self._held
        delay = age + max(lag, team_lag) + GAINS.sampling_delay
        self._sample = Sample(
            inputs,
            outputs,
            reference,
            held,
            self._period,
            lag,
            delay,
            self._late_size or guidance.probing,
            self._stagger,
        )
        self.device.observe(self._sample)
        self.fault = ""

    def duals(self) -> Array:
        sample, model = self._sample, self.guidance.model
        assert model is not None
        if self._has_targets and model.coupling.cost_scale:
            errors = np.where(self._tracked, sample.outputs - self.device.targets(sample), 0.0)
            self.shortfall.note(errors, model.coupling.ripple[model.own], sample.delay)
        duals = self._checked(self.controller.duals(sample), len(sample.outputs), "duals")
        return np.zeros(len(sample.outputs)) if duals is None else duals

    def command(self, duals: Array) -> Array | None:
        """None leaves the device to itself."""
        sample, guidance = self._sample, self.guidance
        if guidance.model:
            if not self._is_in_control:
                self.controller.take_over()
            wanted = self.controller.command(sample, duals)
            if guidance.unknown is not None and np.shape(wanted) == sample.held.shape:
                wanted = self._cautious(np.asarray(wanted), guidance.unknown, guidance.model)
        elif guidance.needs_rule and self._rule and len(sample.inputs):
            wanted = self._rule(sample)
        else:
            return self.release()
        self._is_in_control = guidance.model is not None
        if (checked := self._checked(wanted, len(sample.inputs), "inputs")) is None:
            return self.fall_back()
        self._held = self.device.project(checked)
        self._sent = self.controller._to_send(self._held, self._probe(), self.probed)
        if self._measures_lag and self._is_read:
            self.response.note(sample.inputs[self._timed], self._sent[self._timed])
        return self._sent

    def release(self) -> Array | None:
        """The next command starts from what is then measured."""
        self._held = self._sent = None
        self._is_in_control, self.probed, self._late_size = False, self._no_inputs, 0.0
        self.response.note(np.zeros(0), None)
        return None

    def pause(self) -> Array | None:
        """An operator may move the device, so what was last measured holds no more."""
        self._measured = None
        return self.release()

    def fall_back(self) -> Array | None:
        """The command for a device that cannot be controlled, or None to let it go."""
        inputs, held = self.device.inputs, self._measured if self._held is None else self._held
        has_commanded = self._held is not None
        self.release()
        words = {it.fallback for it in inputs}
        has_nothing_to_hold = held is None or (words == {"hold"} and not has_commanded)
        if "release" in words or ("hold" in words and has_nothing_to_hold):
            return None
        values = np.zeros(len(inputs)) if held is None else held.copy()
        for k, it in enumerate(inputs):
            if it.fallback != "hold":
                value = 0.0 if it.fallback == "zero" else float(it.fallback or 0)
                values[k] = min(max(value, it.range[0]), it.range[1])
        self._held = values
        # Before its first sample a device knows nothing by which to shape a command.
        self._sent = self.device.command(values) if words == {"hold"} else values
        return self._sent

    def _cautious(self, wanted: Array, unknown: Array, model: TeamModel) -> Array:
        """An unknown input obeys the device's own rule or the team, whichever asks more of it."""
        if not self._rule:
            return wanted
        alone, rest = self._rule(self._sample), self.device.at_rest(self._sample)
        asks_more = np.abs(alone - rest) > np.abs(self.device.project(wanted) - rest)
        self._ruled = unknown & (asks_more | ~model.block.any(axis=0))
        return np.where(self._ruled, alone, wanted)

    def _first_guess(self) -> Array:
        choices = ((it.fallback, it.prefer, sum(it.range) / 2) for it in self.device.inputs)
        return np.array(
            [next(it for it in own if isinstance(it, float | int)) for own in choices], float
        )

    def _probe(self) -> Probe | None:
        """Each step is held until the device has mostly followed it."""
        guidance = self.guidance
        free = self.device.is_free if guidance.can_wait else self._all_inputs
        size, is_faint = guidance.probing, guidance.is_faint
        self.probed, self._late_size = free if size else self._no_inputs, 0.0
        if guidance.late_probing and (late := free & guidance.unknown).any():
            size, is_faint, self.probed = guidance.late_probing, False, late
            self._late_size = size
        if not size:
            return None
        self._draws_last -= 1
        if self._draws_last <= 0:
            self._draws = self._secrets.random(len(self.device.inputs))
            self._draws_last = round(1 + self.response.settling)
        is_guessed = guidance.model is not None and guidance.unknown is not None
        return Probe(
            size, self._draws, is_faint, is_guessed and any(self.probed & guidance.unknown)
        )

    def _checked(self, values: Array, count: int, what: str) -> Array | None:
        values = np.asarray(values, float)
        if values.shape == (count,) and isfinite(sum(values.tolist())):
            return values
        source = self.controller if self.guidance.model else self.device
        self.fault = f"{type(source).__name__} must give {count} finite {what}."
        return None
