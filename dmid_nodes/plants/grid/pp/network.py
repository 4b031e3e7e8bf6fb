"""Opens a pandapower network, and finds its elements."""

from __future__ import annotations

import importlib
import logging
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import pandapower as pp
from pandapower import io_utils

from dmid_nodes.errors import InputError, suggest
from dmid_nodes.files.text import decode_unicode, fold, read_bytes
from dmid_nodes.plants.grid.pp import ieee37, village

MAX_BYTES = 256 * 2**20
# All that pandapower's own objects are saved from.
_NEEDED = (
    r"builtins|numpy|pandas(\.core\.indexes\.[a-z]\w*)?|"
    r"pandapower\.(auxiliary|io_utils|(control|timeseries|protection)(\.[a-zA-Z]\w*)*)"
)

Network = Any


def load_network(source: str) -> Network:
    """`source` is `ieee37`, `village`, a JSON or Excel file, or a name in `pandapower.networks`."""
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            net = _from_file(Path(source)) if Path(source).suffix else deepcopy(_from_name(source))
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
        with _needed_imports_only():
            return pp.from_excel(str(path))
    if path.suffix.lower() != ".json":
        raise InputError(
            f"{path}: a network file must be pandapower's .json or .xlsx, or an OpenDSS script."
        )
    return deepcopy(_from_json(decode_unicode(path, data) or data.decode("cp1252")))


@lru_cache(maxsize=1)
def _from_json(text: str) -> Network:
    """A run opens its network to plan, to check, to simulate and to score."""
    with _needed_imports_only():
        return pp.from_json_string(text, convert=True, ignore_unknown_objects=True)


@contextmanager
def _needed_imports_only() -> Iterator[None]:
    """pandapower imports whatever module a file names, and importing runs its code."""

    def import_module(name: str) -> ModuleType:
        if not re.fullmatch(_NEEDED, name):
            raise ModuleNotFoundError(f"it names the module {name}, which is not imported")
        return importlib.import_module(name)

    before, io_utils.importlib = io_utils.importlib, SimpleNamespace(import_module=import_module)
    try:
        yield
    finally:
        io_utils.importlib = before


@lru_cache(maxsize=2)
def _from_name(name: str) -> Network:
    if name == "ieee37":
        return ieee37.build_network()
    if name == "village":
        return village.build_network()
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


def label(net: Network, table: str, index: Any) -> str:
    name = net[table]["name"].get(index) if "name" in net[table] else None
    return f"{table} {index}" + (f" ('{name}')" if isinstance(name, str) and name else "")


def own_names(rows: Any, otherwise: str) -> list[str]:
    """Each element's name where that is unique, and else like `sgen_3`."""
    names = [name.strip() if isinstance(name, str) else "" for name in rows["name"]]
    counts = Counter(map(fold, names))
    return [
        name if name and counts[fold(name)] == 1 else f"{otherwise}_{index}"
        for index, name in zip(rows.index, names, strict=True)
    ]


def working(net: Network, table: str) -> Any:
    """The table's rows that are in service."""
    rows = net[table]
    return rows[rows.in_service.astype(bool)] if "in_service" in rows else rows
