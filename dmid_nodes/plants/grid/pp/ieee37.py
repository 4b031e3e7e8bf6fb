"""The IEEE 37-node test feeder, balanced.

The figures are from W. H. Kersting, "Radial distribution test feeders" (2001), as kept in the
OpenDSS test cases. docs/study.md says how the feeder was balanced and where the PV comes from.
"""

from __future__ import annotations

import json
from math import pi

import pandapower as pp

SLACK = 799
KILOVOLTS = 4.8
HERTZ = 60.0
STUDY_SLACK_PU = 1.02
# What the synthetic load profile swings around, as a share of the published peak loads.
MIDDAY_LOAD = 0.45
# Panel power at 1000 W/m2 over the inverter's rating.
DC_TO_AC = 1.15
KM_PER_MILE = 1.609344
FEET_PER_MILE = 5280

# Positive-sequence R and X in ohm, and charging in microsiemens, per mile. Each is written as
# the mean of the published matrix's diagonal, less the mean of the rest.
CABLES = {
    721: ((0.8498 - 0.1683) / 3, (0.5846 + 0.1153) / 3, 159.7881),
    722: ((1.3990 - 0.4492) / 3, (0.8624 + 0.1259) / 3, 127.8276),
    723: ((3.8894 - 1.4327) / 3, (1.9752 - 0.5743) / 3, 74.8387),
    724: ((6.2972 - 1.5334) / 3, (2.2914 - 0.7599) / 3, 60.2469),
}

# bus: (the bus that feeds it, feet, cable, load kW, load kvar, PV kVA, x, y)
BUSES = {
    701: (799, 1850, 721, 630, 315, 0, 0.00, -1.85),
    702: (701, 960, 722, 0, 0, 0, 0.00, -2.81),
    703: (702, 1320, 722, 0, 0, 200, 0.00, -4.13),
    704: (713, 520, 723, 0, 0, 0, 0.88, -2.81),
    705: (702, 400, 724, 0, 0, 200, -0.40, -2.81),
    706: (720, 600, 723, 0, 0, 0, 1.68, -3.41),
    707: (720, 920, 724, 0, 0, 0, 1.68, -1.89),
    708: (709, 320, 723, 0, 0, 0, -0.32, -4.93),
    709: (730, 200, 723, 0, 0, 200, 0.00, -4.93),
    710: (734, 520, 724, 0, 0, 350, -0.84, -5.81),
    711: (738, 400, 723, 0, 0, 200, 0.48, -6.45),
    712: (705, 240, 724, 85, 40, 0, -0.40, -2.57),
    713: (702, 360, 723, 85, 40, 200, 0.36, -2.81),
    714: (704, 80, 724, 38, 18, 0, 0.88, -2.89),
    718: (714, 520, 724, 85, 40, 300, 0.88, -3.41),
    720: (704, 800, 723, 85, 40, 0, 1.68, -2.81),
    722: (707, 120, 724, 161, 80, 0, 1.56, -1.89),
    724: (707, 760, 724, 42, 21, 200, 1.68, -1.13),
    725: (706, 280, 724, 42, 21, 0, 1.68, -3.69),
    727: (703, 240, 724, 42, 21, 0, -0.24, -4.13),
    728: (744, 200, 724, 126, 63, 0, -0.52, -4.33),
    729: (744, 280, 724, 42, 21, 200, -0.80, -4.13),
    730: (703, 600, 723, 85, 40, 200, 0.00, -4.73),
    731: (709, 600, 723, 85, 40, 0, 0.60, -4.93),
    732: (708, 320, 724, 42, 21, 200, -0.64, -4.93),
    733: (708, 320, 723, 85, 40, 0, -0.32, -5.25),
    734: (733, 560, 723, 42, 21, 200, -0.32, -5.81),
    735: (710, 200, 724, 85, 40, 200, -0.84, -6.01),
    736: (710, 1280, 724, 42, 21, 200, -0.84, -4.53),
    737: (734, 640, 723, 140, 70, 200, -0.32, -6.45),
    738: (737, 400, 723, 126, 62, 200, 0.08, -6.45),
    740: (711, 200, 724, 85, 40, 350, 0.48, -6.25),
    741: (711, 400, 723, 42, 21, 200, 0.88, -6.45),
    742: (705, 320, 724, 93, 44, 0, -0.72, -2.81),
    744: (727, 280, 723, 42, 21, 0, -0.52, -4.13),
}


def build_network(slack_pu: float = STUDY_SLACK_PU) -> pp.pandapowerNet:
    """Buses are indexed by their numbers, and lines are named like `702-703`."""
    net = pp.create_empty_network("IEEE 37", f_hz=HERTZ)
    numbers = [SLACK, *BUSES]
    parents, feet, cables, kw, kvar, kva, x, y = zip(*BUSES.values(), strict=True)
    pp.create_buses(net, len(numbers), KILOVOLTS, index=numbers, name=[f"{n}" for n in numbers])
    # Turned on its side, the feeder fits a page.
    points = [(0, 0), *zip((-each for each in y), x, strict=True)]
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": point}) for point in points]
    pp.create_ext_grid(net, SLACK, vm_pu=slack_pu)

    resistance, reactance, charging = zip(*(CABLES[cable] for cable in cables), strict=True)
    pp.create_lines_from_parameters(
        net,
        parents,
        list(BUSES),
        length_km=[each / FEET_PER_MILE * KM_PER_MILE for each in feet],
        r_ohm_per_km=[each / KM_PER_MILE for each in resistance],
        x_ohm_per_km=[each / KM_PER_MILE for each in reactance],
        c_nf_per_km=[1e3 * each / (2 * pi * HERTZ) / KM_PER_MILE for each in charging],
        max_i_ka=1.0,
        name=[f"{parent}-{bus}" for parent, bus in zip(parents, BUSES, strict=True)],
    )
    pp.create_loads(net, list(BUSES), [p / 1e3 for p in kw], [q / 1e3 for q in kvar])

    ratings = {bus: rating / 1e3 for bus, rating in zip(BUSES, kva, strict=True) if rating}
    pp.create_sgens(
        net,
        list(ratings),
        p_mw=[DC_TO_AC * rating for rating in ratings.values()],
        sn_mva=list(ratings.values()),
        name=[f"bus_{bus}" for bus in ratings],
    )
    return net
