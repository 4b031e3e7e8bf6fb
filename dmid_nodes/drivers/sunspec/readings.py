"""What a device measures now, from whichever model it has for that."""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

from dmid_nodes.drivers.sunspec.registers import Block, RegisterMap

INVERTER_MODELS = (701, 103, 113, 102, 112, 101, 111)
METER_MODELS = (203, 213, 204, 214, 202, 212, 201, 211)
CHARGE_POINTS = {713: "SoC", 124: "ChaState", 802: "SoC"}
"""In percent."""
DORMANT = ("OFF", "SLEEPING", "STANDBY")
LEAST_VOLTS = 10.0
"""Less is what a sleeping device reports in place of a voltage."""
_NAMED = list(zip("123", "ABC", ("L1L2", "L2L3", "L3L1"), ("AB", "BC", "CA"), strict=True))

Values = tuple[float | None, ...]


class Readings(NamedTuple):
    """In W, var and V, with the device's own signs. None is unknown."""

    watts: float | None = None
    vars: float | None = None
    volts: Values = ()
    """From each phase to neutral. Empty if none is known."""
    phase_watts: Values = ()
    phase_vars: Values = ()
    is_dormant: bool = False
    """Whether it says that it is off, though it may still measure."""

    @property
    def are_there(self) -> bool:
        return bool(self.volts) and (self.watts is not None or self.is_dormant)

    @property
    def is_asleep(self) -> bool:
        return self.is_dormant or not self.are_there


def phases_of(block: Block) -> int:
    """How many the device has. It knows that also while it sleeps."""
    if (model := block.place.model) != 701:
        return min(model % 10, 3)
    wiring = {"SINGLE_PHASE": 1, "SPLIT_PHASE": 2, "THREE_PHASE": 3}.get(block.symbol("ACType"))
    return wiring or max(sum(bool(block[f"VL{it}"]) for it in "123"), 1)


def readings_in(block: Block) -> Readings:
    named = _NAMED[: phases_of(block)]
    # The definition of model 111 has a prefix on its symbols.
    is_dormant = any(block.symbol(it).removeprefix("GG") in DORMANT for it in ("St", "InvSt"))
    if not any(volts := _volts(block)):
        return Readings(is_dormant=is_dormant)
    return Readings(
        block["W"],
        block.first("Var", "VAr", "VAR"),
        volts,
        tuple(block.first(f"WL{k}", f"Wph{x}") for k, x, *_ in named),
        tuple(block.first(f"VarL{k}", f"VARph{x}") for k, x, *_ in named),
        is_dormant,
    )


def read_charge(registers: RegisterMap, model: int | None) -> float | None:
    """As a share."""
    percent = registers.optional(model)[CHARGE_POINTS[model]] if model else None
    return percent / 100 if percent is not None and percent <= 100 else None


def _volts(block: Block) -> Values:
    """With no neutral, the voltages between phases stand in, as on a balanced system."""
    count = phases_of(block)
    to_neutral = [_level(block, f"VL{k}", f"PhVph{x}") for k, x, *_ in _NAMED]
    between = [_level(block, f"V{k}", f"PPVph{x}", f"PhVph{x}") for *_, k, x in _NAMED]
    mean, mean_between = _level(block, "LNV", "PhV"), _level(block, "LLV", "PPV")
    if count == 1:
        # It may be wired to any phase, or between two.
        return (next(filter(None, [*to_neutral, mean, *between, mean_between]), None),)
    ratio = 2 if count == 2 else sqrt(3)
    from_between = [it and it / ratio for it in (between if count == 3 else between[:1] * 2)]
    choices = (to_neutral, from_between, [mean] * 3, [mean_between and mean_between / ratio] * 3)
    return tuple(next(filter(any, choices), to_neutral)[:count])


def _level(block: Block, *names: str) -> float | None:
    volts = block.first(*names)
    return volts if volts is not None and volts >= LEAST_VOLTS else None
