"""The next power flow from the last, where nothing changes but constant powers and the source.

pandapower builds its model anew for every call, which takes a hundred times as long as this fixed
point on the same admittances.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dmid_nodes.plants.grid.flow import Element, Situation
from dmid_nodes.plants.grid.pp.network import Network
from dmid_nodes.protocol.messages import Array

TOLERANCE = 1e-12
MOST_ITERATIONS = 60
MOST_BUSES_DENSE = 150


class Injections:
    def __init__(
        self,
        net: Network,
        buses: Sequence[int],
        scalings: Mapping[str, Array],
        followed: Sequence[Element],
        powers: Array,
        now: Situation,
    ) -> None:
        """From a network that has just been solved for `powers` and `now`."""
        solved, lookup = net._ppc["internal"], net._pd2ppc_lookups["bus"]
        self._free, self._slack = free, slack = solved["pq"], solved["ref"]
        admittance = sparse.csr_matrix(solved["Ybus"])[free]
        factors = splu(admittance[:, free].tocsc())
        self._feed = -factors.solve(admittance[:, slack].toarray())
        is_small = len(free) <= MOST_BUSES_DENSE
        self._impedance = (
            partial(np.dot, factors.solve(np.eye(len(free), dtype=complex)))
            if is_small
            else factors.solve
        )

        def at(places: Array, values: Array) -> Array:
            inside = np.flatnonzero(places < len(solved["V"]))
            entries = values[inside] / solved["baseMVA"], (places[inside], inside)
            matrix = sparse.csr_matrix(entries, (len(solved["V"]), len(places)))[free]
            return matrix.toarray() if is_small else matrix

        nominal, scales, places = [], [], []
        for table, scaling in scalings.items():
            rows = net[table]
            p, q = (
                rows.filter(regex=it).sum(axis=1) for it in ("^p(_[abc])?_mw$", "^q(_[abc])?_mvar$")
            )
            nominal.append((p + 1j * q).to_numpy(complex))
            scales.append(scaling * rows.in_service.to_numpy(bool))
            places.append(lookup[rows.bus.to_numpy(int)])
        self._nominal = np.concatenate(nominal)
        self._loads = at(np.concatenate(places), -np.concatenate(scales).astype(complex))
        self._are_loads = np.array([it.table == "load" for it in followed], bool)
        self._load_places = net.load.index.get_indexer(
            [it.key for it in followed if it.table == "load"]
        )
        others = [it for it in followed if it.table != "load"]
        self._others = at(
            lookup[np.array([net[it.table].bus[it.key] for it in others], int)],
            np.array([it.scaling * (1 if it.table == "sgen" else -1) for it in others], complex),
        )
        self._sites = at(lookup[buses], np.ones(len(buses), complex))
        self._fixed = solved["Sbus"][free] - self._varying(powers, now)
        self._phasors = solved["V"].copy()
        self._source = np.abs(self._phasors[slack]) - now.upstream
        self._angles = np.exp(1j * np.angle(self._phasors[slack]))

    def solve(self, powers: Array, situation: Situation) -> Array | None:
        """All buses' phasors, or None if pandapower itself must try."""
        injected, phasors = self._fixed + self._varying(powers, situation), self._phasors
        phasors[self._slack] = source = (self._source + situation.upstream) * self._angles
        unloaded, voltages = self._feed @ source, phasors[self._free]
        for _ in range(MOST_ITERATIONS):
            before, voltages = voltages, unloaded + self._impedance((injected / voltages).conj())
            change = voltages - before
            if np.vdot(change, change).real < TOLERANCE**2 * len(change):
                phasors[self._free] = voltages
                return phasors
        return None

    def _varying(self, powers: Array, situation: Situation) -> Array:
        injected = self._sites @ (powers[:, 0] + 1j * powers[:, 1])
        if (followed := situation.followed) is not None:
            self._nominal[self._load_places] = followed[self._are_loads]
            injected += self._others @ followed[~self._are_loads]
        return injected + self._loads @ (self._nominal * situation.loads)
