"""Names what is wrong with a pandapower network."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dmid_nodes.plants.grid.pp.network import Network, label, working

_NUMBERS = {
    "bus": "vn_kv",
    "ext_grid": "vm_pu va_degree",
    "line": "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km parallel",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent parallel",
    "trafo3w": "sn_hv_mva sn_mv_mva sn_lv_mva vk_hv_percent vk_mv_percent vk_lv_percent",
    "impedance": "rft_pu xft_pu sn_mva",
    "load": "p_mw q_mvar scaling",
    "sgen": "p_mw q_mvar scaling",
    "storage": "p_mw q_mvar scaling",
    "gen": "p_mw vm_pu scaling",
    "shunt": "p_mw q_mvar",
    "asymmetric_load": "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling",
}
_POSITIVE = ("vn_", "vm_", "length", "sn_", "vk_", "parallel")


def loose_ends(net: Network) -> Iterator[str]:
    """What must be right before anything else can be looked at."""
    for table, rows in net.items():
        columns = [it for it in getattr(rows, "columns", ()) if str(it).split("_")[-1] == "bus"]
        for column in columns if table in (*_NUMBERS, "switch") else ():
            for index in rows.index[rows[column].notna() & ~rows[column].isin(net.bus.index)][:1]:
                yield f"{label(net, table, index)}: there is no {column} {rows[column][index]}."
    if not len(working(net, "ext_grid")) and not working(net, "gen").slack.any():
        yield "The network has no ext_grid in service, and no slack gen."


def bad_values(net: Network) -> Iterator[str]:
    for table, columns in _NUMBERS.items():
        rows = working(net, table)
        for column in columns.split():
            values = rows[column].to_numpy(float, na_value=np.nan)
            is_bad = ~np.isfinite(values) | ((values <= 0) & column.startswith(_POSITIVE))
            for index, value in zip(rows.index[is_bad][:1], values[is_bad], strict=False):
                yield f"{label(net, table, index)} has {column} = {value:g}."
    lines, trafos = working(net, "line"), working(net, "trafo")
    for index in lines.index[lines.x_ohm_per_km == 0][:1]:
        yield f"{label(net, 'line', index)} has x_ohm_per_km = 0. Use a switch for a plain link."
    for index in trafos.index[trafos.vkr_percent > trafos.vk_percent][:1]:
        yield f"{label(net, 'trafo', index)} has a vkr_percent above its vk_percent."


def balance(net: Network) -> str:
    """The likely cause where every value is sound."""
    parts = []
    for table, what in (("load", "load"), ("sgen", "generation")):
        if len(rows := working(net, table)) and (powers := rows.p_mw * rows.scaling).sum() > 0:
            most = label(net, table, powers.idxmax())
            parts.append(f"{powers.sum():.3g} MW of {what} (most at {most})")
    capacity = working(net, "trafo").sn_mva.sum()
    carried = f" on {capacity:.3g} MVA of transformers" if capacity else ""
    return f"It has {' and '.join(parts) or 'no load'}{carried}. Are its powers in MW?"
