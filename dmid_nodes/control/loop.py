"""One device under one controller: from each sample to its command, with no messages."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from math import inf, isfinite, isnan, nan

import numpy as np

from dmid_nodes.control.controller import Controller, Guidance, TeamModel
from dmid_nodes.control.costs import Costs
from dmid_nodes.control.gains import GAINS
from dmid_nodes.control.local_loop import LocalLoop
from dmid_nodes.control.probes import Probes, Trial
from dmid_nodes.control.response import Response
from dmid_nodes.control.rounding import Counts, Rounding
from dmid_nodes.control.shortfall import Shortfall
from dmid_nodes.devices.device import Array, Device, Output, Sample

Rule = Callable[[Sample], Array]
MOST_AHEAD = 0.05
"""An input that ignores its commands is asked to move by at most this share of its rating."""
SWING = 2.5
"""A swing matters from this many times the size at which a shortfall does."""
BEARABLE_DELAY = 1.0
"""Samples beyond those that a slow plant's loop was tuned for."""
HORIZON_DELAY = 0.1
"""For a shortfall on a slow plant, this share of the horizon counts as one delay."""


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
        self.read_inputs = [k for k in range(len(device.inputs)) if k not in unread]
        read = [device.inputs[k] for k in self.read_inputs]
        self.response = Response(lag if lag and device.inputs else 0.0, period, read)
        self.lag, self.is_unanswered = self.response.lag, False
        """In samples. It does not rise while a command is unanswered, as by a tripped device."""
        self.shortfall = Shortfall(len(device.outputs))
        self.swings = Shortfall(len(device.outputs))
        """Of the errors' sizes, on a slow plant."""
        self.overdue = 0.0
        """Samples by which a slow plant's loop is later than it can bear."""
        self.costs = Costs(device.outputs)
        self.fault = ""
        """Why the controller's or the device's last answer was not used."""
        self._new_controller, self._rule, self._stagger = new_controller, rule, stagger
        self._period, self._measures_lag = period, lag is not None
        self._timed = np.array(self.read_inputs, int)
        self._tracked = np.array([it.target is not None for it in device.outputs], bool)
        self._has_targets = bool(self._tracked.any())
        self.guidance = Guidance()
        self._held: Array | None = None
        self.sent: Array | None = None
        self._measured: Array | None = None
        self._is_read = self._is_in_control = False
        self.probes = Probes(device, secrets)
        self._local = LocalLoop(device)
        self.trial: Trial | None = None
        self.ignored: tuple[int, ...] = ()
        """The places of the inputs that do not follow their commands."""
        self.takes_commands = True
        """False while its driver only reads the device. Commands are then for show, unprobed."""
        self.frozen: list[int] = []
        """The places of the unread inputs whose commands reach nobody. They stay where they are."""
        self._is_rejoining = False
        """For the sample in which one is heard again, since it may leap from anywhere."""
        self.rounding = Rounding(device.inputs, {})
        self.own_duals = [0.0] * len(device.outputs)
        self.unmetered: list[int] = []
        """The rows of the flows with no reading that bound the last command."""
        self._lost: Sequence[int] = ()
        self._no_inputs = np.zeros(len(device.inputs), bool)
        self._ruled = self._no_inputs
        """Which the device's own rule set, in place of the controller."""
        self.input_sizes = (len(self.read_inputs),) + (0,) * all(it.obeys for it in device.inputs)
        """How many inputs a measurement may bring."""

    @property
    def unread(self) -> list[int]:
        """The places of the inputs that the last sample did not read back."""
        read = self.read_inputs if self._is_read else ()
        return [k for k in range(len(self.device.inputs)) if k not in read]

    @property
    def too_coarse(self) -> dict[int, float]:
        """By place, the probing that each unlearned input would need, if it may not have that."""
        least, guidance = self.probes.least, self.guidance
        if least is None or guidance.unknown is None or not guidance.needs_rule:
            return {}
        places = np.flatnonzero(guidance.unknown & (least > guidance.most_probing))
        return {int(it): float(least[it]) for it in places}

    def read(self, measured: Array) -> tuple[Array, bool]:
        """All inputs, and whether they are known: with no command, an unread one is a guess.

        NaN stands for one whose reading is doubted.
        """
        is_sound = not isnan(sum(measured.tolist()))
        self._is_read = is_sound and len(measured) > 0
        if is_sound and len(measured) == len(self.device.inputs):
            self._measured = measured
            return measured, True
        inputs = self._first_guess() if self.sent is None else self.sent.copy()
        places = self._timed[: len(measured)]
        inputs[places] = np.where(np.isnan(measured), inputs[places], measured)
        is_guess, self._is_rejoining = self.sent is None or self._is_rejoining, False
        return inputs, is_sound and not is_guess

    def sense(
        self, signals: Sequence[Array], guidance: Guidance, team_lag: float, age: float
    ) -> None:
        """`signals` are the inputs, the outputs and the reference. A doubted output is NaN."""
        if guidance.model is not self.guidance.model:
            if not guidance.model or (guidance.holding and not self.guidance.holding):
                self.controller, self._lost = self._new_controller(), ()
                self._local.stop()
            if guidance.model:
                self.controller.use(guidance.model)
            if (ruled := self._ruled).any():
                still = np.zeros_like(ruled) if guidance.unknown is None else guidance.unknown
                self._is_in_control &= not (ruled & ~still).any()
                self._ruled = self._no_inputs
        self.lag = min(self.response.lag, self.lag if self.is_unanswered else inf)
        self.guidance, lag = guidance, self.lag
        inputs, outputs, reference = signals
        held = inputs if self._held is None else self._held
        tuning = guidance.model.coupling.tuning if guidance.model else None
        delay, self.overdue = age + max(lag, team_lag), 0.0
        if tuning and not guidance.holding:
            # Steps shrink with the delay. So the loop is gentler until the team has tuned again.
            self.overdue = max(delay - tuning.delay - BEARABLE_DELAY, 0.0)
            delay = tuning.delay + self.overdue
        self._sample = Sample(
            inputs,
            outputs,
            reference,
            held,
            self._period,
            lag,
            GAINS.sampling_delay + delay,
            self.probes.late_size or guidance.probing,
            self._stagger,
            has_model=bool(guidance.model and not guidance.model.is_assumed),
        )
        if isnan(sum(outputs.tolist())):
            self._stand_in(self._sample)
        self.device.observe(self._sample)
        self.fault = ""

    def round_to(self, counts: Mapping[int, Counts]) -> None:
        """From now on, command the inputs at these places in whole counts."""
        if counts != self.rounding.counts:
            self.rounding = Rounding(self.device.inputs, counts)
            self.probes.least = self.rounding.least_probing

    def note_unheard(self, places: Sequence[int]) -> None:
        """The commands of the inputs at these places reach nobody, so probing cannot move them."""
        frozen = [it for it in places if it not in self.read_inputs]
        self._is_rejoining |= not set(self.frozen) <= set(frozen)
        self.frozen = frozen
        self.probes.movable = np.array([k not in places for k in range(len(self._no_inputs))], bool)

    def ignore(self, inputs: tuple[int, ...]) -> None:
        if set(inputs) - set(self.ignored):
            self.response.take_back()
        self.ignored = inputs

    def duals(self) -> Array:
        """NaN for a doubted output."""
        sample, model = self._sample, self.guidance.model
        assert model is not None
        if model.coupling.tuning:
            self._watch_slow_outputs(sample, model, model.coupling.tuning.horizon)
        elif self._has_targets and model.coupling.cost_scale:
            errors = np.where(self._tracked, sample.outputs - self.device.targets(sample), 0.0)
            self.shortfall.note(errors, model.coupling.ripple[model.own], sample.delay)
        duals = self._checked(self.controller.duals(sample), len(sample.outputs), "duals")
        duals = np.zeros(len(sample.outputs)) if duals is None else duals
        self.own_duals = duals.tolist()
        if any(self.own_duals):
            self.costs.note(self.own_duals, model.coupling.strengths[model.own])
        if self.device._is_private:
            duals = np.zeros(len(duals))
        if sample.doubted:
            duals = duals.copy()
            duals[list(sample.doubted)] = nan
        return duals

    def command(self, duals: Array, lost: Sequence[int] = ()) -> Array | None:
        """None leaves the device to itself. Nobody has a reading of the `lost` outputs."""
        sample, guidance = self._sample, self.guidance
        self.unmetered = [it for it in lost if it in guidance.unmetered]
        if guidance.falls_back:
            return self.fall_back()
        if guidance.holding:
            wanted = self._local.command(sample, guidance.holding, guidance.model, duals)
        elif guidance.model:
            duals = duals.copy()  # A controller may change them in place.
            if self.device._is_private:
                duals[guidance.model.own] = self.own_duals
            if lost != self._lost:
                self._lost = lost
                self.controller._leave_out(lost)
            if not self._is_in_control:
                self.controller.take_over()
            wanted = self.controller.command(sample, duals)
            if guidance.unknown is not None and np.shape(wanted) == sample.held.shape:
                wanted = self._cautious(np.asarray(wanted), guidance.unknown, guidance.model)
        elif guidance.needs_rule and self._rule and len(sample.inputs):
            wanted = self._alone(sample)
        else:
            return self.release()
        self._is_in_control = guidance.model is not None and not guidance.holding
        if (checked := self._checked(wanted, len(sample.inputs), "inputs")) is None:
            return self.fall_back()
        if self.ignored or self.unmetered or self.frozen:
            checked = self._bounded(checked)
        self._held = self.rounding.clip(self.device.project(checked))
        if self.takes_commands:
            probe, probed = self.probes.next(guidance, self.trial, self.response.settling)
        else:
            self.probes.stop()
            probe, probed = None, self._no_inputs
        self.sent = self.rounding.nearest(self.controller._to_send(self._held, probe, probed))
        if self.ignored or not self.takes_commands:
            self.response.note(np.zeros(0), None)
        elif self._measures_lag and self._is_read:
            self.response.note(sample.inputs[self._timed], self.sent[self._timed])
        return self.sent

    def release(self) -> Array | None:
        """The next command starts from what is then measured."""
        self._held = self.sent = None
        self._is_in_control, self.unmetered = False, []
        self.probes.stop()
        self._local.stop()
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
        shaped = self.device.command(values) if words == {"hold"} else values
        self.sent = self.rounding.nearest(shaped)
        return self.sent

    def _watch_slow_outputs(self, sample: Sample, model: TeamModel, horizon: float) -> None:
        device, reach = self.device, model.coupling.ripple[model.own]
        if self.guidance.holding or device._is_private or not device.outputs:
            return
        low, high = np.transpose(device.ranges)
        nearest = sample.outputs.clip(low, high)
        errors = sample.outputs - np.where(self._tracked, device.targets(sample), nearest)
        pace = max(sample.delay, HORIZON_DELAY * horizon)
        self.shortfall.note(errors * self._tracked, reach, pace)
        self.swings.note(abs(errors), SWING * np.minimum(reach, high - low), pace)

    def _stand_in(self, sample: Sample) -> None:
        """For each doubted output, a value that asks nothing of any rule or controller."""
        device, doubted = self.device, np.isnan(sample.outputs)
        inside = [_harmless(it) for it in device.outputs]
        harmless = np.where(self._tracked, device.targets(sample), inside)
        sample.outputs = np.where(doubted, harmless, sample.outputs)
        sample.doubted = tuple(np.flatnonzero(doubted).tolist())

    def _bounded(self, wanted: Array) -> Array:
        for row in self.unmetered:
            wanted = wanted.clip(*self.guidance.unmetered[row])
        # An input that is ignored would else wind up, and leap when its device is back.
        ahead = np.full(len(wanted), inf)
        for k in self.ignored:
            # One that can be held back must be offered all, or it might never start again.
            ahead[k] = MOST_AHEAD * self.device.ratings[k] if self.device.inputs[k].obeys else inf
        ahead[self.frozen] = 0.0
        return wanted.clip(self._sample.inputs - ahead, self._sample.inputs + ahead)

    def _alone(self, sample: Sample) -> Array:
        """The rule would wind up behind a device that ignores it."""
        assert self._rule is not None
        is_in_vain = len(self.ignored) == len(sample.inputs)
        return self.device.at_rest(sample) if is_in_vain else self._rule(sample)

    def _cautious(self, wanted: Array, unknown: Array, model: TeamModel) -> Array:
        """An unknown input obeys the device's own rule or the team, whichever asks more of it."""
        if not self._rule:
            return wanted
        alone, rest = self._alone(self._sample), self.device.at_rest(self._sample)
        asks_more = np.abs(alone - rest) > np.abs(self.device.project(wanted) - rest)
        self._ruled = unknown & (asks_more | ~model.block.any(axis=0))
        return np.where(self._ruled, alone, wanted)

    def _first_guess(self) -> Array:
        choices = ((it.fallback, it.prefer, sum(it.range) / 2) for it in self.device.inputs)
        return np.array(
            [next(it for it in own if isinstance(it, float | int)) for own in choices], float
        )

    def _checked(self, values: Array, count: int, what: str) -> Array | None:
        values = np.asarray(values, float)
        if values.shape == (count,) and isfinite(sum(values.tolist())):
            return values
        source = self.controller if self.guidance.model else self.device
        self.fault = f"{type(source).__name__} must give {count} finite {what}, as an array."
        return None


def _harmless(output: Output) -> float:
    low, high = output.range
    if isfinite(high - low):
        return (low + high) / 2
    return min(max(float(output.unit == "pu"), low), high)
