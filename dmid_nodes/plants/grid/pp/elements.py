"""The branches, batteries and loads in a pandapower network's tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from math import inf, isnan, nan, sqrt
from typing import Any

from dmid_nodes.errors import InputError
from dmid_nodes.plants.grid.branches import Branch
from dmid_nodes.plants.grid.flow import Element
from dmid_nodes.plants.grid.pp.network import Network, label, own_names, working
from dmid_nodes.plants.grid.setup import Site, Storage

ENDS = {
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
    "line": ("from", "to"),
    "ext_grid": ("",),
}
_KINDS = {
    "trafo": "transformer",
    "trafo3w": "transformer",
    "line": "line",
    "ext_grid": "connection",
}
# Converters write ratings from here up where their source had none: in kA, and in MVA.
NO_LINE_RATING, NO_RATING = 99, 9900


def branches(net: Network, live: Collection[int], phases: Sequence[str]) -> list[Branch]:
    found = []
    for table, ends in ENDS.items():
        if phases[0] and table == "trafo3w":
            continue  # runpp_3ph has no results for them.
        for name, index, row in _rows(net, table, _KINDS[table] + "3w" * (table == "trafo3w")):
            buses = [int(row[f"{end}_bus".lstrip("_")]) for end in ends]
            if not any(bus in live for bus in buses):
                continue
            volts = [1e3 * float(net.bus.vn_kv[bus]) / sqrt(3) for bus in buses]
            many = _number(row, "parallel", 1) * _number(row, "df", 1)
            sizes = [_number(row, f"sn_{it}_mva", _number(row, "sn_mva", 0)) for it in ends]
            kva = [1e3 * it * many if 0 < it < NO_RATING else inf for it in sizes]
            current = _number(row, "max_i_ka", 0)
            amps = 1e3 * current * many if 0 < current < NO_LINE_RATING else inf
            own = tuple(kva) if table.startswith("trafo") else ()
            found.append(Branch(_KINDS[table], table, index, name, buses, volts, phases, own, amps))
    counts = Counter(it.name for it in found)
    return [
        it if counts[it.name] == 1 else it._replace(name=f"{it.table}_{it.key}") for it in found
    ]


def batteries(net: Network, live: Collection[int]) -> Iterator[Site]:
    """pandapower counts a storage's power as consumed."""
    for name, index, row in _rows(net, "storage", "storage"):
        if row["bus"] not in live:
            continue
        what, capacity = label(net, "storage", index), _number(row, "max_e_mwh", 0)
        rating = _number(row, "sn_mva", 0) or max(
            abs(_number(row, it, 0)) for it in ("max_p_mw", "min_p_mw", "p_mw")
        )
        for value, lacks in ((capacity, "capacity: set its max_e_mwh"), (rating, "sn_mva")):
            if not 0 < value < inf:
                raise InputError(f"{what} has no {lacks}.")
        reserve = max(_number(row, "min_e_mwh", 0) / capacity, Storage.reserve)
        charge = _number(row, "soc_percent", 100 * reserve) / 100
        if not (0 <= charge <= 1 and reserve <= 1):
            raise InputError(f"{what} has a soc_percent or a min_e_mwh beyond its capacity.")
        # SimBench gives a share under this name.
        efficiency = _number(row, "efficiency_percent", 0) or Storage.efficiency
        efficiency /= 100 if efficiency > 1 else 1
        wanted = -_number(row, "p_mw", 0) * _number(row, "scaling", 1) or None
        storage = Storage(1e3 * capacity, charge, reserve, None, efficiency, wanted)
        yield Site(name, int(row["bus"]), [index], rating=rating, storage=storage)


def movable(net: Network, live: Collection[int]) -> list[Element]:
    return [
        Element(
            table,
            int(index),
            row["name"] if isinstance(row["name"], str) else "",
            complex(_number(row, "p_mw", 0), _number(row, "q_mvar", 0)),
            _number(row, "sn_mva", 0),
            _number(row, "scaling", 1),
            bool(row["in_service"]) and row["bus"] in live,
        )
        for table in ("load", "sgen", "storage")
        for index, row in net[table].to_dict("index").items()
    ]


def _rows(net: Network, table: str, otherwise: str) -> Iterator[tuple[str, int, dict[str, Any]]]:
    rows = working(net, table)
    for name, (index, row) in zip(
        own_names(rows, otherwise), rows.to_dict("index").items(), strict=True
    ):
        yield name, int(index), row


def _number(row: dict[str, Any], key: str, otherwise: float) -> float:
    try:
        value = float(row.get(key, nan))
    except (TypeError, ValueError):
        return otherwise
    return otherwise if isnan(value) else value
