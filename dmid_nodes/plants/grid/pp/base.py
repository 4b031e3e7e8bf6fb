"""What pandapower's two power flows share: putting a situation into the network's tables."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence

import numpy as np
import pandapower as pp

from dmid_nodes.plants.grid.branches import Branch, Terminals
from dmid_nodes.plants.grid.flow import Element, Event, Flow, Situation
from dmid_nodes.plants.grid.pp import diagnosis, results
from dmid_nodes.plants.grid.pp.network import Network, find
from dmid_nodes.plants.grid.setup import Site
from dmid_nodes.protocol.messages import Array

_IMPEDANCES = ("r_ohm_per_km", "x_ohm_per_km", "r0_ohm_per_km", "x0_ohm_per_km")


class PandapowerFlow(Flow):
    def __init__(
        self,
        net: Network,
        sites: Sequence[Site],
        branches: Sequence[Branch],
        event: Event | None,
        live: Sequence[int],
    ) -> None:
        super().__init__(sites, branches)
        self.net, self._live, self._error = net, list(live), ""
        inverters = [site for site in sites if site.rating]
        self._buses = [site.bus for site in inverters]
        net.sgen = net.sgen.drop([k for site in sites if not site.storage for k in site.replaces])
        net.storage = net.storage.drop([k for site in sites if site.storage for k in site.replaces])
        self._followed: Sequence[Element] = ()
        kinds = ["delta" if site.is_delta else "wye" for site in inverters]
        pp.create_sgens(net, self._buses, p_mw=0.0, type=kinds)
        self._own = slice(len(net.sgen) - len(inverters), None)
        self._powers = net.sgen[["p_mw", "q_mvar"]].to_numpy(float, copy=True)
        self._scalings = {
            table: net[table]["scaling"].to_numpy(float, copy=True)
            for table in ("load", "asymmetric_load")
        }
        self.loads = sum(map(len, self._scalings.values()))
        self._sources = {
            it: net[it]["vm_pu"].to_numpy(float, copy=True) for it in ("ext_grid", "gen")
        }
        self._lines = net.line[[it for it in _IMPEDANCES if it in net.line]].copy()
        self._event = (find(net, "line", event.line), event.factor) if event else None

    def follow(self, elements: Sequence[Element]) -> None:
        self._followed = elements

    def terminals(self) -> Terminals:
        return results.terminals(self.net, self.branches)

    def diagnosis(self, situation: Situation) -> str:
        self.net.load["scaling"] = self._scalings["load"]
        if fault := next(diagnosis.bad_values(self.net), ""):
            return fault
        return f"pandapower says: {self._error}" if self._error else diagnosis.balance(self.net)

    def _apply(self, powers: Array, situation: Situation) -> None:
        net, every = self.net, self._powers * (not situation.idle)
        every[self._own] = powers
        net.sgen["p_mw"], net.sgen["q_mvar"] = every.T
        for table in {it.table for it in self._followed} if situation.followed is not None else ():
            own = {k: it.key for k, it in enumerate(self._followed) if it.table == table}
            values = np.take(situation.followed, list(own))  # type: ignore[arg-type]
            net[table].loc[list(own.values()), ["p_mw", "q_mvar"]] = np.c_[values.real, values.imag]
        shares = np.split(situation.loads, [len(net.load)])
        for (table, scaling), share in zip(self._scalings.items(), shares, strict=True):
            net[table]["scaling"] = share * scaling
        net.ext_grid["vm_pu"] = self._sources["ext_grid"] + situation.upstream
        net.gen["vm_pu"] = self._sources["gen"] + situation.upstream * net.gen.slack.astype(bool)
        if self._event:
            lines = self._lines.copy()
            lines.loc[self._event[0]] *= self._event[1] if situation.event else 1
            net.line[lines.columns] = lines

    def _attempt(self, run: Callable[..., object], **options: object) -> bool:
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                run(self.net, **options)
        except Exception as error:  # A bad network raises errors of every kind.
            diverged = isinstance(error, pp.LoadflowNotConverged)
            self._error = "" if diverged else f"{type(error).__name__}: {error}"
            return False
        return True
