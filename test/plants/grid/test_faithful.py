"""Every pandapower network gives the voltages of runpp or runpp_3ph, or says why not."""

import json
import sys
from copy import deepcopy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from support import error, plan_for, simulate, swept, write_scenario

from dmid_nodes.errors import InputError
from dmid_nodes.plants.grid import profiles
from dmid_nodes.plants.grid.flow import Situation
from dmid_nodes.plants.grid.pp.feeder import PandapowerFeeder
from dmid_nodes.plants.grid.setup import Addition, GridSettings, Wishes
from dmid_nodes.scenario.prepare import prepare

pytestmark = pytest.mark.filterwarnings("ignore")
WORDS = (
    "kerber",
    "kb_extrem",
    "dickert_lv_network",
    "cigre_network_lv",
    "cigre_network_mv",
    "four_load",
)
NAMED = [
    *(it for it in dir(pn) if it.startswith(("create_", "kb_")) and any(w in it for w in WORDS)),
    "case33bw",
    "create_synthetic_voltage_control_lv_network",
    "example_multivoltage",
    "example_simple",
    "four_loads_with_branches_out",
    "ieee_european_lv_asymmetric",
    "lv_schutterwald",
    "mv_oberrhein",
    "panda_four_load_branch",
    "simple_four_bus_system",
    "simple_mv_open_ring_net",
]
UNLIKE_EACH_OTHER = (
    "case33bw",
    "create_cigre_network_mv",
    "create_kerber_landnetz_kabel_1",
    "example_multivoltage",
    "ieee_european_lv_asymmetric",
    "mv_oberrhein",
)


@pytest.fixture(scope="module")
def village():
    net = pp.create_empty_network()
    pp.create_buses(net, 6, [20, *[0.4] * 5])
    pp.create_ext_grid(net, 0, 1.02, s_sc_max_mva=100, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV")
    zero = {"vk0_percent": 6, "vkr0_percent": 1.4, "mag0_percent": 100, "mag0_rx": 0}
    net.trafo = net.trafo.assign(**zero, si0_hv_partial=0.9, vector_group="Dyn")
    pp.create_lines(net, [1, 2, 3, 1], [2, 3, 4, 5], [0.15, 0.15, 0.15, 0.5], "NAYY 4x150 SE")
    net.line = net.line.assign(r0_ohm_per_km=0.8, x0_ohm_per_km=0.3, c0_nf_per_km=100.0)
    pp.create_loads(net, [2, 3, 4, 5], [0.01, 0.01, 0.01, 0.04], [0.002, 0.002, 0.002, 0.01])
    pp.create_sgens(net, [3, 4], 0.09, sn_mva=0.099)
    return net


@pytest.fixture
def net(village):
    return deepcopy(village)


def scenario_for(folder, net, **plant):
    pp.to_json(net, str(folder / "net.json"))
    return write_scenario(folder, plant={"kind": "grid", "network": "net.json", **plant})


def put(table, **values):
    def change(net):
        net[table] = net[table].assign(**values)

    return change


def option(**values):
    return lambda net: pp.set_user_pf_options(net, **values)


def generator(net):
    pp.create_gen(net, 2, 0.02, 1.03, min_q_mvar=-0.01, max_q_mvar=0.01)


def expected(net, flow, powers, loads):
    """pandapower's own voltages, for its network with the agents' powers."""
    net = deepcopy(net)
    net.sgen = net.sgen.drop([k for site in flow.sites for k in site.replaces])
    pp.create_sgens(net, [site.bus for site in flow.sites], *powers.T)
    net.load.scaling *= loads
    net.asymmetric_load.scaling *= loads
    if flow.points[0].phase:
        pp.runpp_3ph(net, numba=False)
        return [net.res_bus_3ph.at[int(bus), f"vm_{phase}_pu"] for bus, phase in flow.points]
    pp.runpp(net, numba=False, lightsim2grid=False, run_control=bool(len(flow.tap_names)))
    return net.res_bus.vm_pu[[int(it.bus) for it in flow.points]].to_numpy()


def assert_faithful(feeder, wishes, steps=((1, 0, 1), (0.6, -0.2, 0.8))):
    net = deepcopy(feeder.net)
    flow = feeder.flow(feeder.sites(wishes), None)
    peaks = np.array([[site.peak] for site in flow.sites])
    for p, q, loads in steps:
        situation = Situation(np.full(flow.loads, loads))
        assert flow.regulate(peaks * (p, q), situation, None) is not None, flow.diagnosis(situation)
        assert flow.everywhere() == pytest.approx(
            expected(net, flow, peaks * (p, q), loads), abs=1e-6
        )
    return flow, peaks * (p, q), situation


@pytest.mark.parametrize("name", [it if it in UNLIKE_EACH_OTHER else swept(it) for it in NAMED])
def test_the_named_distribution_networks(name):
    feeder = PandapowerFeeder(name)
    buses = dict.fromkeys([*feeder.net.load.bus, *feeder.net.asymmetric_load.bus, *feeder.sources])
    flow, *_ = assert_faithful(feeder, Wishes(pv=[Addition(str(it), 5, 5) for it in buses][:2]))
    assert bool(flow.points[0].phase) == ("asymmetric" in name)


def three_windings(net):
    middle, low = pp.create_buses(net, 2, [20, 10])
    top = pp.create_bus(net, 110)
    pp.create_transformer3w(net, top, middle, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_switch(net, middle, 0, "b")
    net.ext_grid.bus = top


def slack_gen(net):
    net.ext_grid.in_service = False
    pp.create_gen(net, 0, 0, 1.02, slack=True)


CHANGES = {
    "zip loads": [put("load", const_z_p_percent=60.0, const_i_q_percent=40.0)],
    "zip loads off": [put("load", const_z_p_percent=60.0), option(voltage_depend_loads=False)],
    "gen": [generator],
    "gen limits": [generator, option(enforce_q_lims=True)],
    "slack gen": [slack_gen],
    "distributed slack": [generator, put("gen", slack_weight=1.0), option(distributed_slack=True)],
    "shunt": [lambda net: pp.create_shunt(net, 3, 0.02)],
    "storage": [lambda net: pp.create_storage(net, 3, 0.02, 1)],
    "motor": [lambda net: pp.create_motor(net, 3, 0.02, 0.9)],
    "ward": [lambda net: pp.create_ward(net, 3, 0.01, 0.01, 0.01, 0.01)],
    "xward": [lambda net: pp.create_xward(net, 2, 0.01, 0.01, 0.01, 0.01, 0.1, 0.5, 1.02)],
    "impedance": [lambda net: pp.create_impedance(net, 4, 5, 0.5, 0.5, 1)],
    "dcline": [lambda net: pp.create_dcline(net, 2, 5, 0.01, 1, 0, 1.04, 1.0)],
    "svc": [lambda net: pp.create_svc(net, 3, 0.5, -1, 1.04, 120), put("trafo", shift_degree=0.0)],
    "ssc": [lambda net: pp.create_ssc(net, 1, 0, 0.05, 1.02)],
    "trafo3w": [three_windings],
    "open switch": [lambda net: pp.create_switch(net, 5, 3, "l", closed=False)],
    "switch impedance": [lambda net: pp.create_switch(net, 4, 5, "b", z_ohm=0.2)],
    "discrete taps": [lambda net: DiscreteTapControl(net, 0, 0.98, 1.0)],
    "continuous taps": [lambda net: ContinuousTapControl(net, 0, 1.0, tol=1e-8)],
    "pi model": [option(trafo_model="pi")],
    "temperature": [
        put("line", temperature_degree_celsius=80.0, alpha=0.004),
        option(consider_line_temperature=True),
    ],
    "no angles": [option(calculate_voltage_angles=False, init="flat")],
    **{it: [option(algorithm=it)] for it in ("bfsw", "fdxb", "iwamoto_nr")},
    "asymmetric load": [lambda net: pp.create_asymmetric_load(net, 4, 0.03)],
    "asymmetric sgen": [lambda net: pp.create_asymmetric_sgen(net, 4, 0, 0.02, type="delta")],
}


@pytest.mark.parametrize("name", CHANGES)
def test_each_element_and_option_with_its_jacobian(tmp_path, net, name):
    for change in CHANGES[name]:
        change(net)
    pp.to_json(net, str(tmp_path / "net.json"))
    flow, powers, situation = assert_faithful(
        PandapowerFeeder(str(tmp_path / "net.json")), Wishes()
    )
    slopes = [
        (flow.solve(powers + it, situation) - flow.solve(powers - it, situation)) / 2e-3
        for it in 1e-3 * np.eye(4).reshape(4, 2, 2)
    ]
    assert error(flow.sensitivities(powers, situation), np.transpose(slopes)) < 2e-3


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([generator], "reactive limits of gen 0 are not held"),
        ([lambda net: ConstControl(net, "load", "p_mw", 0)], "do not: 0 (ConstControl)"),
        ([*CHANGES["asymmetric load"], *CHANGES["storage"]], "pandapower leaves out: storage"),
        ([*CHANGES["asymmetric load"], put("line", r0_ohm_per_km=np.nan)], "as if balanced"),
        ([*CHANGES["asymmetric load"], put("load", type=None)], "taken as wye"),
    ],
)
def test_what_is_left_out_gets_a_note(tmp_path, net, changes, words):
    for change in changes:
        change(net)
    assert words in " ".join(prepare(plan_for(scenario_for(tmp_path, net), tmp_path / "out")))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (put("line", length_km=[0.1, 0, 0.1, 0.1]), "line 1 has length_km = 0"),
        (put("line", r_ohm_per_km=[0.1, 0.1, np.nan, 0.1]), "line 2 has r_ohm_per_km = nan"),
        (put("trafo", vk_percent=0.0), "trafo 0 has vk_percent = 0"),
        (put("load", bus=[2, 3, 4, 77]), "load 3: there is no bus 77"),
        (put("load", p_mw=[30, 0, 0, 0]), r"30 MW of load \(most at load 0\).* 0.4 MVA"),
        (put("sgen", scaling=0.0), "2 sgens have scaling 0"),
        (put("ext_grid", in_service=False), "no ext_grid"),
    ],
)
def test_a_broken_network_is_refused_before_the_run(tmp_path, net, change, words):
    change(net)
    with pytest.raises(InputError, match=words):
        prepare(plan_for(scenario_for(tmp_path, net), tmp_path / "out"))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("kind", ["Anything", "function"])
def test_a_network_file_imports_no_module_of_its_choice(tmp_path, net, monkeypatch, kind):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "uninvited.py").write_text("Anything = 1")
    scenario, path = scenario_for(tmp_path, net), tmp_path / "net.json"
    content = json.loads(path.read_text())
    content["_object"]["extra"] = {"_module": "uninvited", "_class": kind, "_object": "{}"}
    path.write_text(json.dumps(content))
    if kind == "function":
        with pytest.raises(InputError, match="names the module uninvited"):
            plan_for(scenario, tmp_path / "out")
    else:
        assert len(plan_for(scenario, tmp_path / "out").team.members) == 2
    assert "uninvited" not in sys.modules


def test_wind_does_not_follow_the_sun(tmp_path, net):
    pp.create_sgens(net, [2, 2], 0.01, type=["WP", "wye"], name=["a", "Wind 2"])
    run = simulate(
        scenario_for(tmp_path, net), tmp_path / "out", start="2:00", control="none", duration=1
    )
    assert run["study"].available[0].tolist() == [0, 0, 0.01, 0.01]


@pytest.mark.parametrize("objective", ["paper", "energy"])
def test_a_bus_that_control_makes_worse_is_named_and_a_meter_there_holds_it(
    tmp_path, net, objective
):
    net.load.loc[3, ["p_mw", "q_mvar"]] = 0.085, 0.02
    (tmp_path / "flat.csv").write_text("hour,load\n0,1\n24,1\n")
    common = {"load": tmp_path / "flat.csv", "duration": 120, "objective": objective}
    blind = simulate(scenario_for(tmp_path, net), tmp_path / "blind", **common)
    assert blind["violation_all_buses"] > blind["violation"] + 0.1
    assert "further beyond the limits than no control: 5 (" in blind["warnings"][0]
    scenario = scenario_for(tmp_path, net, measure=[5])
    seeing = simulate(scenario, tmp_path / "seeing", **common)
    assert (
        0.95 <= seeing["study"].extremes[-20:].min() < seeing["study"].extremes[-20:].max() <= 1.05
    )
    hopeless = simulate(scenario, tmp_path / "hopeless", v_min=0.99, **common)
    assert any("The limits cannot all be met" in it for it in hopeless["warnings"])


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("Year,Month,Day,Hour,Minute,GHI\n2020,6,21,12,30,980\n2020,6,21,13,30,1000", ""),
        ("Hour,Minute,Temperature,GHI\n12,30,25,980\n13,30,25,1000", ""),
        ("Date,Time,DNI,GHI\n2020-06-21,12:30,5,980\n2020-06-21,13:30,5,1000", ""),
        ("time,DNI\n12:30,980\n13:30,1000", "'DNI' is read as W/m2"),
        ("time,a,b\n12:30,980,1\n13:30,1000,1", "taking the column 'a', and not b"),
    ],
)
def test_a_profiles_column_is_clear_or_else_named(tmp_path, text, doubt):
    (tmp_path / "sun.csv").write_text(text)
    profile = profiles.irradiance(GridSettings(irradiance=str(tmp_path / "sun.csv")))
    assert profile.at(13 * 3600) == 990
    assert [doubt in it for it in profile.doubts] == [True] * bool(doubt)


def test_a_profile_in_other_units_gets_a_warning(tmp_path):
    (tmp_path / "sun.csv").write_text("hour,ghi\n12,0.9\n14,1")
    notes = prepare(plan_for("ieee37", tmp_path / "out", irradiance=tmp_path / "sun.csv"))
    assert "peaks at 1, but is read as W/m2" in notes[0]
