import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from support import DMID, EXAMPLES, plan_for, simulate, summary_of, swept, write_scenario

from dmid_nodes.errors import InputError


def medium_voltage():
    net = pn.create_cigre_network_mv(with_der="pv_wind")
    net.sgen.p_mw *= np.where(net.sgen.p_mw < 1, 40, 1)
    net.sgen.sn_mva = np.nan
    net.load.scaling = 0.3
    return net


def low_voltage():
    net = pn.create_kerber_landnetz_kabel_1()
    pp.create_sgens(net, net.load.bus, p_mw=0.02, scaling=2.5, sn_mva=0.055)
    net.load.scaling = 0.3
    net.ext_grid.vm_pu = 1.02
    return net


def meshed():
    net = pn.case33bw()
    net.line.in_service = True
    pp.create_sgens(net, [9, 13, 17, 17, 24, 29, 32], p_mw=2.2, name="PV")
    return net


def scenario_for(folder, net, suffix="json", **plant):
    (pp.to_json if suffix == "json" else pp.to_excel)(net, str(folder / f"net.{suffix}"))
    return write_scenario(folder, plant={"kind": "grid", "network": f"net.{suffix}", **plant})


@pytest.mark.parametrize(
    ("network", "controls"),
    [
        swept(medium_voltage, ["offline"]),
        swept(low_voltage, ["offline"]),
        (meshed, ["offline", "known"]),
    ],
)
def test_regulates_without_tuning(tmp_path, network, controls):
    scenario = scenario_for(tmp_path, network())
    free = simulate(scenario, tmp_path / "none", control="none", duration=300)
    assert free["v_max"] > 1.06
    for control in controls:
        run = simulate(scenario, tmp_path / control, control=control, duration=300)
        assert run["violation"] < 0.1 * free["violation"]
        assert run["study"].voltages[-50:].max() < 1.051
        assert np.ptp(run["study"].voltages[-50:].max(axis=1)) < 1e-4


def test_the_example_adds_pv_to_a_named_network(tmp_path):
    run = simulate(EXAMPLES / "feeder" / "scenario.yaml", tmp_path, duration=100)
    assert run["converged"]
    assert run["v_max"] > 1.06
    assert run["study"].voltages[-1].max() < 1.052


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_awkward_elements(tmp_path, suffix):
    net = pn.create_cigre_network_mv(with_der="pv_wind")
    fused, dead, cut = pp.create_buses(net, 3, 20.0)
    pp.create_switch(net, 5, fused, "b")
    pp.create_switch(net, 5, cut, "b", closed=False)
    net.bus.loc[dead, "in_service"] = False
    pp.create_sgens(
        net, [fused, dead, cut, 0], p_mw=0.2, scaling=0.5, name=["fused", "x", "y", "slack"]
    )
    net.sgen.loc[0, "in_service"] = False

    run = simulate(scenario_for(tmp_path, net, suffix), tmp_path / "out", duration=2)
    sites = {site.name: site for site in run["plan"].plant.sites}
    assert list(sites) == [*net.sgen.name[1:9], "fused", "slack"]
    assert (sites["fused"].peak, sites["fused"].rating) == pytest.approx((0.1, 0.11))
    assert run["converged"], run["message"]


def test_listed_buses_gather_their_sgens(tmp_path):
    plan = plan_for(scenario_for(tmp_path, meshed(), buses=[17, 32]), tmp_path / "out")
    assert [site.peak for site in plan.plant.sites] == pytest.approx([4.4, 2.2])
    with pytest.raises(InputError, match="line 3: Bus '5' has no producing sgen"):
        plan_for(scenario_for(tmp_path, meshed(), buses=[17, 5]), tmp_path / "out")


@pytest.mark.parametrize("network", ["case34bw", "net.json"])
def test_a_network_that_cannot_be_loaded_is_refused(tmp_path, network):
    (tmp_path / "net.json").write_text('{"a": 1}')
    scenario = write_scenario(tmp_path, plant={"kind": "grid", "network": network})
    with pytest.raises(InputError, match=network):
        plan_for(scenario, tmp_path / "out")


def test_a_failed_power_flow_names_its_step_and_keeps_the_results(spawn, tmp_path):
    (tmp_path / "load.csv").write_text(
        "time,load\n13:00:00,1\n13:00:09,1\n13:00:10,900\n14:00,900\n"
    )
    words = "control:=known", "load:=load.csv", "out:=out"
    assert "at time step 10" in spawn(*DMID, "run", "ieee37", *words).finish(1)
    assert len((tmp_path / "out" / "voltages.csv").read_text().splitlines()) == 1 + 10
    assert "time step 10" in summary_of(tmp_path / "out")["failure"]
