"""Reads a scenario's batteries, chargers and protected elements."""

from __future__ import annotations

import re
from collections.abc import Mapping

from dmid_nodes.devices.battery import Battery
from dmid_nodes.devices.charger import LEAST_A_PHASE, MOST_ON_ONE_PHASE, Charger, least_power
from dmid_nodes.devices.meter import check_limits
from dmid_nodes.devices.schedule import DAY, values_of
from dmid_nodes.drivers.wiring import number
from dmid_nodes.errors import InputError
from dmid_nodes.files.document import Entry
from dmid_nodes.files.schema import a_choice, a_list, a_number, a_schedule, a_table, a_text, either
from dmid_nodes.files.text import fold
from dmid_nodes.plants.grid.setup import Equipment, Protection, Storage, Visit
from dmid_nodes.scenario.options import read_schedule
from dmid_nodes.settings import parse_time

KINDS = ("transformer", "line", "connection")
CONNECTION_KEYS = {
    "bus": a_text("Where it is connected."),
    "phase": a_text("On OpenDSS, like `A` or `BC`; by default, all that the bus has."),
}
_PLACE = CONNECTION_KEYS | {"name": a_text("The name of its agent.")}
_PROTECTION_KEYS = {
    "transformer": a_text("Its index or name, or `all`."),
    "line": a_text("Its index or name, or `all`."),
    "connection": a_text("An `ext_grid`, or a Vsource such as `source`."),
    "percent": a_schedule("The limit in percent of the rating, in place of `kva` or `amps`."),
    "kva": a_schedule("The limit on apparent power, at the end nearer the source."),
    "amps": a_schedule(
        "The limit on the current in each phase. For a transformer it holds on the side that it "
        "feeds, and needs two windings and three phases."
    ),
    "export_kw": a_schedule("The limit on active power towards the source. It may be 0."),
    "import_kw": a_schedule("The limit on active power away from the source. It may be 0."),
}
_BATTERY_KEYS = _PLACE | {
    "kva": a_number("Its rating."),
    "kwh": a_number("Its capacity."),
    "charge": a_number("Its charge at the start, as a share of `kwh`; by default, its reserve."),
    "reserve": a_number(f"It is never discharged below this share; {Storage.reserve} by default."),
    "room": a_number(
        "The share that it keeps empty for the team's use. By default that is all above its "
        "reserve, where export is limited."
    ),
    "efficiency": a_number(f"For one way; {Storage.efficiency} by default."),
}
_CHARGER_KEYS = _PLACE | {
    "kw": a_number("Its full power."),
    "kwh": a_number("What the car needs every day."),
    "arrive": a_text('When the car comes, like `"18:00"`.'),
    "leave": a_text("When the car leaves."),
    "least_kw": a_number(
        f"It draws at least this, or nothing. The default is 6 A a phase: {LEAST_A_PHASE} up to a "
        f"`kw` of {MOST_ON_ONE_PHASE}, and three times that above. With 0 it is any flexible load."
    ),
    "floor_kw": a_number(
        "It never gets less while it needs energy, even if a limit is passed; 0 by default."
    ),
}
KEYS = {
    "protect": a_list(
        either(
            "",
            a_choice(["transformers", "lines"]),
            a_table("A protected element", _PROTECTION_KEYS),
        ),
        "The elements that get a meter, and whose limits the team holds. A limit may be a daily "
        'schedule, like `{"10:00": 0, "16:00": 60}`.',
    ),
    "batteries": a_list(
        either(
            "", a_choice(["all"]), a_table("An added battery", _BATTERY_KEYS, "bus", "kva", "kwh")
        ),
        "`all` gives an agent to each of the network's own. A mapping adds a new one.",
    ),
    "chargers": a_list(
        a_table("An added charger", _CHARGER_KEYS, "bus", "kw", "kwh", "arrive", "leave"),
        "Chargers to add, each with a car that comes every day.",
    ),
}
_SHARES = ("charge", "reserve", "room", "efficiency")


def phase_letters(text: str) -> str:
    phases = re.sub("[ .-]|n$", "", fold(text)).translate(str.maketrans("123", "abc"))
    if not re.fullmatch("[abc]{0,3}", phases):
        raise InputError("phase is like A, BC or ABC, and connection is wye or delta.")
    return phases


def read_protection(item: Entry) -> Protection:
    if not item.is_mapping:
        return Protection(item.choice(["transformers", "lines"]).removesuffix("s"))
    keys = item.mapping(_PROTECTION_KEYS)
    if len(kinds := [it for it in KINDS if it in keys]) != 1:
        raise item.error("each entry of protect names one transformer, line or connection.")
    limits = {key: read_schedule(it) for key, it in keys.items() if key not in KINDS}
    with item.blamed():
        check_limits(limits)
        if (highest := max(values_of(limits.get("percent", 100)))) <= 1.5:
            raise InputError(f"percent is like 80, and not a share like {highest:g}.")
    key = keys[kinds[0]].text()
    return Protection(kinds[0], "" if fold(key) == "all" else key, limits)


def read_battery(item: Entry) -> Equipment:
    keys = item.mapping(_BATTERY_KEYS)
    what = f"The battery at bus {item.require(keys, 'bus').text()}"
    kva, kwh = (_size(item, keys, what, it) for it in ("kva", "kwh"))
    shares = {key: number(keys[key]) for key in _SHARES if key in keys}
    storage = Storage(kwh, **{"charge": shares.get("reserve", Storage.charge)} | shares)
    with item.blamed():
        if not 0 <= storage.charge <= 1:
            raise InputError(f"charge is a share from 0 to 1, not {storage.charge:g}.")
        Battery(kva, kwh, storage.reserve, storage.room, storage.efficiency)
    return _placed(item, keys, kva, storage)


def read_charger(item: Entry) -> Equipment:
    keys = item.mapping(_CHARGER_KEYS)
    what = f"The charger at bus {item.require(keys, 'bus').text()}"
    kw, kwh = (_size(item, keys, what, it) for it in ("kw", "kwh"))
    least = least_power(kw, number(keys["least_kw"]) if "least_kw" in keys else None)
    floor = number(keys["floor_kw"]) if "floor_kw" in keys else 0.0
    with item.blamed():
        arrive, leave = (
            parse_time(it, item.require(keys, it).text()) for it in ("arrive", "leave")
        )
        if max(arrive, leave) > DAY or arrive % DAY == leave % DAY:
            raise InputError("arrive and leave are two different times of the day.")
        Charger(kw, least, floor)
    return _placed(item, keys, kw, Visit(kwh, arrive % DAY, leave % DAY, least, floor))


def _size(item: Entry, keys: Mapping[str, Entry], what: str, key: str) -> float:
    if key not in keys or number(keys[key]) <= 0:
        raise item.error(f"{what} needs {key} above 0.")
    return number(keys[key])


def _placed(item: Entry, keys: Mapping[str, Entry], kva: float, own: Storage | Visit) -> Equipment:
    bus, phase, name = (keys[it].text() if it in keys else "" for it in _PLACE)
    with item.blamed():
        return Equipment(bus, kva, own, name, phase_letters(phase))
