"""A made-up village behind one small transformer: too much PV at noon, too many cars at dusk."""

from __future__ import annotations

import json

import pandapower as pp

from dmid_nodes.plants.grid.setup import Equipment, Protection, Storage, Visit, Wishes

HOURLY_LOAD = (
    0.32, 0.26, 0.23, 0.22, 0.22, 0.25, 0.36, 0.48, 0.46, 0.40, 0.38, 0.42,
    0.46, 0.42, 0.38, 0.40, 0.52, 0.76, 0.96, 1.00, 0.90, 0.74, 0.58, 0.42,
)  # fmt: skip
"""Shares of the evening's peak, from midnight."""
# A transformer of 100 kVA from 20 kV, and an aluminium cable of 4 x 150 mm2.
TRANSFORMER = {
    "sn_mva": 0.1,
    "vk_percent": 4.0,
    "vkr_percent": 1.4,
    "pfe_kw": 0.2,
    "i0_percent": 0.3,
}
CABLE = "NAYY 4x150 SE"
REACTIVE_SHARE = 0.25
# bus: (the bus that feeds it, metres, kW at the evening's peak, kVA of PV, x, y)
BUSES = {
    "square": ("station", 60, 13, 0, 1, 0),
    "school": ("square", 110, 7, 40, 2, 0),
    "church": ("school", 110, 11, 0, 3, 0),
    "mill": ("church", 120, 8, 25, 4, 0),
    "farm": ("mill", 170, 7, 45, 5, 0),
    "inn": ("square", 120, 13, 0, 1.5, 1),
    "orchard": ("inn", 140, 10, 20, 2.5, 1),
    "dairy": ("orchard", 160, 6, 35, 3.5, 1),
}
# bus, kWh, and the hours at which the car arrives and leaves. Each charger has 11 kW.
CARS = (
    ("square", 24, 17.5, 7),
    ("church", 36, 18, 6),
    ("mill", 30, 18, 7.5),
    ("farm", 42, 18.5, 6.5),
    ("inn", 20, 17, 22),
    ("orchard", 28, 19, 7),
)
WISHES = Wishes(
    protect=[Protection("transformer")],
    batteries=[Equipment(bus, 25, Storage(60), f"battery_{bus}") for bus in ("school", "dairy")],
    chargers=[
        Equipment(bus, 11, Visit(kwh, 3600 * arrive, 3600 * leave, 4.14), f"car_{bus}")
        for bus, kwh, arrive, leave in CARS
    ],
)


def build_network() -> pp.pandapowerNet:
    net = pp.create_empty_network("village")
    names = ["grid", "station", *BUSES]
    pp.create_buses(net, len(names), [20, *[0.4] * (len(names) - 1)], name=names)
    parents, metres, kw, kva, *places = zip(*BUSES.values(), strict=True)
    points = [(-0.5, 0), (0.2, 0), *zip(*places, strict=True)]
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": point}) for point in points]
    pp.create_ext_grid(net, 0, vm_pu=1.02, name="grid")
    pp.create_transformer_from_parameters(
        net, 0, 1, vn_hv_kv=20, vn_lv_kv=0.4, name="transformer", **TRANSFORMER
    )
    buses = range(2, len(names))
    pp.create_lines(
        net,
        list(map(names.index, parents)),
        list(buses),
        [it / 1e3 for it in metres],
        CABLE,
        name=[f"{parent}-{bus}" for parent, bus in zip(parents, BUSES, strict=True)],
    )
    loads = [it / 1e3 for it in kw]
    pp.create_loads(
        net, list(buses), loads, [REACTIVE_SHARE * it for it in loads], name=list(BUSES)
    )
    for bus, rating in zip(buses, kva, strict=True):
        if rating:
            pp.create_sgen(net, bus, rating / 1e3, sn_mva=rating / 1e3, name=f"pv_{names[bus]}")
    return net
