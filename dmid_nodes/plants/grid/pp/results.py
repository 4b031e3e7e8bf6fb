"""The power and the voltage at each end of each branch, from a solved pandapower network."""

from __future__ import annotations

import numpy as np
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from scipy import sparse

from dmid_nodes.plants.grid.branches import MOST_ENDS, Branches, Terminals
from dmid_nodes.plants.grid.pp.elements import ENDS
from dmid_nodes.plants.grid.pp.injections import MOST_BUSES_DENSE
from dmid_nodes.plants.grid.pp.network import Network
from dmid_nodes.protocol.messages import Array


def terminals(net: Network, branches: Branches) -> Terminals:
    """From its tables of results."""
    powers, voltages = at = branches.empty()
    for table in {it.table for it in branches}:
        own = {k: it for k, it in enumerate(branches) if it.table == table}
        places, phases = list(own), next(iter(own.values())).phases
        suffix = "_3ph" * bool(phases[0])
        rows = net[f"res_{table}{suffix}"].reindex([it.key for it in own.values()])
        for end, side in enumerate(ENDS[table]):
            buses = net[f"res_bus{suffix}"].reindex([it.buses[end] for it in own.values()])
            for slot, phase in enumerate(phases):
                p, q = (rows[_column(x, phase, side, it)] for x, it in (("p", "mw"), ("q", "mvar")))
                powers[places, end, slot] = np.nan_to_num((p + 1j * q).to_numpy(complex))
                levels = buses[_column("vm", phase, "pu")].to_numpy(float)
                voltages[places, end, slot] = np.nan_to_num(levels, nan=np.inf)
    return at


def _column(*parts: str) -> str:
    return "_".join(filter(None, parts))


class Ends:
    """The same from the phasors of a later solution, on the admittances of the last `runpp`."""

    def __init__(self, net: Network, branches: Branches) -> None:
        solved, lookups = net._ppc["internal"], net._pd2ppc_lookups
        is_live = solved["branch_is"]
        among_live, count = np.cumsum(is_live) - 1, int(is_live.sum())
        rows, places = [], []
        for k, it in enumerate(branches):
            for end in range(len(it.buses)):
                if it.kind == "connection":
                    rows.append(2 * count + lookups["bus"][it.buses[0]])
                else:
                    # A transformer with three windings is three branches that meet in a star.
                    row = lookups["branch"][it.table][0] + net[it.table].index.get_loc(it.key)
                    row += end * len(net.trafo3w) * (it.table == "trafo3w")
                    if not is_live[row]:
                        continue
                    rows.append(among_live[row] + count * (end > 0))
                places.append(k * MOST_ENDS + end)
        ends = solved["branch"][:, [F_BUS, T_BUS]].real.astype(int)
        self._buses = np.concatenate([*ends.T, np.arange(len(solved["V"]))])[rows]
        every = sparse.vstack([solved[it] for it in ("Yf", "Yt", "Ybus")], format="csr")
        self._currents = solved["baseMVA"] * every[rows]
        if len(solved["V"]) <= MOST_BUSES_DENSE:
            self._currents = self._currents.toarray()
        self._places, self._empty = np.array(places, int), branches.empty()

    def terminals(self, phasors: Array) -> Terminals:
        powers, voltages = self._empty.powers.copy(), self._empty.voltages.copy()
        own = phasors[self._buses]
        powers.put(self._places, own * (self._currents @ phasors).conj())
        voltages.put(self._places, np.abs(own))
        return Terminals(powers, voltages)
