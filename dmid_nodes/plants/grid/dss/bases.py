"""Checks that a circuit's voltages in per unit mean what they seem to."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import pairwise
from math import isclose, sqrt

import networkx as nx
from opendssdirect import DSSException

from dmid_nodes.errors import InputError
from dmid_nodes.plants.grid.dss.script import Engine

# In kV between phases. CalcVoltageBases takes the nearest of these, however far it is.
DEFAULT_BASES = (0.208, 0.48, 12.47, 24.9, 34.5, 115.0, 230.0)
# How far a rating may be from its base. A winding of 0.433 kV on a base of 0.4 kV is usual.
SAME, UNREMARKABLE, FARTHEST = 0.02, 0.045, 0.105
# The base of 120 V to neutral, which nobody would guess for a split phase.
SERVICE = 0.208
_OF_120_V = f" For 120/240 V or 120/208 V, add the base {SERVICE}: 120 V times the root of 3."


def require_voltage(engine: Engine) -> None:
    """OpenDSS takes a source at any other frequency than the solution's for a short circuit."""
    solved = engine.Solution.Frequency()
    for source in engine.Vsources:
        if not isclose(own := source.Frequency(), solved, abs_tol=1e-3):
            raise InputError(
                f"Vsource.{source.Name()} runs at {own:g} Hz, but the circuit is solved at a base "
                f"frequency of {solved:g} Hz, so it gives 0 V. Put Set DefaultBaseFrequency="
                f"{own if solved == 60 else solved:g} before New Circuit, and set no other "
                "frequency."
            )
    if not any(it.PU() * it.BasekV() for it in engine.Vsources):
        raise InputError("every bus is at 0 V. Check the source's basekv and pu.")
    try:
        engine.Solution.SolveDirect()
    except DSSException as error:
        raise InputError(f"OpenDSS cannot solve this circuit: {error}") from None


def check_bases(engine: Engine, buses: Iterable[str]) -> list[str]:
    """Compares each base with the sources and windings on its level, and returns notes."""
    is_listed = tuple(engine.Settings.VoltageBases()) != DEFAULT_BASES
    ratings, notes = _ratings(engine), dict[tuple[float, float], str]()
    for bus in buses:
        engine.Circuit.SetActiveBus(bus)
        if not (base := sqrt(3) * engine.Bus.kVBase()) > 0:
            raise InputError(
                f"bus {bus} has no voltage base. End the file with Set VoltageBases=[...] and "
                "CalcVoltageBases."
            )
        rated = min(ratings.get(bus) or [base], key=lambda it: abs(it - base))
        off = abs(rated / base - 1)
        is_default = not is_listed and any(isclose(base, it) for it in DEFAULT_BASES)
        text = f"{bus} is fed at a rated {rated:.4g} kV, but has a voltage base of {base:.4g} kV"
        if off > (SAME if is_default else FARTHEST):
            is_service = any(abs(it / SERVICE - 1) < SAME for it in ratings[bus])
            text += ", a default of OpenDSS" if is_default else ""
            raise InputError(
                f"bus {text}. List every nominal voltage, in kV between phases, in "
                f"Set VoltageBases=[...] before CalcVoltageBases.{_OF_120_V if is_service else ''}"
            )
        if off > UNREMARKABLE:
            notes.setdefault((rated, base), f"Bus {text}. Its limits are in per unit of that base.")
    return list(notes.values())


def _ratings(engine: Engine) -> dict[str, set[float]]:
    """For each bus, those of the sources and windings that lines join it to."""
    levels = nx.Graph()
    for kind in (engine.Lines, engine.Reactors, engine.Capacitors):
        for _ in kind:
            levels.add_edges_from(pairwise(buses_of(engine)))
    own: dict[str, set[float]] = {}
    for bus, rating in _nameplates(engine):
        levels.add_node(bus)
        own.setdefault(bus, set()).add(rating)
    ratings: dict[str, set[float]] = {}
    for level in nx.connected_components(levels):
        shared = {it for bus in level for it in own.get(bus, ())}
        ratings |= dict.fromkeys(level, shared)
    return ratings


def _nameplates(engine: Engine) -> Iterator[tuple[str, float]]:
    """In kV between phases, as bases are: a split phase of 120 V has a base of 0.208 kV."""
    element = engine.CktElement
    for source in engine.Vsources:
        factor = {1: sqrt(3), 2: sqrt(3) / 2}.get(element.NumPhases(), 1)
        yield buses_of(engine)[0], source.BasekV() * factor
    regulated = {it.Transformer().lower() for it in engine.RegControls}
    for transformer in engine.Transformers:
        nodes, width, taps = element.NodeOrder(), element.NumConductors(), []
        for k, bus in enumerate(buses_of(engine)):
            transformer.Wdg(k + 1)
            rating = transformer.kV()
            taps.append(1 if transformer.Name() in regulated else transformer.Tap())
            if element.NumPhases() > 1:
                factors = [1.0]
            elif len({*nodes[k * width : (k + 1) * width]} & {1, 2, 3}) < 2:
                factors = [sqrt(3)]
            else:
                # At low voltage it may lie across both halves of a split phase.
                factors = [1, sqrt(3) / 2] if rating < 0.6 else [1]
            for factor in factors:
                yield bus, rating * factor
                yield bus, rating * factor * taps[k] / taps[0]  # A fixed tap may make up for it.


def buses_of(engine: Engine) -> list[str]:
    """Of the active element."""
    return [it.partition(".")[0].lower() for it in engine.CktElement.BusNames()]
