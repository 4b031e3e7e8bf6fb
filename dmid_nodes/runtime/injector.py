"""Breaks the sensors, devices and clocks of any simulated plant, as its scenario asks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import nan

import numpy as np

from dmid_nodes.monitoring.faults import Kind
from dmid_nodes.protocol.messages import Array, Measurement, Reading
from dmid_nodes.scenario.injections import OF_INPUTS, OF_OUTPUTS, Injection
from dmid_nodes.team import Team

USUAL_OFFSET = 0.04
"""In pu, or in m. A flow's is the same share of its range as a voltage's."""
VOLTS, KILO = 230.0, 1000.0
USUAL_JUMP = -1000
"""In samples."""
GHOST_EVERY = 5
"""Samples between the messages of a second publisher."""
_NOTHING = np.zeros(0)


class Injector:
    def __init__(self, faults: Sequence[Injection], team: Team, period: float) -> None:
        self._team, self._period = team, period
        self._faults = [[it for it in faults if it.agent in ("", name)] for name in team.names]
        self._frozen: dict[tuple[int, Injection], Array] = {}

    def obeyed(self, step: int, commands: Sequence[Array | None]) -> list[Array | None]:
        """A tripped device that gives power gives none. Any other stops where it is."""
        obeyed = list(commands)
        for agent, member in enumerate(self._team.members):
            for fault in self._active(agent, step):
                if fault.kind in OF_INPUTS:
                    is_off = fault.kind == Kind.TRIP and member.units[:1] == ("MW",)
                    obeyed[agent] = np.zeros(len(member.inputs)) if is_off else None
        return obeyed

    def delivered(self, agent: int, message: Measurement) -> list[Measurement]:
        """What reaches the agent in place of that."""
        (run, step, reading), count, kinds = message, message.step, set()
        for fault in self._active(agent, step):
            kinds.add(fault.kind)
            if fault.kind in OF_OUTPUTS:
                reading = reading._replace(outputs=self._misread(agent, fault, reading.outputs))
            elif fault.kind == Kind.CLOCK:
                count += USUAL_JUMP if fault.value is None else round(fault.value / self._period)
        if Kind.SILENT in kinds:
            reading = Reading(_NOTHING, _NOTHING, _NOTHING)
        messages = [Measurement(run, count, reading)]
        if Kind.SECOND_PUBLISHER in kinds and not step % GHOST_EVERY:
            messages.append(Measurement(run, count, Reading(*map(np.zeros_like, message.reading))))
        return messages

    def _active(self, agent: int, step: int) -> Iterator[Injection]:
        return (it for it in self._faults[agent] if it.holds(step * self._period))

    def _misread(self, agent: int, fault: Injection, outputs: Array) -> Array:
        team, rows = self._team, self._team.rows[agent]
        usual: Array | float
        if fault.kind == Kind.STUCK:
            usual = self._frozen.setdefault((agent, fault), outputs)
        elif fault.kind == Kind.OFFSET:
            usual = USUAL_OFFSET / np.array(team.output_weights[rows])
        elif fault.kind == Kind.UNIT:
            usual = np.where(np.array(team.output_units[rows]) == "pu", VOLTS, KILO)
        else:
            usual = nan if fault.kind == Kind.NAN else 0.0
        value = usual if fault.value is None else fault.value
        if fault.kind in (Kind.OFFSET, Kind.UNIT):
            value = outputs + value if fault.kind == Kind.OFFSET else outputs * value
        is_hit = [fault.signal in ("", it) for it in team.members[agent].outputs]
        return np.where(is_hit, value, outputs)
