"""A pandapower network, and the places on it where agents sit."""

from __future__ import annotations

import json
import logging
import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import combinations, pairwise
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandapower as pp
from pandapower.topology import create_nxgraph, unsupplied_buses

from dmid_nodes.errors import InputError, suggest
from dmid_nodes.files.text import decode_unicode, fold, read_bytes
from dmid_nodes.graph import Graph
from dmid_nodes.plants.grid import ieee37
from dmid_nodes.plants.grid.flow import Drawing
from dmid_nodes.plants.grid.setup import Site

MAX_BYTES = 256 * 2**20
# An inverter with no rating gets this multiple of its panels' power, which leaves room for q.
ASSUMED_RATING = 1.1
Network = Any


def load_network(source: str) -> Network:
    """`source` is `ieee37`, a JSON or Excel file, or a name in `pandapower.networks`."""
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    if source == "ieee37":
        return ieee37.build_network()
    try:
        with warnings.catch_warnings(action="ignore"):
            net = _from_file(Path(source)) if Path(source).suffix else _from_name(source)
    except InputError:
        raise
    except Exception as error:  # pandapower's readers raise errors of every kind.
        raise InputError(f"{source}: pandapower cannot load this network: {error}") from None
    if not isinstance(net, pp.pandapowerNet) or net.bus.empty:
        raise InputError(f"{source}: this is not a pandapower network.")
    return net


def _from_file(path: Path) -> Network:
    data = read_bytes(path, MAX_BYTES)
    if path.suffix.lower() == ".xlsx":
        return pp.from_excel(str(path))
    if path.suffix.lower() != ".json":
        raise InputError(f"{path}: a network file must be pandapower's .json or .xlsx.")
    text = decode_unicode(path, data) or data.decode("cp1252")
    return pp.from_json_string(text, convert=True)


def _from_name(name: str) -> Network:
    from pandapower import networks

    makers = {
        key: maker
        for key, maker in vars(networks).items()
        if getattr(maker, "__module__", "").startswith("pandapower.networks") and callable(maker)
    }
    if name not in makers:
        raise InputError(f"pandapower.networks has no '{name}'. {suggest(name, makers)}")
    return makers[name]()


def find(net: Network, table: str, key: str) -> int:
    """An element's index, from its index or its name."""
    elements = net[table]
    names = {index: fold(str(name)) for index, name in elements["name"].items()}
    named = [index for index, name in names.items() if name == fold(key)]
    if key.isdecimal() and int(key) in elements.index:
        return int(key)
    if len(named) > 1:
        raise InputError(f"{len(named)} of the network's {table} elements are called '{key}'.")
    if not named:
        known = [*map(str, elements["name"].dropna()), *map(str, elements.index)]
        raise InputError(f"The network has no {table} '{key}'. {suggest(key, known)}")
    return int(named[0])


def choose_sites(
    net: Network, buses: Sequence[str], rating_kva: float | None
) -> tuple[list[Site], list[str]]:
    """A site for each working sgen, or for each of `buses`; and notes on what was assumed."""
    live = set(net.bus.index[net.bus.in_service]) - set(unsupplied_buses(net))
    sgens = net.sgen[net.sgen.in_service & net.sgen.bus.isin(live)]
    sgens = sgens.assign(peak=sgens.p_mw * sgens.scaling).query("peak > 0")
    rated = sgens.sn_mva.astype(float) > 0
    sgens["rating"] = sgens.sn_mva.where(rated, ASSUMED_RATING * sgens.peak)

    def site(name: str, own: Any) -> Site:
        peak, rating = float(own.peak.sum()), float(own.rating.sum())
        return Site(name, int(own.bus.iloc[0]), own.index.tolist(), peak, rating)

    sites, notes = [], []
    for key in buses:
        bus = find(net, "bus", key)
        own = sgens[sgens.bus == bus]
        if bus not in live:
            raise InputError(f"Bus '{key}' is out of service, or has no supply.")
        if len(own):
            sites.append(site(f"bus_{bus}", own))
        elif rating_kva:
            rating = rating_kva / 1e3
            sites.append(Site(f"bus_{bus}", bus, [], rating / ASSUMED_RATING, rating))
        else:
            raise InputError(f"Bus '{key}' has no producing sgen. Set rating_kva to add PV there.")
    if not buses:
        names = [name.strip() if isinstance(name, str) else "" for name in sgens["name"]]
        counts = Counter(map(fold, names))
        for index, name in zip(sgens.index, names, strict=True):
            usable = name and counts[fold(name)] == 1
            sites.append(site(name if usable else f"sgen_{index}", sgens.loc[[index]]))
        if idle := len(net.sgen) - len(sgens):
            notes.append(f"{idle} sgens are out of service, cut off or idle, and get no agent.")
    if unrated := sum(not rated[index] for each in sites for index in each.sgens):
        notes.append(f"{unrated} sgens have no sn_mva: taking {ASSUMED_RATING} times their power.")
    return sites, notes


def physical_graph(net: Network, sites: Sequence[Site]) -> Graph:
    """The shortest tree along the feeder, and a way round each agent so that any one may fail."""
    wires = nx.Graph(create_nxgraph(net, multi=False))
    nx.add_star(wires, ["upstream", *net.ext_grid.bus, *net.gen.bus[net.gen.slack]], weight=0.0)

    def length(_from: object, _to: object, edge: dict[str, float]) -> float:
        return edge.get("weight", 0.0) + 1e-3

    reach = [nx.single_source_dijkstra_path_length(wires, s.bus, weight=length) for s in sites]
    apart = nx.Graph()
    for a, b in combinations(range(len(sites)), 2):
        apart.add_edge(a, b, weight=round(reach[a][sites[b].bus], 9))
    tree = nx.minimum_spanning_tree(apart)
    bypasses: list[tuple[int, int]] = []
    for agent in tree:
        around = sorted(tree[agent], key=lambda other: reach[other].get("upstream", 0))
        bypasses += pairwise(around)
    return Graph.of(len(sites), [*tree.edges, *bypasses])


def drawing(net: Network, buses: Sequence[int]) -> Drawing:
    wires = nx.Graph(create_nxgraph(net, multi=False))
    try:
        places = {bus: json.loads(net.bus.geo[bus])["coordinates"][:2] for bus in wires}
    except (TypeError, ValueError, KeyError, AttributeError):
        layout = nx.kamada_kawai_layout if len(wires) <= 300 else nx.spectral_layout
        places = layout(wires, weight=None)
    return Drawing(
        np.array([(places[a], places[b]) for a, b in wires.edges], float).reshape(-1, 2, 2),
        np.array([places[bus] for bus in net.ext_grid.bus if bus in places], float).reshape(-1, 2),
        np.array([places[bus] for bus in buses], float),
    )
