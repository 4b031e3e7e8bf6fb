"""An agent that only measures: its duals have the others hold its voltages, or its flow."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf, sqrt
from typing import Any

from dmid_nodes.devices.device import ANY, Device, Output, Range, Sample
from dmid_nodes.devices.schedule import Steps, local_time_of_day, value_at, values_of
from dmid_nodes.errors import InputError

ACTIVE, REACTIVE = "MW exported", "Mvar exported"
"""The units of a flow. Each active output is followed by its reactive one."""
DRAWN = "kW drawn"
FLOW_OF = {"MW": (ACTIVE, 1.0), "Mvar": (REACTIVE, 1.0), DRAWN: (ACTIVE, -1e-3)}
"""By an input's unit: the flow that it adds to, and by how much."""
LOSSES = 0.1
"""A device that moves a flow by less than this share of its own power is not behind that meter."""
LIMITS = ("kva", "amps", "export_kw", "import_kw")
# Reactive power may take this share of a rating. The rest keeps active power's range from closing.
MOST_REACTIVE = 0.9
# In pu. The deepest sag is above the lower end, and a step of a tap changer is less than the jump.
PLAUSIBLE_VOLTAGE, VOLTAGE_JUMP = (0.1, 2.0), 0.015
UPPER_LIMIT_PU = 0.8, 20
"""An upper limit outside this range is in volts or kV. One in pu may be set far out of the way."""
# In multiples of a flow's rating. A meter with limits in kW alone may have a far larger connection.
PLAUSIBLE_FLOW, FLOW_JUMP = 30.0, 0.4


def are_per_unit(v_min: float, v_max: float) -> bool:
    return v_min < PLAUSIBLE_VOLTAGE[1] and UPPER_LIMIT_PU[0] <= v_max <= UPPER_LIMIT_PU[1]


def voltages(phases: tuple[str, ...], v_min: float, v_max: float) -> list[Output]:
    """`v` alone, or one for each phase, like `va`, or `vab` between two."""
    for phase in phases:
        if not re.fullmatch(r"\w{1,2}", phase):
            raise InputError(f"phases cannot hold '{phase}'. Write them like [a, b, c].")
    # Limits that cannot be in pu are in volts or kV, and the readings then are too.
    base = 1.0 if are_per_unit(v_min, v_max) else v_max / 1.05
    least, most = (base * it for it in PLAUSIBLE_VOLTAGE)
    return [
        Output(
            f"v{it}", (v_min, v_max), unit="pu", plausible=(least, most), jump=base * VOLTAGE_JUMP
        )
        for it in phases or [""]
    ]


def metered_phases(limits: Mapping[str, object], phases: Sequence[str]) -> list[str]:
    """Whose p and q a meter of flows has. The empty phase is the sum of all."""
    if "amps" not in limits or not phases:
        return [""]
    return ["", *phases] if len(limits) > 1 else list(phases)


class Meter(Device):
    needs_references = False
    narrowest: Sequence[Range] = ()
    """The ranges of its flows at the time of day when its limits are lowest."""

    def __init__(
        self,
        phases: tuple[str, ...] = (),
        v_min: float = 0.95,
        v_max: float = 1.05,
        kva: Steps | float | None = None,
        amps: Steps | float | None = None,
        export_kw: Steps | float | None = None,
        import_kw: Steps | float | None = None,
        volts: float = 230.0,
    ) -> None:
        """With any of the four limits it meters a flow. Each may be a daily schedule.

        Args:
            phases: Like `[a, b, c]` or `[ab]`, for the outputs `va`, `vb`, `vc` or `vab`. With
                none, it has the one voltage `v`.
            v_min: Its own lower voltage limit in pu; by default, that of the run.
            v_max: Its own upper voltage limit in pu; by default, that of the run.
            kva: The limit on apparent power.
            amps: The limit on the current in each phase.
            export_kw: The limit on active power towards the source.
            import_kw: The limit on active power away from the source.
            volts: What 1 pu is from a phase to neutral, for `amps`.
        """
        given = zip(LIMITS, (kva, amps, export_kw, import_kw), strict=True)
        self._limits = limits = {key: it for key, it in given if it is not None}
        outputs = voltages(phases, v_min, v_max)
        if limits:
            check_limits(limits)
            if volts <= 0:
                raise InputError("volts must be above 0.")
            self.references, self._volts = tuple(limits), volts
            self._phases, self._is_balanced = metered_phases(limits, phases), not phases
            at_rest = [0.0] * 2 * len(self._phases) + [1.0] * len(outputs)
            ranges, self.narrowest = (
                self._ranges({key: pick(values_of(it)) for key, it in limits.items()}, at_rest)
                for pick in (max, min)
            )
            names = [
                (f"{x}{it}", unit)
                for it in self._phases
                for x, unit in (("p", ACTIVE), ("q", REACTIVE))
            ]
            ratings = [high / MOST_REACTIVE for _, high in ranges[1::2]]
            flows = [
                Output(x, it, unit=unit, **_checks_of_a_flow(ratings[k // 2]))
                for k, ((x, unit), it) in enumerate(zip(names, ranges, strict=True))
            ]
            # A current is a power over a voltage, which this meter does not limit.
            outputs = flows + [replace(it, range=ANY) for it in outputs if "amps" in limits]
        super().__init__([], outputs)

    def observe(self, sample: Sample) -> None:
        if not self._limits:
            return
        if len(sample.reference):
            limits = dict(zip(self._limits, sample.reference.clip(0).tolist(), strict=True))
        else:
            now = local_time_of_day()
            limits = {key: value_at(it, now) for key, it in self._limits.items()}
        self.ranges[: 2 * len(self._phases)] = self._ranges(limits, sample.outputs.tolist())

    def _ranges(self, limits: Mapping[str, float], outputs: Sequence[float]) -> list[Range]:
        """A rating is a disc: the more reactive power flows, the less active power may."""
        ranges, levels = [], iter(outputs[2 * len(self._phases) :])
        for phase, q in zip(self._phases, outputs[1::2], strict=False):
            own = {} if phase else limits
            rating = own.get("kva", inf) / 1e3
            if "amps" in limits and (phase or self._is_balanced):
                volts = self._volts * max(next(levels), 0.0) * (1 if phase else 3)
                rating = min(rating, limits["amps"] * volts / 1e6)
            most = sqrt(max(rating**2 - q**2, (1 - MOST_REACTIVE**2) * rating**2))
            low, high = (min(own.get(key, inf) / 1e3, most) for key in ("import_kw", "export_kw"))
            ranges += [(-low, high), (-MOST_REACTIVE * rating, MOST_REACTIVE * rating)]
        return ranges


def _checks_of_a_flow(rating: float) -> dict[str, Any]:
    most = PLAUSIBLE_FLOW * rating
    return {"plausible": (-most, most), "jump": FLOW_JUMP * rating}


def check_limits(limits: Mapping[str, Steps | float]) -> None:
    for key, schedule in limits.items():
        values = values_of(schedule)
        if key.endswith("kw") and min(values) < 0:
            raise InputError(f"{key} must be 0 or more.")
        if not key.endswith("kw") and min(values) <= 0:
            raise InputError(f"{key} must be above 0.")
    if not any(max(values_of(limits.get(key, 1))) for key in ("export_kw", "import_kw")):
        raise InputError("export_kw and import_kw cannot both be 0.")
