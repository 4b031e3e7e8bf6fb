"""What `dmid sunspec` and the driver make of recorded register maps, and of made-up ones."""

import json
from math import sqrt

import pytest
import yaml
from sunspec_rig import made_up, recorded
from support import plan_for, without, write_scenario

from dmid_nodes.commands.sunspec import show_device
from dmid_nodes.plants.grid.emulation import maps
from dmid_nodes.plants.grid.emulation.memory import Memory


@pytest.fixture
def shown(capsys):
    def show(rig, as_json=True):
        show_device(rig.address, rig.unit, as_json=as_json)
        assert rig.writes == []
        text = capsys.readouterr().out
        return json.loads(text) if as_json else text

    return show


# Each value is its register times ten to the power of its scale factor, where 65535 is -1.
BY_HAND = {
    # W 40199 = 368, and 40200 = 1. VAr 40205 = 8, and 40206 = 1.
    # PhVphA 40195 = 2440, and 40198 = 65535. VAMax 40272 = 368, and 40291 = 1.
    "sma_day": {"p_kw": 3.68, "q_kvar": 0.08, "volts": [244.0], "rating_kva": 3.68},
    # W is 32768 and PhVphA is 65535, which stand for "not implemented".
    "sma_night": {"p_kw": None, "q_kvar": None, "volts": None, "rating_kva": 3.68},
    # W 40080 = 9800 and Var 40082 = 200, with factors of 0. VAMax 40256 = 10000, and 40272 = 0.
    # VL1 40117 = 2768, VL2 40140 = 2773 and VL3 40163 = 2776, and 40184 = 65535.
    "emulated_1547": {"p_kw": 9.8, "q_kvar": 0.2, "volts": [276.8, 277.3, 277.6], "rating_kva": 10},
}


@pytest.mark.parametrize("name", BY_HAND)
def test_recorded_maps_read_as_worked_out_by_hand(name, shared_data, serve, shown):
    facts = shown(serve(recorded(shared_data, name)))
    assert {key: facts[key] for key in BY_HAND[name]} == BY_HAND[name]
    assert facts["asleep"] is (name == "sma_night")
    assert "power limit" in facts["controls"]


def test_the_agent_gets_those_values_in_its_own_units(shared_data, serve):
    rig = serve(recorded(shared_data, "sma_day"), unit=126)
    reading = rig.step(rig.driver(volts=230))
    assert reading.inputs == pytest.approx([0.00368, 0.00008])
    assert reading.outputs == pytest.approx([244 / 230])


def test_sma_at_night_is_asleep_and_is_not_written_to(shared_data, serve):
    rig = serve(recorded(shared_data, "sma_night"))
    driver = rig.driver(write=True)
    assert rig.step(driver, 1000, 0) is None
    assert (driver.is_asleep, driver.troubles, rig.writes) == (True, [], [])


def test_kaco_at_night_gives_zero_volts_which_is_no_reading(serve, shown):
    rig = serve(made_up(maker="KACO new energy"))
    maps.show(rig.memory, 0, 0, [0, 0, 0])
    assert (shown(rig)["volts"], shown(rig)["asleep"]) == (None, True)
    driver = rig.driver()
    assert (rig.step(driver), driver.is_asleep) == (None, True)
    maps.show(rig.memory, 500, 0, [230.9] * 3)
    assert rig.step(driver).outputs == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("with_the_header", [False, True])
def test_a_frame_of_zeros_is_no_reading_and_the_next_one_counts(serve, with_the_header):
    rig = serve(made_up())
    driver = rig.driver()
    rig.step(driver)
    addresses = [at for at, (model, _) in rig.memory.names.items() if model == 103]
    rig.registers.update(dict.fromkeys(addresses[0 if with_the_header else 2 :], 0))
    assert rig.step(driver) is None
    assert "only zeros" in driver.failure
    rig.registers.update(rig.found)
    assert rig.step(driver).inputs[0] == pytest.approx(0.008)


def test_a_value_is_read_with_its_scale_factor_of_that_moment(serve):
    rig = serve(made_up())
    driver = rig.driver()

    def rescale(*_):
        rig.memory.set(103, W_SF=(rig.memory.get(103, "W_SF") + 1) % 3, W=8000)

    rig.refuses = rescale
    powers = [rig.step(driver).inputs[0] for _ in range(6)]
    assert powers == pytest.approx([0.008] * 6)


@pytest.mark.parametrize("base", [0, 40000, 50000])
@pytest.mark.parametrize("series", [maps.series_100, maps.series_700])
@pytest.mark.parametrize("phases", [1, 3])
def test_each_series_at_each_base(serve, shown, base, series, phases):
    facts = shown(serve(made_up(series, base=base, phases=phases)))
    assert (facts["rating_kva"], facts["p_kw"]) == (10, 8)
    assert facts["volts"] == [230, 231, 232][:phases]
    assert facts["controls"] == ["power limit", "reactive power"]


def test_floats_and_a_device_with_no_neutral(serve, shown):
    models = maps.series_100(10_000)
    del models[103]
    models[113] = {"W": 1234.5, "VAr": -100.0, "PPVphAB": 400, "PPVphBC": 400, "PPVphCA": 400}
    facts = shown(serve(Memory.of(models)))
    assert (facts["p_kw"], facts["q_kvar"]) == (1.2345, -0.1)
    assert facts["volts"] == pytest.approx([400 / sqrt(3)] * 3)


@pytest.mark.parametrize(("q1", "q4"), [(4400, -4400), (4400, 4400), (-4400, 4400), (4400, None)])
def test_the_signs_of_a_reactive_rating_do_not_matter(serve, shown, q1, q4):
    rig = serve(made_up())
    rig.memory.set(120, VArRtgQ1=q1, VArRtgQ4=q4)
    assert "kvar: [-4.4, 4.4]" in shown(rig, as_json=False)


@pytest.mark.parametrize(
    ("maker", "is_reversed", "sign"),
    [("Carlo Gavazzi", False, -1), ("SolarEdge", False, 1), ("Carlo Gavazzi", True, 1)],
)
def test_a_meters_flow_counts_as_exported(serve, maker, is_reversed, sign):
    rig = serve(Memory.of(maps.meter(maker=maker)))
    maps.show(rig.memory, 5000, 1000, [230] * 3)
    reading = rig.step(rig.driver("meter", {"export_kw": 30}, reversed=is_reversed))
    assert reading.outputs == pytest.approx([sign * 0.005, sign * 0.001])


@pytest.mark.parametrize("series", [maps.series_100, maps.series_700])
def test_a_battery_has_its_charge(serve, shown, series):
    rig = serve(made_up(series, watts=-2000, wh=13_000))
    maps.show_charge(rig.memory, 0.37)
    assert "battery: {kva: 10, kwh: 13" in shown(rig, as_json=False)
    reading = rig.step(rig.driver())
    assert (reading.inputs[0], *reading.reference) == pytest.approx((-0.002, 0.37))


def test_the_printed_entries_make_a_scenario_that_only_reads(serve, shown, shared_data, tmp_path):
    memories = recorded(shared_data, "sma_day"), made_up(wh=13_000), Memory.of(maps.meter())
    maps.show(memories[2], 100, 0, [230] * 3)
    agents = {}
    for memory in memories:
        agents |= yaml.safe_load(shown(serve(memory), as_json=False).partition("true.\n")[2])
    scenario = write_scenario(tmp_path, version=2, plant={"kind": "external"}, agents=agents)
    plan = plan_for(scenario, tmp_path / "out", transport="ros")
    assert [it.kind for it in plan.devices.values()] == ["inverter", "battery", "meter"]
    assert plan.settings.read_only


def test_without_the_extra_the_command_says_how_to_get_it(spawn):
    output = spawn(*without("pymodbus"), "sunspec", "127.0.0.1:1").finish(2)
    assert "pymodbus" in output


@pytest.mark.parametrize("model", [111, 112, 113])
def test_each_float_model_says_when_it_sleeps(serve, shown, model):
    models = maps.series_100(10_000)
    del models[103]
    models[model] = {"W": 0.0, "PhVphA": 230.0, "St": 2}
    assert shown(serve(Memory.of(models)))["asleep"]


def test_a_flow_meter_at_an_inverters_address_is_named(serve):
    rig = serve(made_up())
    rig.step(driver := rig.driver("meter", {"export_kw": 3}))
    assert "has no meter" in driver.troubles[0]


def test_volts_that_are_not_the_devices_nominal_voltage_are_named(serve):
    rig = serve(made_up())
    rig.step(driver := rig.driver(volts=208))
    assert driver.remarks == ["states 231 V as nominal, but 1 pu is 208 V here."]
