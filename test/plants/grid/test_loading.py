"""Loadings against pandapower's and OpenDSS's own, and what is refused under `protect`."""

import numpy as np
import opendssdirect
import pandapower as pp
import pandapower.networks as pn
import pytest
from support import EXAMPLES, plan_for, simulate, table_of, write_scenario

from dmid_nodes.errors import InputError
from dmid_nodes.plants.grid.pp.village import build_network

MASTER = (EXAMPLES / "opendss" / "master.dss").read_text() + "set controlmode=off\n"


def steady(folder, network, **plant):
    (folder / "flat.csv").write_text("hour,ghi,load\n0,1000,1\n24,1000,1\n")
    if isinstance(network, str):
        (folder / (name := "master.dss")).write_text(network)
    else:
        pp.to_json(network, str(folder / (name := "net.json")))
    plant = {"kind": "grid", "network": name, **plant}
    return write_scenario(folder, version=2, plant=plant, irradiance="flat.csv", load="flat.csv")


def with_everything():
    net = build_network()
    net.line.loc[1, ["parallel", "df"]] = 2, 0.8
    spare = pp.create_line(net, 6, 9, 0.2, "NAYY 4x50 SE", name="spare")
    pp.create_switch(net, 9, spare, "l", closed=False)
    pp.create_line(net, 5, 8, 0.2, "NAYY 4x50 SE", in_service=False)
    ends = pp.create_buses(net, 2, [10, 0.4])
    ratings = {f"sn_{end}_mva": it for end, it in (("hv", 0.4), ("mv", 0.3), ("lv", 0.1))}
    impedances = {
        f"vk{x}_{end}_percent": it for end in ("hv", "mv", "lv") for x, it in (("", 4), ("r", 1))
    }
    pp.create_transformer3w_from_parameters(
        net, 0, *ends, 20, 10, 0.4, **ratings, **impedances, pfe_kw=0, i0_percent=0, name="three"
    )
    pp.create_loads(net, ends, [0.1, 0.08], 0.01)
    return net


def with_bending_loads():
    net = with_everything()
    net.load["const_z_p_percent"] = 50.0
    return net


@pytest.mark.parametrize("build", [with_everything, with_bending_loads])
def test_loadings_and_meters_are_pandapowers(tmp_path, build):
    protect = [{"connection": "grid", "export_kw": 50}, {"line": "mill-farm"}]
    run = simulate(
        steady(tmp_path, build(), protect=protect), tmp_path / "out", control="none", duration=3
    )
    pp.runpp(net := build(), numba=False, trafo_loading="power", tolerance_mva=1e-10)
    lines = net.line[net.line.in_service]
    expected = dict(zip(lines.name, net.res_line.loading_percent[lines.index] / 100, strict=True))
    expected["transformer"] = np.hypot(*net.res_trafo.loc[0, ["p_hv_mw", "q_hv_mvar"]]) / 0.1
    expected["three"] = net.res_trafo3w.loading_percent[0] / 100
    assert {k: it[-1] for k, it in table_of(run, "loading").items()} == pytest.approx(
        expected, abs=1e-6
    )
    flows = {key: it[-1] for key, it in table_of(run, "flows").items()}
    assert flows["meter_grid/p"] == pytest.approx(-net.res_ext_grid.p_mw[0], abs=1e-8)
    assert flows["meter_mill-farm/p"] == pytest.approx(-net.res_line.p_from_mw[4], abs=1e-8)
    assert run["loading_max"] == pytest.approx(max(expected.values()), abs=1e-6)


def test_in_three_phases_a_line_is_loaded_as_its_worst(tmp_path):
    net = pn.ieee_european_lv_asymmetric()
    pp.create_sgens(net, net.asymmetric_load.bus[:2], 0.005, sn_mva=0.006, type="wye")
    run = simulate(steady(tmp_path, net), tmp_path / "out", control="none", duration=1)
    pp.runpp_3ph(net, numba=False)
    worst = net.res_line_3ph.filter(regex="^i_[abc]_ka").max(axis=1) / net.line.max_i_ka
    assert table_of(run, "loading")["other lines"] == pytest.approx([worst.max()], rel=1e-4)


def test_an_overload_is_scored_and_named_though_nothing_protects_it(tmp_path):
    net = build_network()
    net.load.scaling = 0.2
    run = simulate(steady(tmp_path, net, period=60), tmp_path / "out", control="none", duration=30)
    pp.runpp(net, numba=False)
    kva = 1e3 * np.hypot(*net.res_trafo.loc[0, ["p_hv_mw", "q_hv_mvar"]])
    for key in ("overload_kvah", "overload_kvah_uncontrolled"):
        assert run[key] == pytest.approx((kva - 100) / 2, rel=1e-5)
    (warning,) = run["warnings"]
    assert f"transformer ({kva:.0f}%" in warning and "protect" in warning


def in_opendss(powers):
    """With generators of those MW and Mvar in place of the PV, solved."""
    engine = opendssdirect.NewContext()
    engine.Basic.AllowChangeDir(False)
    engine(f"{MASTER}batchedit pvsystem..* enabled=no")
    places = {
        "quarry": "quarry phases=3 kv=12.47",
        "mill": "mill.2.3 phases=1 kv=12.47 conn=delta",
        "farm": "farm.1 phases=1 kv=7.2",
        "orchard": "orchard.2 phases=1 kv=7.2",
    }
    for name, place in places.items():
        kw, kvar = (1e3 * powers[f"{name}/{it}"][-1] for it in "pq")
        engine(f"new generator.{name} bus1={place} kw={kw} kvar={kvar} vminpu=0.5 vmaxpu=1.5")
    engine("set tolerance=1e-10 maxiterations=200\nsolve")
    return engine


def test_loadings_are_those_of_opendss(tmp_path):
    run = simulate(steady(tmp_path, MASTER), tmp_path / "out", control="none", duration=1)
    engine, loadings = in_opendss(table_of(run, "powers")), table_of(run, "loading")
    percents = dict(zip(engine.PDElements.AllNames(), engine.PDElements.AllPctNorm(), strict=True))
    for line in engine.Lines.AllNames():
        assert loadings[line] == pytest.approx([percents[f"Line.{line}"] / 100], rel=2e-3)
    engine.Circuit.SetActiveElement("transformer.regulator")
    assert loadings["regulator"] == pytest.approx(
        [np.hypot(*engine.CktElement.TotalPowers()[:2]) / 8000]
    )


def test_a_line_of_opendss_is_held_on_its_worst_phase(tmp_path):
    protect = [{"line": "Line.mill_village", "amps": 60}]
    scenario = steady(tmp_path, MASTER, protect=protect, period=10)
    free = simulate(scenario, tmp_path / "none", control="none", duration=1)
    run = simulate(scenario, tmp_path / "out", duration=400, v_max=1.1)

    def amps(run):
        engine = in_opendss(table_of(run, "powers"))
        engine.Circuit.SetActiveElement("line.mill_village")
        return sorted(engine.CktElement.CurrentsMagAng()[::2])

    assert amps(free)[-1] > 80
    assert 58.5 < amps(run)[-1] < 60 and amps(run)[0] < 55
    lost = 1e3 * run["study"].curtailed[-1].sum()
    assert lost == pytest.approx(1e3 * run["study"].optimum_at(399).curtailed, rel=0.15)
    assert run["warnings"] == []


def test_a_transformer_with_one_phase_overloaded_is_named(tmp_path):
    small = MASTER + "edit transformer.regulator kvas=[1900 1900]\nedit load.farm kw=1600\n"
    run = simulate(steady(tmp_path, small), tmp_path / "out", control="none", duration=1)
    assert table_of(run, "loading")["regulator"] < 1
    assert any("One phase" in it and "transformer regulator" in it for it in run["warnings"])


def test_a_storage_of_opendss_gets_an_agent_and_does_what_it_was_set_to(tmp_path):
    storage = (
        "new storage.shed bus1=mill kv=12.47 kwrated=50 kva=50 kwhrated=100 %stored=50 kw=20\n"
    )
    scenario = steady(tmp_path, MASTER + storage, batteries="all", period=60)
    run = simulate(scenario, tmp_path / "out", control="none", duration=60)
    assert table_of(run, "powers")["shed/p"] == pytest.approx(0.02)
    assert table_of(run, "energy")["shed/charge"][-1] == pytest.approx(0.5 - 0.2 / 0.9)


CAR = {"bus": "inn", "kw": 11, "kwh": 30, "arrive": "18:00", "leave": "07:00"}


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ({"protect": [{"line": 70}]}, "no line '70'"),
        ({"protect": [{"line": "mill-fram"}]}, "Did you mean 'mill-farm'"),
        ({"protect": [{"transformer": "mill-farm"}]}, "no transformer 'mill-farm'"),
        ({"protect": ["transformer"]}, "Did you mean 'transformers'"),
        ({"protect": [{"connection": 0}]}, "connection grid has no rating"),
        ({"protect": [{"line": 1, "transformer": 0}]}, "names one"),
        ({"protect": [{"line": 1}, {"line": 1, "amps": 9}]}, "line square-school twice"),
        ({"protect": [{"line": 1, "percent": 90, "amps": 9}]}, "percent or amps"),
        ({"protect": [{"line": 1, "percent": 0}]}, "percent must be above 0"),
        ({"protect": [{"line": 1, "export_kw": {"noon": 4}}]}, "time of day like 13:20"),
        ({"protect": [{"line": "all", "percent": 0.8}]}, "percent is like 80"),
        ({"batteries": "all"}, "no storage"),
        ({"batteries": [{"bus": "inn", "kva": 5}]}, "battery at bus inn needs kwh"),
        ({"batteries": [{"bus": "inn", "kva": 5, "kwh": 0}]}, "battery at bus inn needs kwh"),
        ({"batteries": [{"bus": "inn", "kva": 5, "kwh": 9, "charge": 50}]}, "share from 0 to 1"),
        ({"chargers": [CAR | {"bus": "pub"}]}, "no bus 'pub'"),
        ({"chargers": [CAR | {"leave": "18:00"}]}, "two different times"),
        ({"chargers": [CAR | {"floor_kw": 12}]}, "floor_kw must be from 0 to kw"),
    ],
)
def test_what_cannot_be_is_refused_by_name(tmp_path, plant, words):
    scenario = write_scenario(tmp_path, plant={"kind": "grid", "network": "village", **plant})
    with pytest.raises(InputError, match=words):
        plan_for(scenario, tmp_path / "out")


@pytest.mark.parametrize("capacity", [0, np.nan])
def test_a_storage_with_no_capacity_is_refused_by_name(tmp_path, capacity):
    pp.create_storage(net := build_network(), 3, 0, capacity, sn_mva=0.01, name="shed")
    with pytest.raises(InputError, match=r"storage 0 \('shed'\) has no capacity"):
        plan_for(steady(tmp_path, net, batteries="all"), tmp_path / "out")
