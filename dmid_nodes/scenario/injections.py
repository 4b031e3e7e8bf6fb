"""`conditions: {faults: ...}`: the faults that a simulation is to have."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from dmid_nodes.drivers.wiring import number
from dmid_nodes.errors import InputError, suggest
from dmid_nodes.files.document import Entry
from dmid_nodes.files.schema import a_choice, a_number, a_table, a_text
from dmid_nodes.monitoring.faults import Kind
from dmid_nodes.settings import Settings
from dmid_nodes.team import Team

OF_OUTPUTS = (Kind.NAN, Kind.ZERO, Kind.UNIT, Kind.STUCK, Kind.OFFSET)
OF_INPUTS = (Kind.TRIP, Kind.IGNORING)
WITH_A_VALUE = (Kind.UNIT, Kind.STUCK, Kind.OFFSET, Kind.CLOCK)
SMALLEST_JUMP = 10
"""In samples. Less would pass for late or lost ones."""
SIMULATED_FAULTS = [it.value for it in Kind if it != Kind.ASLEEP]
_KEYS = {
    "kind": a_choice(SIMULATED_FAULTS, "What goes wrong."),
    "agent": a_text("Whose fault it is; by default, that of all agents."),
    "signal": a_text("Which output; by default, all of them."),
    "at": a_number("When it begins, in seconds; by default, before the run."),
    "until": a_number("When it ends, in seconds; by default, never."),
    "value": a_number(
        "For `stuck`, the reading; by default, the last one. For `offset`, what is added; by "
        "default, 0.04 pu, 0.04 m or 40% of a flow's range. For `unit`, the factor; by default, "
        "230 for a voltage and 1,000 otherwise. For `clock`, the jump in seconds; by default, "
        "1,000 samples back."
    ),
}
FAULT = a_table("A simulated fault", _KEYS, "kind")


@dataclass(frozen=True)
class Injection:
    kind: str
    agent: str = ""
    """Empty for all."""
    signal: str = ""
    """Empty for all of the agent's outputs."""
    at: float = 0.0
    until: float | None = None
    """Both in seconds."""
    value: float | None = None

    def holds(self, second: float) -> bool:
        """One that is there at 0 is there while the team learns before that, too."""
        has_begun = self.at <= second or not self.at
        return has_begun and (self.until is None or second < self.until)


def read_injection(entry: Entry) -> dict[str, Any]:
    """Returns the fields of an Injection."""
    keys = entry.mapping(_KEYS)
    kind = entry.require(keys, "kind").choice(SIMULATED_FAULTS)
    given: dict[str, Any] = {it: keys[it].text() for it in keys.keys() & {"agent", "signal"}}
    given |= {it: number(keys[it]) for it in keys.keys() & {"at", "until", "value"}}
    fault = Injection(kind, **given)
    if fault.at < 0:
        raise keys["at"].error("at is in seconds from the start, and must be 0 or more.")
    if fault.until is not None and fault.until <= fault.at:
        raise keys["until"].error("until must be after at.")
    for key, kinds in (("value", WITH_A_VALUE), ("signal", OF_OUTPUTS)):
        if key in keys and kind not in kinds:
            raise keys[key].error(f"a fault of the kind {kind} takes no {key}.")
    return asdict(fault)


def check_injections(faults: Sequence[Mapping[str, Any]], team: Team, settings: Settings) -> None:
    for fault in (Injection(**it) for it in faults):
        if fault.agent and fault.agent not in team.names:
            hint = suggest(fault.agent, team.names)
            raise InputError(f"faults: there is no agent '{fault.agent}'. {hint}")
        members = [it for it in team.members if fault.agent in ("", it.name)]
        outputs = [name for it in members for name in it.outputs]
        if fault.signal and fault.signal not in outputs:
            hint = suggest(fault.signal, outputs)
            raise InputError(f"faults: there is no output '{fault.signal}'. {hint}")
        if fault.kind in OF_INPUTS and not any(it.inputs for it in members):
            raise InputError(f"faults: {fault.agent} has no inputs, so it takes no {fault.kind}.")
        least = SMALLEST_JUMP * settings.period
        if fault.kind == Kind.CLOCK and fault.value is not None and abs(fault.value) < least:
            raise InputError(f"faults: a clock must jump by at least {least:g} s, ahead or back.")
