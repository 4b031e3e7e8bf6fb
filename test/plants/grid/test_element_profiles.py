import numpy as np
import pandapower as pp
import pytest
from support import EXAMPLES, simulate, table_of, write_scenario

from dmid_nodes.errors import InputError

COLUMNS = {
    "load/0/p_mw": (0.01, 0.03),
    "load/shop/p_mw": (0.02, 0.0),
    "load/0/q_mvar": (0.004, 0.0),
    "load/1/q_mvar": (0.0, -0.002),
    "sgen/0/p_mw": (0.0, 0.04),
    "sgen/1/p_mw": (0.0, 0.02),
    "sgen/2/p_mw": (0.01, 0.0),
    "storage/0/p_mw": (0.0, 0.008),
}


def network():
    """Saved at night, with no sun."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1, 2], [1, 2, 3], 0.1, "NAYY 4x150 SE")
    pp.create_loads(net, [1, 2], 0.01, 0.005, name=["house", "shop"], scaling=[1, 0.5])
    pp.create_sgens(net, [1, 2, 3], 0, sn_mva=0.05, scaling=[1, 0.5, 1])
    pp.create_storage(net, 3, 0, 1, sn_mva=0.01, soc_percent=50)
    return net


def run_with(folder, columns, times=("00:00", "12:00"), plant=(), **arguments):
    pp.to_json(network(), str(folder / "net.json"))
    rows = [["time", *columns], *zip(times, *columns.values(), strict=True)]
    (folder / "day.csv").write_text("".join(",".join(map(str, it)) + "\n" for it in rows))
    plant = {
        "kind": "grid",
        "network": "net.json",
        "profiles": "day.csv",
        "period": 3600,
        **dict(plant),
    }
    own = {"control": "none", "start": "00:00", "duration": 4} | arguments
    return simulate(write_scenario(folder, plant=plant), folder / "out", **own)


@pytest.mark.parametrize("plant", [{}, {"buses": [1, 2]}, {"batteries": "all"}])
def test_each_element_follows_its_column_with_an_agent_or_without(tmp_path, plant):
    run = run_with(tmp_path, COLUMNS, plant=plant)
    net = network()
    for name, (first, last) in COLUMNS.items():
        table, key, quantity = name.split("/")
        net[table].loc[1 if key == "shop" else int(key), quantity] = 0.75 * first + 0.25 * last
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    loadings = [it[-1] for it in table_of(run, "loading").values()]
    assert loadings == pytest.approx(net.res_line.loading_percent / 100, abs=1e-7)


def test_a_whole_day_repeats_and_a_load_with_no_q_keeps_its_power_factor(tmp_path):
    columns = {key: it for key, it in COLUMNS.items() if "q_" not in key}
    run = run_with(tmp_path, columns, start="18:00", duration=13)
    assert table_of(run, "powers")["sgen_0/p_available"][::6] == pytest.approx([0.02, 0, 0.02])
    drawn = run["study"].grid.situation(6).followed[:2]
    assert drawn == pytest.approx([0.01 + 0.005j, 0.02 + 0.01j])


def test_a_fill_value_is_a_gap_and_is_named(tmp_path):
    columns = {key: np.linspace(*it, 9) for key, it in COLUMNS.items()}
    columns["sgen/0/p_mw"][2] = -9999
    run = run_with(tmp_path, columns, [f"0{it}:00" for it in range(9)])
    assert table_of(run, "powers")["sgen_0/p_available"][2] == pytest.approx(0.01)
    assert any("sgen/0/p_mw" in it and "-9999" in it for it in run["warnings"])


def test_a_profile_with_no_generator_says_that_the_sun_is_made_up(tmp_path):
    columns = {key: it for key, it in COLUMNS.items() if "sgen" not in key}
    run = run_with(tmp_path, columns, plant={"buses": [1, 2], "rating_kva": 10})
    assert "no column for any sgen, so the irradiance is synthetic" in run["warnings"][0]


def without(name):
    return {key: it for key, it in COLUMNS.items() if key != name}


@pytest.mark.parametrize(
    ("columns", "arguments", "words"),
    [
        (without("sgen/1/p_mw"), {}, "lacks the column sgen/1/p_mw"),
        (without("load/1/q_mvar"), {}, "lacks the column load/1/q_mvar"),
        (without("load/0/p_mw"), {}, "lacks the column load/0/p_mw"),
        (COLUMNS | {"sgen/1/p_mw": (0, 20)}, {}, "'sgen/1/p_mw' peaks at 20.*in kW"),
        (COLUMNS | {"load/0/p_mw": (10, 30)}, {}, "'load/0/p_mw' peaks at 30.*in kW"),
        (without("sgen/1/p_mw") | {"sgen/1/p_kw": (0, 20)}, {}, "'sgen/1/p_kw' must be in MW"),
        (COLUMNS | {"sgen/1/p_mw": (0, -0.02)}, {}, "'sgen/1/p_mw' is negative"),
        (COLUMNS | {"load/7/p_mw": (0, 0)}, {}, "no load '7'"),
        (COLUMNS | {"load/house/p_mw": (0, 0)}, {}, "are the same element"),
        (COLUMNS | {"sgen/1/p_mw": ("", "")}, {}, "'sgen/1/p_mw': the whole column is empty"),
        ({"ghi": (0, 900)}, {}, "no column is named like"),
        (COLUMNS, {"irradiance": "cloudy"}, "irradiance would do nothing"),
        (COLUMNS, {"times": ("00:00", "01:00")}, "covers 00:00:00 to 02:00:00"),
    ],
)
def test_a_profile_that_would_mislead_is_refused_by_name(tmp_path, columns, arguments, words):
    with pytest.raises(InputError, match=words):
        run_with(tmp_path, columns, **arguments)


def test_on_opendss_loads_and_pv_go_by_their_names(tmp_path):
    loads = ("mill", "village_a", "village_b", "village_c", "farm")
    columns = {f"load/{it}/p_mw": (0, 0) for it in loads} | {"load/farm/p_mw": (0.1, 0.1)}
    columns |= {f"PVSystem/{it}/p_mw": (0, 0) for it in ("quarry", "mill", "orchard")}
    columns["pvsystem/Farm/p_mw"] = 0.3, 0.3
    plant = {"network": str(EXAMPLES / "opendss/master.dss"), "protect": [{"line": "village_farm"}]}
    run = run_with(tmp_path, columns, plant=plant)
    assert table_of(run, "flows")["meter_village_farm/pa"] == pytest.approx(0.2, rel=0.03)
