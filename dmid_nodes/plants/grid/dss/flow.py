"""OpenDSS's unbalanced power flow, with the circuit's regulators and capacitors."""

from __future__ import annotations

from collections.abc import Sequence
from math import sqrt

import numpy as np
from opendssdirect import DSSException

from dmid_nodes.errors import InputError, shortlist, suggest
from dmid_nodes.plants.grid.branches import Branch, Terminals
from dmid_nodes.plants.grid.dss.elements import Ends
from dmid_nodes.plants.grid.dss.script import Engine, leave_out_controls
from dmid_nodes.plants.grid.flow import Element, Event, Flow, Point, Situation
from dmid_nodes.plants.grid.setup import Site
from dmid_nodes.protocol.messages import Array

LETTERS = "abc"
OFF, STATIC, TIMED = -1, 0, 2
VARIABLE = 0
# The engine's default tolerance leaves errors of 1e-5 pu.
_SOLVER = "set tolerance=1e-10 maxiterations=200 maxcontroliter=100"


class DssFlow(Flow):
    def __init__(
        self,
        engine: Engine,
        sites: Sequence[Site],
        branches: Sequence[Branch],
        event: Event | None,
        points: Sequence[Point],
    ) -> None:
        super().__init__(sites, branches)
        self._engine, self.points, self._error = engine, points, ""
        self._has_controls = engine.Solution.ControlMode() != OFF
        engine(_SOLVER)
        if left_out := leave_out_controls(engine):
            self.notes.append(f"These controls do not run: {shortlist(left_out)}.")
        self._free_loads()
        self._loads = {it.Name(): it.Idx() for it in engine.Loads}
        self._nominal = np.array([complex(it.kW(), it.kvar()) for it in engine.Loads])
        self._drawn, self._followed = self._nominal, np.zeros(0, int)
        self.loads, self._load_share = len(self._loads), engine.Solution.LoadMult()
        self._sources = [(it.Idx(), it.PU()) for it in engine.Vsources]
        self._upstream, self._has_happened, self._seconds = 0.0, False, 0.0
        self._event = self._find_line(event) if event else None
        regulators = [(it.Transformer(), it.TapWinding()) for it in engine.RegControls]
        self._regulators = list(dict.fromkeys(regulators)) if self._has_controls else []
        self._capacitors = [it.Capacitor() for it in engine.CapControls if self._has_controls]
        self.tap_names = [*(name for name, _ in self._regulators), *self._capacitors]

        self._watched = [Point(site.bus, phase) for site in sites for phase in site.phases]
        self._bases = self._find_bases([*self._watched, *points])
        self._generators = [self._add(k, site) for k, site in enumerate(sites) if site.rating]
        self._ends: Array | None = None
        self._branch_ends: Ends | None = None
        self._voltages = self._last_phasors = np.zeros(0)

    def solve(self, powers: Array, situation: Situation) -> Array | None:
        return self._solve(powers, situation, OFF)

    def regulate(self, powers: Array, situation: Situation, seconds: float | None) -> Array | None:
        if not self._has_controls:
            return self.solve(powers, situation)
        self._seconds += seconds or 0
        hours, rest = divmod(self._seconds, 3600)
        self._engine.Solution.Hour(int(hours))
        self._engine.Solution.Seconds(rest)
        return self._solve(powers, situation, STATIC if seconds is None else TIMED)

    def everywhere(self) -> Array:
        return self._voltages[len(self._watched) :]

    def terminals(self) -> Terminals:
        self._branch_ends = self._branch_ends or Ends(self._engine, self.branches)
        return self._branch_ends.terminals(self._last_phasors)

    def follow(self, elements: Sequence[Element]) -> None:
        for it in (it for it in elements if it.table != "load"):
            raise InputError(f"On OpenDSS, {it} can follow a profile only if it has an agent.")
        self._followed = np.array([list(self._loads).index(it.key) for it in elements], int)

    def diagnosis(self, situation: Situation) -> str:
        if self._error:
            return f"OpenDSS says: {self._error}"
        loads = {it.Name(): it.kW() * self._engine.Solution.LoadMult() for it in self._engine.Loads}
        most = f", most at Load.{max(loads, key=loads.__getitem__)}" if loads else ""
        rating = sum(site.rating for site in self.sites)
        return (
            f"It has {sum(loads.values()) / 1e3:.3g} MW of load{most}, and {rating:.3g} MVA of PV."
        )

    def taps(self) -> Array:
        engine, taps = self._engine, []
        for name, winding in self._regulators:
            engine.Transformers.Name(name)
            engine.Transformers.Wdg(winding)
            taps.append(engine.Transformers.Tap())
        for name in self._capacitors:
            engine.Capacitors.Name(name)
            taps.append(sum(engine.Capacitors.States()))
        return np.array(taps, float)

    def set_taps(self, taps: Array) -> None:
        engine, count = self._engine, len(self._regulators)
        for k in np.flatnonzero(np.abs(taps - self.taps()) > 1e-8).tolist():
            if k < count:
                name, winding = self._regulators[k]
                engine(f"edit transformer.{name} wdg={winding} tap={taps[k]}")
            else:
                engine.Capacitors.Name(name := self._capacitors[k - count])
                states = [int(it < taps[k]) for it in range(engine.Capacitors.NumSteps())]
                engine(f"edit capacitor.{name} states={states}")
                engine(f"{'close' if taps[k] else 'open'} capacitor.{name} 1")

    def _solve(self, powers: Array, situation: Situation, controls: int) -> Array | None:
        engine, generators = self._engine, self._engine.Generators
        self._apply(situation)
        scale = 1e3 / (engine.Solution.GenMult() or 1)
        for index, (p, q) in zip(self._generators, (scale * powers).tolist(), strict=True):
            generators.Idx(index)
            generators.kW(p)
            generators.kvar(q)
        engine.Solution.ControlMode(controls)
        try:
            engine.Solution.SolveSnap()
        except DSSException as error:
            self._error = " ".join(str(error).split())
            return None
        if not engine.Solution.Converged():
            return None
        if self._ends is None:
            self._ends = self._find_ends([*self._watched, *self.points])
        phasors = self._last_phasors = self._phasors()
        self._voltages = np.abs(phasors[self._ends[0]] - phasors[self._ends[1]]) / self._bases
        return self._voltages[: len(self._watched)] if np.isfinite(self._voltages).all() else None

    def _apply(self, situation: Situation) -> None:
        engine, loads = self._engine, self._engine.Loads
        mean = float(situation.loads.mean()) if self.loads else 0.0
        engine.Solution.LoadMult(self._load_share * mean)
        if situation.followed is not None:
            self._nominal = self._nominal.copy()
            self._nominal[self._followed] = 1e3 * situation.followed
        drawn = self._nominal * situation.loads / mean if mean else self._drawn
        if not np.allclose(drawn, self._drawn, rtol=1e-12, atol=0):
            for index, power in zip(self._loads.values(), drawn.tolist(), strict=True):
                loads.Idx(index)
                loads.kW(power.real)
                loads.kvar(power.imag)
            self._drawn = drawn
        if situation.upstream != self._upstream:
            self._upstream = situation.upstream
            for index, pu in self._sources:
                engine.Vsources.Idx(index)
                engine.Vsources.PU(pu + situation.upstream)
        if self._event and situation.event != self._has_happened:
            self._has_happened, (name, length, factor) = situation.event, self._event
            engine.Lines.Name(name)
            engine.Lines.Length(length * (factor if situation.event else 1))

    def _phasors(self) -> Array:
        """Of every node, and last of the earth."""
        return np.append(np.asarray(self._engine.Circuit.AllBusVolts(), float).view(complex), 0)

    def _find_ends(self, points: Sequence[Point]) -> Array:
        """A phase is measured against its bus's neutral, node 4, where there is one."""
        places = {name: k for k, name in enumerate(self._engine.Circuit.AllNodeNames())}
        ends = []
        for bus, phase in points:
            nodes = [places[f"{bus}.{LETTERS.index(it) + 1}"] for it in phase]
            ends.append([*nodes, places.get(f"{bus}.4", -1)][:2])
        return np.transpose(ends)

    def _find_bases(self, points: Sequence[Point]) -> Array:
        """In V. Two nodes are a third of a turn apart, or half a turn on a split phase."""
        engine = self._engine
        try:
            engine.Solution.SolveDirect()
        except DSSException as error:
            raise InputError(f"OpenDSS cannot solve this circuit: {error}") from None
        phasors, bases = self._phasors(), []
        for point, one, other in zip(points, *phasors[self._find_ends(points)], strict=True):
            engine.Circuit.SetActiveBus(point.bus)
            base = 1e3 * engine.Bus.kVBase()
            is_split = abs(one + other) < 0.2 * abs(one) and base < 300
            bases.append(base * (1 if len(point.phase) == 1 else 2 if is_split else sqrt(3)))
        return np.array(bases)

    def _add(self, number: int, site: Site) -> int:
        """A generator of constant power, in place of any PVSystem or Storage."""
        engine, count = self._engine, len(site.phases)
        for name in site.replaces:
            engine(f"disable {'storage' if site.storage else 'pvsystem'}.{name}")
        nodes = [LETTERS.index(it) + 1 for it in dict.fromkeys("".join(site.phases))]
        nodes += [4] * (not site.is_delta and f"{site.bus}.4" in engine.Circuit.AllNodeNames())
        volts = self._bases[self._watched.index(Point(site.bus, site.phases[0]))]
        volts *= sqrt(3) if count > 1 and not site.is_delta else 1
        engine(
            f"new generator.dmid_{number} bus1={site.bus}.{'.'.join(map(str, nodes))} "
            f"phases={count} conn={'delta' if site.is_delta else 'wye'} kv={volts / 1e3} "
            "kw=0 kvar=0 model=1 vminpu=0.5 vmaxpu=1.5"
        )
        engine.Generators.Name(f"dmid_{number}")
        return int(engine.Generators.Idx())

    def _free_loads(self) -> None:
        """The profile acts through LoadMult, which passes over fixed and exempt loads."""
        engine = self._engine
        if not (held := [it.Name() for it in engine.Loads if it.Status() != VARIABLE]):
            return
        share = engine.Solution.LoadMult()
        for load in engine.Loads:
            if load.Status() == VARIABLE and share != 1:
                kw, kvar = load.kW(), load.kvar()
                load.kW(kw * share)
                load.kvar(kvar * share)
            load.Status(VARIABLE)
        engine.Solution.LoadMult(1)
        self.notes.append(
            f"These loads are fixed or exempt, yet follow the load profile: {shortlist(held)}."
        )

    def _find_line(self, event: Event) -> tuple[str, float, float]:
        lines, name = self._engine.Lines, event.line.lower().removeprefix("line.")
        if name not in lines.AllNames():
            raise InputError(f"The circuit has no line '{name}'. {suggest(name, lines.AllNames())}")
        lines.Name(name)
        return name, lines.Length(), event.factor
