"""The tap controllers that are saved with a network. Its other controllers do not run."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from dmid_nodes.errors import shortlist
from dmid_nodes.plants.grid.pp.network import Network, working
from dmid_nodes.protocol.messages import Array


class TapChangers:
    def __init__(self, net: Network, notes: list[str]) -> None:
        self._net, self._controllers, left_out = net, [], []
        for index, it in working(net, "controller")["object"].items():
            is_stock = type(it) in (DiscreteTapControl, ContinuousTapControl)
            if is_stock and not any(map(callable, vars(it).values())):
                self._controllers.append(it)
            else:
                left_out.append(
                    f"{index} ({'unknown' if isinstance(it, dict) else type(it).__name__})"
                )
        if left_out:
            notes.append(f"Only tap controllers run, so these do not: {shortlist(left_out)}.")
        moved = (
            (it.element, index)
            for it in self._controllers
            for index in np.atleast_1d(it.element_index).tolist()
        )
        self._taps = list(dict.fromkeys(moved))
        self.names = [f"{table}_{index}" for table, index in self._taps]
        self._has_begun = False

    def move(self, buses: Sequence[int], voltages: Array) -> bool:
        """One step of each, for those voltages. Returns whether any tap has moved."""
        net = self._net
        if not self._controllers:
            return False
        net.res_bus["vm_pu"] = pd.Series(voltages, buses)
        for it in () if self._has_begun else self._controllers:
            it.initialize_control(net)
        self._has_begun = True
        if not (restless := [it for it in self._controllers if not it.is_converged(net)]):
            return False
        before = self.positions()
        for it in restless:
            it.control_step(net)
        return not np.array_equal(before, self.positions())

    def positions(self) -> Array:
        return np.array(
            [self._net[table].at[index, "tap_pos"] for table, index in self._taps], float
        )

    def set_positions(self, positions: Array) -> None:
        for (table, index), position in zip(self._taps, positions.tolist(), strict=True):
            self._net[table]["tap_pos"] = self._net[table]["tap_pos"].astype(float)
            self._net[table].at[index, "tap_pos"] = position
