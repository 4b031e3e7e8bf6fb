"""A battery: p in MW and q in Mvar, counted as produced, within its rating and its charge."""

from __future__ import annotations

from dmid_nodes.devices.converter import Converter
from dmid_nodes.devices.device import DERATED, Array, Input, Sample
from dmid_nodes.devices.meter import voltages
from dmid_nodes.devices.prices import REACTIVE_COST, Objective, price_scale
from dmid_nodes.errors import InputError

# Its power tapers to nothing over this share of its capacity, or over this many samples.
TAPER, TAPER_SAMPLES = 0.05, 3
# The price at its whole rating, with the most and the least charge or room left. At PV's price of
# 1 it takes most of its rating, and the fuller of two takes less.
CHEAPEST, DEAREST = 0.4, 1.6
# It returns to its owner's charge over this many hours, so that it has room again by morning; and
# with at most this share of its rating, which the price of PV outbids.
RETURN_HOURS, MOST_RETURN = 3.0, 0.3


def charge_after(charge: float, share: float, efficiency: float) -> float:
    """`share` of the capacity has been delivered at the terminals, or taken if it is negative."""
    return charge - (share / efficiency if share > 0 else share * efficiency)


class Battery(Converter):
    """Its cost grows with the square of its departure from what its owner wants."""

    references = ("charge", "wanted")
    is_needed_empty = True
    """False in a team that limits no export, where it has no reason to make room."""

    def __init__(
        self,
        kva: float,
        kwh: float,
        reserve: float = 0.1,
        room: float | None = None,
        efficiency: float = 0.95,
        phases: tuple[str, ...] = (),
        v_min: float = 0.95,
        v_max: float = 1.05,
        objective: Objective = "energy",
        kw: float | None = None,
        kvar: tuple[float, float] | None = None,
    ) -> None:
        """
        Args:
            kva: Its rating.
            kwh: Its capacity.
            reserve: It is never discharged below this share of `kwh`.
            room: The share that it keeps empty for the team's use. Without this it keeps all above
                its reserve empty, unless its owner says what is `wanted`.
            efficiency: For one way.
            phases: Like `[a, b, c]` or `[ab]`, for the outputs `va`, `vb`, `vc` or `vab`. With
                none, it has the one voltage `v`.
            v_min: Its own lower voltage limit in pu; by default, that of the run.
            v_max: Its own upper voltage limit in pu; by default, that of the run.
            objective: Scales its costs to match the inverters'; by default, that of the run.
            kw: The most active power; by default, `kva`.
            kvar: The least and the most reactive power. With `[0, 0]`, `p` is its one input.
        """
        if not (kva > 0 and kwh > 0):
            raise InputError("a battery needs a rating and a capacity: kva and kwh above 0.")
        for key, share in (("reserve", reserve), ("room", room or 0), ("efficiency", efficiency)):
            if not 0 <= share <= 1:
                raise InputError(f"{key} is a share from 0 to 1, like 0.9 for 90%, not {share:g}.")
        if not efficiency:
            raise InputError("efficiency must be above 0.")
        self._rate(kva, kw, kvar)
        self._capacity = kwh / 1e3
        self._reserve, self._room, self._efficiency = reserve, room, efficiency
        ends, rating = (-self.rated_power, self.rated_power), self.rating
        inputs = [Input("p", ends, fallback="zero", unit="MW", rating=rating, obeys=False)]
        if any(self.reactive):
            inputs.append(Input("q", self.reactive, fallback="zero", unit="Mvar", rating=rating))
        super().__init__(inputs, voltages(phases, v_min, v_max))
        self._scale = price_scale(objective)
        self.weights = self.ratings / self._scale
        self._owners_charge: float | None = None
        """What it would hold if no limit had ever needed it."""
        self._charge = self._wanted = self._least = self._most = 0.0

    @property
    def reference_sizes(self) -> tuple[int, ...]:
        return 2, 1

    def observe(self, sample: Sample) -> None:
        charge, *wish = sample.reference.tolist()
        if not -TAPER <= charge <= 1 + TAPER:
            raise ValueError(f"the charge is {charge:g}, and must be a share from 0 to 1.")
        hours, wanted = sample.period / 3600, sum(wish)
        taper = max(TAPER, (TAPER_SAMPLES + sample.lag) * hours * self.rating / self._capacity)
        self._least = -self.rated_power * min(max((1 - charge) / taper, 0.0), 1.0)
        self._most = self.rated_power * min(max((charge - self._reserve) / taper, 0.0), 1.0)

        before = charge if self._owners_charge is None else self._owners_charge
        owners = charge_after(before, wanted * hours / self._capacity, self._efficiency)
        room = float(self.is_needed_empty and not wish) if self._room is None else self._room
        kept = min(max(owners, min(before, self._reserve)), max(1 - room, self._reserve))
        if (kept - owners) * wanted > 0:
            wanted = 0.0  # By itself, it would have stopped here.
        back = (charge - kept) * self._capacity / RETURN_HOURS
        most = MOST_RETURN * self.rating
        self._charge, self._owners_charge = charge, kept
        self._wanted = wanted + min(max(back, -most), most)

    def project(self, inputs: Array) -> Array:
        p, q = self._powers(inputs)
        p, q = min(max(p, self._least), self._most), min(max(q, self.reactive[0]), self.reactive[1])
        return self._shaped(p, q) * (self.rating / max(abs(complex(p, q)), self.rating))

    def gradient(self, inputs: Array) -> Array:
        p, q = self._powers(inputs)
        used = self._charge if p < self._wanted else 1 - self._charge
        price = (CHEAPEST + (DEAREST - CHEAPEST) * used) * (p - self._wanted)
        return self._shaped(price, 2 * REACTIVE_COST * q) * (self._scale / self.rating)

    def at_rest(self, sample: Sample) -> Array:
        return self._shaped(self._wanted, 0.0)

    def _least_given(self, sent: Array) -> list[float]:
        p, *q = sent.tolist()
        return [DERATED * min(max(p, self._least), self._most), *q]
