"""A limit that an owner or an operator has set is never exceeded, and never erased."""

import numpy as np
import pytest
from sunspec_rig import PERIOD, die, made_up, recorded

from dmid_nodes.drivers.sunspec.writer import TIMER
from dmid_nodes.plants.grid.emulation import maps
from dmid_nodes.plants.grid.emulation.memory import Memory

SERIES = pytest.mark.parametrize("series", [maps.series_100, maps.series_700])


def cap(series, percent):
    if series is maps.series_100:
        return 123, {"WMaxLimPct": percent, "WMaxLim_Ena": 1}
    return 704, {"WMaxLimPct": percent, "WMaxLimPctEna": 1}


def capped(series):
    memory, (model, values) = made_up(series, watts=6000), cap(series, 60)
    memory.set(model, **values)
    return memory


def assert_it_outlasts_the_run(rig, driver, share):
    for _ in range(2 * TIMER // PERIOD):
        rig.step(driver, 9000, 0)
        assert rig.firmware.limit == pytest.approx(share)
    driver.close(rig.now)
    rig.firmware.advance(rig.now + 2 * TIMER)
    assert rig.firmware.limit == pytest.approx(share)


@SERIES
def test_an_owners_cap_is_never_exceeded_and_outlasts_everything(serve, series):
    rig, limits = serve(capped(series)), []
    rig.on_write = lambda it: (rig.firmware.on_write(it), limits.append(rig.firmware.limit))
    driver = rig.driver(write=True)
    for watts in (9000, 3000, 10_000, 2000):
        rig.step(driver, watts, 0)
    assert "limit of 60%" in driver.remarks[0]
    driver.command(np.zeros(0), rig.now)
    assert rig.changed == set()
    rig.step(driver, 2000, 0)
    die(driver)
    rig.firmware.advance(rig.now + 2 * TIMER)
    assert all(it is not None and it <= 0.6 for it in [*limits, rig.firmware.limit])
    assert_it_outlasts_the_run(rig, rig.driver(write=True), 0.6)
    assert rig.changed == set()


@SERIES
@pytest.mark.parametrize("earlier", [[7000], [6050, 7000, 8000]], ids=["new", "like a recent one"])
def test_a_cap_that_an_operator_sets_meanwhile_holds_too(serve, series, earlier):
    rig = serve(made_up(series)).with_timers()
    driver = rig.driver(write=True)
    for watts in earlier:
        rig.step(driver, watts, 0)
    model, values = cap(series, 60)
    rig.others_write(model, **values)
    assert_it_outlasts_the_run(rig, driver, 0.6)


def test_so_does_one_whose_value_stood_disabled_at_the_start(serve):
    memory = made_up()
    memory.set(123, WMaxLimPct=60)
    rig = serve(memory).with_timers()
    rig.step(driver := rig.driver(write=True), 8000, 0)
    rig.others_write(123, WMaxLimPct=60)
    assert_it_outlasts_the_run(rig, driver, 0.6)


def test_so_does_one_that_is_set_at_night(serve):
    rig = serve(made_up()).with_timers()
    rig.step(driver := rig.driver(write=True), 5000, 0)
    rig.memory.set(103, St=2, W=0)
    for k in range(80):
        rig.step(driver)
        if k == 10:
            rig.others_write(123, WMaxLimPct=60, WMaxLim_Ena=1)
    rig.memory.set(103, St=4, W=6000)
    assert_it_outlasts_the_run(rig, driver, 0.6)


def test_smas_zero_is_a_cap_only_while_it_gives_no_power(serve, shared_data):
    rig = serve(recorded(shared_data, "sma_day"))
    rig.step(driver := rig.driver(write=True), 3000, 0)
    rig.memory.set(123, WMaxLimPct=0)
    for watts, limit in ((0, 0), (0, 0), (3000, 0.815)):
        rig.memory.set(101, W=watts)
        rig.step(driver, 3000, 0)
        assert rig.firmware.limit == pytest.approx(limit, abs=0.005)


def test_a_cap_in_model_123_counts_beside_model_704(serve):
    models = maps.series_700(10_000)
    models[123] = maps.series_100(10_000)[123] | cap(maps.series_100, 60)[1]
    rig = serve(Memory.of(models))
    maps.show(rig.memory, 6000, 0, [230.0] * 3)
    rig.step(driver := rig.driver(write=True), 9000, 0)
    assert "limit of 60%" in driver.remarks[0]
    assert (rig.memory.get(123, "WMaxLimPct"), rig.memory.get(704, "WMaxLimPctEna")) == (60, 0)


@SERIES
def test_its_own_limit_is_no_cap_after_the_device_has_switched_that_off(serve, series):
    rig, (model, values) = serve(made_up(series)), cap(series, 0)
    rig.step(driver := rig.driver(write=True), 0, 0)
    rig.memory.set(model, **{list(values)[1]: 0})
    for watts in (0, 0, 5000):
        rig.step(driver, watts, 0)
    assert (rig.firmware.limit, driver.remarks) == (pytest.approx(0.5, abs=0.005), [])
    driver.close(rig.now)
    assert rig.changed == set()


def test_a_cap_that_is_lifted_meanwhile_is_kept_with_a_warning(serve):
    rig = serve(capped(maps.series_100))
    rig.step(driver := rig.driver(write=True), 9000, 0)
    rig.others_write(123, WMaxLim_Ena=0)
    assert_it_outlasts_the_run(rig, driver, 0.6)
    assert any("first limit of 60% lifted" in it for it in driver.remarks)


@SERIES
def test_a_cap_on_a_battery_bounds_its_discharge(serve, series):
    memory, (model, values) = made_up(series, watts=0, wh=13_000), cap(series, 5)
    memory.set(model, **values)
    rig = serve(memory)
    driver = rig.driver(write=True)
    for wanted, given in ((4000, 500), (-4000, -4000)):
        rig.step(driver, wanted, 0)
        assert rig.firmware.battery_watts == pytest.approx(given, abs=10)
    assert "power limit of 5%" in driver.remarks[0]
