"""Reads where a scenario wants agents on its feeder."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from dmid_nodes.errors import InputError
from dmid_nodes.files.document import Entry
from dmid_nodes.files.numbers import read_numbers
from dmid_nodes.files.schema import a_choice, a_list, a_number, a_table, a_text, either
from dmid_nodes.files.table import read_table
from dmid_nodes.files.text import fold
from dmid_nodes.plants.grid.equipment import (
    CONNECTION_KEYS,
    phase_letters,
    read_battery,
    read_charger,
    read_protection,
)
from dmid_nodes.plants.grid.equipment import KEYS as EQUIPMENT_KEYS
from dmid_nodes.plants.grid.setup import Addition, Wishes

_PV_KEYS = CONNECTION_KEYS | {
    "kva": a_number("The inverter's rating."),
    "kw": a_number("The panels' power at 1000 W/m2, if it differs from `kva`."),
    "connection": a_choice(["wye", "delta"], "On OpenDSS."),
}
KEYS = {
    "buses": a_list(a_text(), "Gives agents to the PV at these buses alone. The rest stays fixed."),
    "rating_kva": a_number("Adds PV of this rating at each of `buses` that has none."),
    "pv": a_list(
        either("", a_table("Added PV", _PV_KEYS, "bus", "kva"), a_text()),
        "PV to add. It may also be a file with a column for each key.",
    ),
    "measure": a_list(a_text(), "Buses that get a meter, so that their voltages are held too."),
    **EQUIPMENT_KEYS,
}


def read_wishes(keys: Mapping[str, Entry]) -> Wishes:
    buses, measure = (
        [it.text() for it in keys[k].items()] if k in keys else [] for k in ("buses", "measure")
    )
    if (rating := keys.get("rating_kva")) and not buses:
        raise rating.error("rating_kva needs the buses at which to add PV.")
    pv = []
    for item in keys["pv"].items() if "pv" in keys else ():
        with item.blamed():
            pv += [_listed(item)] if item.is_mapping else _from_file(Path(item.file()))
    listed = {key: keys[key].items() if key in keys else [] for key in KEYS}
    words = [it.choice(["all"]) for it in listed["batteries"] if not it.is_mapping]
    return Wishes(
        buses,
        rating.positive() if rating else None,
        pv,
        measure,
        list(map(read_protection, listed["protect"])),
        [read_battery(it) for it in listed["batteries"] if it.is_mapping],
        bool(words),
        list(map(read_charger, listed["chargers"])),
        list(keys),
    )


def _listed(item: Entry) -> Addition:
    keys = item.mapping(_PV_KEYS)
    kva, texts = item.require(keys, "kva").positive(), {key: it.text() for key, it in keys.items()}
    item.require(keys, "bus")
    return _addition(texts, kva, keys["kw"].positive() if "kw" in keys else kva)


def _from_file(path: Path) -> list[Addition]:
    def is_optional(name: str) -> bool:
        return fold(name) in _PV_KEYS

    # A first row that lacks its rating must not pass for a row of units.
    table = read_table(path, ["bus", "kva"], is_optional, trimmed=False)
    names = {fold(name): name for name in table.columns}
    (kva,), (kw,) = (read_numbers(table, [names.get(key, "kva")]) for key in ("kva", "kw"))
    additions = []
    for row, line in enumerate(table.lines):
        texts = {key: table.columns[names[key]][row].strip() for key in _PV_KEYS if key in names}
        try:
            additions.append(_addition(texts, float(kva[row]), float(kw[row])))
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    return additions


def _addition(texts: Mapping[str, str], kva: float, kw: float) -> Addition:
    phases, connection = phase_letters(texts.get("phase", "")), fold(texts.get("connection", ""))
    if connection not in ("", "wye", "delta"):
        raise InputError("phase is like A, BC or ABC, and connection is wye or delta.")
    if not (kva > 0 and kw > 0):
        raise InputError("kva and kw must be above 0.")
    return Addition(texts["bus"], kva, kw, phases, connection)
