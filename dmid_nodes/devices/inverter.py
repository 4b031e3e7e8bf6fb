"""A PV inverter: p in MW up to what the sun gives, and q in Mvar, within its rating."""

from __future__ import annotations

from collections import deque
from itertools import islice
from math import ceil, copysign, exp, hypot, sqrt

import numpy as np

from dmid_nodes.devices.converter import Converter
from dmid_nodes.devices.device import ANY, DERATED, Array, Input, Probe, Range, Sample
from dmid_nodes.devices.droop import Droop
from dmid_nodes.devices.meter import voltages
from dmid_nodes.devices.prices import REACTIVE_COST, Objective

# Shares of the rating: power this far below its command is short of sun. Where the sun is not
# reported, commands leave room for it to rise by SEARCH a second, up to MOST_SEARCH.
SHORTFALL, SEARCH, MOST_SEARCH = 0.006, 0.015, 0.3
REMEMBERED_COMMANDS = 400
# Below the share DARK of its rated power, p cannot be probed. Under `fair`, less than DIM of the
# rating counts as that much, which keeps the cost's curvature within what the controller bears.
DARK, DIM = 0.05, 0.15
# The share lost in about a week counts this many times the present one. A new account starts with
# this many seconds of full sun, so that its first samples do not sway it.
REMEMBERED_SECONDS, PAST_SHARE, FIRST_SECONDS = 7 * 86_400, 4.0, 900
# A dip in p costs energy in proportion to its depth, and teaches in proportion to the square. So
# dips are deep, and take this share of the time. Faint ones have FAINT of the depth.
DIPS, FAINT = 0.125, 0.004


def within_limits(
    p: float, q: float, available: float, rating: float, reactive: Range = ANY
) -> Array:
    """The nearest point with 0 <= p <= available, p^2 + q^2 <= rating^2 and q in `reactive`."""
    most = min(max(available, 0.0), rating)
    clipped = min(max(p, 0.0), most)
    if hypot(clipped, q) > rating:
        clipped = min(max(p * rating / hypot(p, q), 0.0), most)
        q = copysign(sqrt(max(rating**2 - clipped**2, 0.0)), q)
    if not reactive[0] <= q <= reactive[1]:
        q = min(max(q, reactive[0]), reactive[1])
        clipped = min(max(p, 0.0), most, sqrt(max(rating**2 - q**2, 0.0)))
    return np.array([clipped, q])


class Inverter(Converter):
    """Its cost is the curtailed power, or the paper's 3 (available - p)^2 + q^2.

    Under `fair` its price rises with the share that it gives up now, and that it has given up.
    """

    references = ("available",)
    needs_references = False
    _holds_its_references = False

    def __init__(
        self,
        kva: float,
        kw: float | None = None,
        kvar: tuple[float, float] | None = None,
        phases: tuple[str, ...] = (),
        v_min: float = 0.95,
        v_max: float = 1.05,
        objective: Objective = "energy",
    ) -> None:
        """
        Args:
            kva: Its rating.
            kw: Its rated active power, which `control:=volt-var` refers to; by default, `kva`.
            kvar: The least and the most reactive power. With `[0, 0]`, `p` is its one input.
            phases: Like `[a, b, c]` or `[ab]`, for the outputs `va`, `vb`, `vc` or `vab`. With
                none, it has the one voltage `v`.
            v_min: Its own lower voltage limit in pu; by default, that of the run.
            v_max: Its own upper voltage limit in pu; by default, that of the run.
            objective: What it minimises; by default, the objective of the run.
        """
        self._rate(kva, kw, kvar)
        rating = self.rating
        inputs = [Input("p", (0, rating), unit="MW", rating=rating, obeys=False)]
        if any(self.reactive):
            inputs.append(Input("q", self.reactive, unit="Mvar", rating=rating))
        super().__init__(inputs, voltages(phases, v_min, v_max))
        self._for_energy = objective != "paper"
        self._shares_fairly = (0,) if objective == "fair" else ()
        self.weights = np.full(len(inputs), rating if self._for_energy else 0.5)
        self.available = 0.0
        """The power that the sun allows: as reported, or else as far as it shows."""
        self.ceiling = 0.0
        """The highest power to command, which leaves a slow device room to follow the sun up."""
        self._sent: deque[float] = deque(maxlen=REMEMBERED_COMMANDS)
        self._rule = Droop((v_min, v_max))
        self._samples_since_alone = 1
        self._account, self._past_loss = (0.0, 0.0), 0.0

    def observe(self, sample: Sample) -> None:
        before, lag = self.available, sample.lag
        if len(sample.reference):
            self.available = float(sample.reference[0])
            rise = max(self.available - before, 0.0) if self._sent else 0.0
            self.ceiling = self.available + (2 * lag * rise if lag > 0.5 else 0.0)
        else:
            power = float(sample.inputs[0])
            lowest = min(islice(self._sent, 1 + ceil(3 * lag)), default=self.rating)
            is_short = power < lowest - SHORTFALL * self.rating
            self.available = power if is_short else max(before, power)
            room = min(SEARCH * sample.period * (2 + lag), MOST_SEARCH)
            self.ceiling = self.available + room * self.rating
        if self._sent and sample.held[0] >= before != self.available:
            sample.held = self._shaped(self.available, self._powers(sample.held)[1])
        self._samples_since_alone += 1
        if self._shares_fairly:
            self._keep_account(float(sample.inputs[0]), sample.period)
        can_dip = min(self.available, float(sample.held[0])) > DARK * self.rated_power
        self.is_free = np.array([can_dip, True][: self._count])

    def project(self, inputs: Array) -> Array:
        nearest = within_limits(*self._powers(inputs), self.available, self.rating, self.reactive)
        return nearest[: self._count]

    def gradient(self, inputs: Array) -> Array:
        p, q = self._powers(inputs)
        if self._for_energy:
            lost = (self.available - p) / max(self.available, DIM * self.rating)
            return self._shaped(
                -1 - (lost + self._past_loss) * bool(self._shares_fairly),
                2 * REACTIVE_COST * q / self.rating,
            )
        return self._shaped(6 * (p - self.available), 2 * q)

    def at_rest(self, sample: Sample) -> Array:
        return self._shaped(self.available, 0.0)

    def without_model(self, sample: Sample) -> Array:
        if self._samples_since_alone > 1:
            self._rule.take_over(self._powers(sample.held)[1] / self.rating)
        self._samples_since_alone = 0
        shares = self._rule.step(sample.outputs.tolist(), sample.lag, has_help=sample.has_model)
        less, q = (it * self.rating for it in shares)
        return self._shaped(self._most_at(q) - less, q)

    def probe(self, inputs: Array, probe: Probe) -> Array:
        """Steps q along the limits, which costs little. p goes both ways as far as it has room."""
        (p, q), size = self._powers(inputs), probe.size * self.rating
        down, sideways = self._powers(probe.draws)
        if hypot(p, q) > self.rating * (1 - 1e-9):
            p = self.available
        q = min(max(q + copysign(size, sideways - 0.5), self.reactive[0]), self.reactive[1])
        most = self._most_at(q)
        p = min(p, most)
        up = 0.0 if probe.is_blind else min(most - p, p, size)
        depth = max(up, (2 * size - up) * (FAINT if probe.is_faint else 1))
        is_down = down * (up + depth) < max(up, (0.5 if probe.is_faint else DIPS) * (up + depth))
        return self._shaped(max(p - depth, 0.0) if is_down else p + up, q)

    def command(self, inputs: Array) -> Array:
        """Uncurtailed, it leaves room for more sun."""
        p, q = self._powers(inputs)
        if p >= self.available:
            p = max(min(self.ceiling, sqrt(max(self.rating**2 - q**2, 0.0))), min(p, self.rating))
            inputs = self._shaped(p, q)
        self._sent.appendleft(p)
        return inputs

    def _least_given(self, sent: Array) -> list[float]:
        p, *q = sent.tolist()
        return [DERATED * min(p, self.available), *q]

    def _keep_account(self, power: float, seconds: float) -> None:
        """Equal shares at each moment are not equal over a day, where roofs face different ways."""
        kept, (lost, had) = exp(-seconds / REMEMBERED_SECONDS), self._account
        self._account = (
            kept * lost + seconds * (self.available - power),
            kept * had + seconds * self.available,
        )
        self._past_loss = PAST_SHARE * max(lost, 0.0) / (had + FIRST_SECONDS * self.rating)

    def _most_at(self, q: float) -> float:
        return min(max(self.available, 0.0), sqrt(max(self.rating**2 - q**2, 0.0)))
