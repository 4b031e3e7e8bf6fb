"""A car's charger, or any load that needs energy by a time. Its p is in MW, and negative."""

from __future__ import annotations

from math import log

import numpy as np

from dmid_nodes.devices.device import DERATED, Array, Device, Input, Probe, Sample
from dmid_nodes.devices.meter import voltages
from dmid_nodes.devices.prices import Objective, price_scale
from dmid_nodes.devices.switch import Switch, staggered
from dmid_nodes.errors import InputError

# In kW: IEC 61851's least current of 6 A at 230 V, and the most that one phase gives at 32 A.
LEAST_A_PHASE, MOST_ON_ONE_PHASE = 1.38, 7.5
# Its price rises by SLOPE from full power to none. It rises by as much each time that its slack
# shrinks to about a third, between these many seconds; and by SHORTFALL if it will get nothing.
SLOPE, LONG_SLACK, SHORT_SLACK, SHORTFALL = 0.25, 4 * 3600, 180, 5.0
# Probing costs a load no energy, so its moves are shares of this multiple of its power.
BOLDNESS = 3.0
# It dips for this share of the time, if it is that share of its full power above its least.
DIPS, ROOM_TO_DIP = 0.2, 0.1
# A charger that has been held off for these many samples, on a mere guess at its effects, tries its
# least power for that many, once a visit. It could else starve for a limit that it cannot move.
STARVED, TRIAL = (30, 180), 240
TRIAL_STEP = 0.2
"""Its steps up from there are at most its least power, or this share of its full power."""
# It takes at least this many seconds, and samples, to come up to full power.
RAMP_SECONDS, RAMP_SAMPLES = 120, 20
# With no model, it backs off by this share in a sample for each pu that it is too near v_min.
OWN_GAIN, OWN_MARGIN = 4.0, 0.003


def least_power(kw: float, least_kw: float | None) -> float:
    """In kW, like both arguments."""
    usual = LEAST_A_PHASE * (3 if kw > MOST_ON_ONE_PHASE else 1)
    return min(usual, kw) if least_kw is None else least_kw


class Charger(Device):
    """It charges at once and in full. At a limit, whoever has the most slack gives way first."""

    references = ("needed_kwh", "seconds_left")
    _feeds_the_grid = True

    def __init__(
        self,
        kw: float,
        least_kw: float | None = None,
        floor_kw: float = 0.0,
        phases: tuple[str, ...] = (),
        v_min: float = 0.95,
        v_max: float = 1.05,
        objective: Objective = "energy",
    ) -> None:
        """
        Args:
            kw: Its full power.
            least_kw: It draws at least this, or nothing; by default, 6 A a phase.
            floor_kw: It never gets less while it needs energy, even if a limit is passed.
            phases: Like `[a, b, c]` or `[ab]`, for the outputs `va`, `vb`, `vc` or `vab`. With
                none, it has the one voltage `v`.
            v_min: Its own lower voltage limit in pu; by default, that of the run.
            v_max: Its own upper voltage limit in pu; by default, that of the run.
            objective: Scales its costs to match the inverters'; by default, that of the run.
        """
        least = least_power(kw, least_kw)
        if not kw > 0:
            raise InputError("a charger needs kw above 0.")
        for key, value in (("least_kw", least), ("floor_kw", floor_kw)):
            if not 0 <= value <= kw:
                raise InputError(f"{key} must be from 0 to kw, which is {kw:g}.")
        self._full, self._least = kw / 1e3, least / 1e3
        self._floor = max(floor_kw, least) / 1e3 if floor_kw else 0.0
        self.least_on = max(self._floor, self._least)
        rating = BOLDNESS * self._full
        own = Input(
            "p", (-self._full, 0), fallback=-self.least_on, unit="MW", rating=rating, obeys=False
        )
        super().__init__([own], voltages(phases, v_min, v_max))
        self._scale, self._lowest = price_scale(objective), v_min + OWN_MARGIN
        self.weights = np.array([self._full / SLOPE / self._scale])
        self._whole_need = self._urgency = self._most = 0.0
        self._switch = Switch(self._least, self._full)
        self._own_share, self._starved, self._tried = 1.0, 0, 0
        self._trial: float | None = None

    def observe(self, sample: Sample) -> None:
        needed, left = sample.reference.tolist()
        if needed <= 0:
            self._whole_need = self._most = 0.0
            self._starved = self._tried = 0
            self._switch.reset()
            self.is_free = np.array([False])
            return
        if self._switch.has_restarted:
            sample.held = np.array([-self._least])
        slack = self._note_need(needed, max(left, 0.0))
        drawn = max(-float(sample.held[0]), 0.0)
        # With little slack left, a gentle start would itself leave the car short.
        gently = max(RAMP_SECONDS, RAMP_SAMPLES * sample.period)
        is_urgent = slack < SHORT_SLACK + gently
        ramp = sample.period / (RAMP_SECONDS if is_urgent else gently)
        most = drawn + ramp * self._full if slack > SHORT_SLACK else self._full
        self._most = min(max(most, self._floor), self._full)
        self._switch.observe(drawn, sample.period, sample.stagger, 0.0 if is_urgent else gently)

        has_room = self._switch.is_on and drawn > self.least_on + ROOM_TO_DIP * self._full
        self._starved = (self._starved + 1) * (drawn == 0)
        may_try = self._starved > staggered(STARVED, sample.stagger) and self._tried < TRIAL
        can_dip = self._full > self.least_on
        self.is_free = np.array([(may_try and can_dip) or (has_room and not is_urgent)])

    def _note_need(self, kwh: float, seconds_left: float) -> float:
        """Returns its slack: the seconds that it could wait, and still be served at full power."""
        self._whole_need, kwh_a_second = max(self._whole_need, kwh), self._full / 3.6
        slack = seconds_left - kwh / kwh_a_second
        self._urgency = SLOPE * log(1 + LONG_SLACK / (max(slack, 0.0) + SHORT_SLACK))
        self._urgency += SHORTFALL * max(-slack, 0.0) * kwh_a_second / self._whole_need
        return slack

    def project(self, inputs: Array) -> Array:
        return np.array([-min(max(-float(inputs[0]), self._floor), self._most)])

    def gradient(self, inputs: Array) -> Array:
        return self._scale * (self._urgency + SLOPE * (1 + inputs / self._full))

    def at_rest(self, sample: Sample) -> Array:
        return np.array([-self._full])

    def without_model(self, sample: Sample) -> Array:
        step = OWN_GAIN / (1.5 + sample.lag) * (float(sample.outputs.min()) - self._lowest)
        self._own_share = min(max(self._own_share + step, 0.0), 1.0)
        return np.array([-self._own_share * self._full])

    def probe(self, inputs: Array, probe: Probe) -> Array:
        """Brief dips, no lower than its least power. More than the team allows might overload."""
        drawn, depth = -float(inputs[0]), 2 * probe.size * float(self.ratings[0])
        if not drawn and probe.is_blind and self.is_free[0]:
            self._tried += 1
            step = min(depth, max(self.least_on, TRIAL_STEP * self._full))
            self._trial = min(self.least_on + step * (probe.draws[0] < DIPS), self._full)
        if drawn <= self.least_on or probe.draws[0] > DIPS:
            return inputs
        return np.array([-max(drawn - depth, self.least_on)])

    def command(self, inputs: Array) -> Array:
        """With no car it offers its floor, so that one that arrives has it at once."""
        trial, self._trial = self._trial, None
        offered = self._switch.offer(-float(inputs[0])) if trial is None else trial
        return np.array([-max(offered, self._floor)])

    def _least_given(self, sent: Array) -> list[float]:
        """A car may take far less than it is offered, but one that needs energy takes some."""
        return [max(float(sent[0]), -DERATED * self._least) * bool(self._whole_need)]
