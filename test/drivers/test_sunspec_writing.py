"""What the driver writes to real servers, what it leaves alone, and what it restores."""

import numpy as np
import pytest
from pymodbus.constants import ExcCodes
from sunspec_rig import PERIOD, die, made_up, recorded

from dmid_nodes.drivers.sunspec.state import state_folder
from dmid_nodes.drivers.sunspec.writer import TIMER
from dmid_nodes.plants.grid.emulation import maps
from dmid_nodes.plants.grid.emulation.memory import Memory

SERIES = pytest.mark.parametrize("series", [maps.series_100, maps.series_700])


@SERIES
@pytest.mark.parametrize("wh", [0, 13_000])
def test_without_write_nothing_is_written(serve, series, wh):
    rig = serve(made_up(series, wh=wh))
    driver = rig.driver()
    assert rig.step(driver, 3000, 1000)
    driver.command(np.zeros(0), rig.now)
    driver.close(rig.now)
    assert rig.writes == []


@SERIES
def test_an_inverter_follows_and_is_restored(serve, series):
    rig = serve(made_up(series))
    driver = rig.driver(write=True)
    rig.step(driver, 5000, -2000)
    assert rig.firmware.limit == pytest.approx(0.5, abs=0.005)
    assert rig.firmware.var == pytest.approx(-2000, abs=10)
    driver.close(rig.now)
    assert (rig.changed, driver.troubles, driver.unrestored()) == (set(), [], [])
    assert driver.writes == len(rig.writes)


@SERIES
def test_a_battery_follows_both_ways_and_is_restored(serve, series):
    rig = serve(made_up(series, watts=0, wh=13_000))
    driver = rig.driver(write=True)
    for watts in (-4000, 3000, 0, -10_000):
        rig.step(driver, watts, 0)
        assert rig.firmware.battery_watts == pytest.approx(watts, abs=10)
    driver.close(rig.now)
    assert rig.changed == set()


@SERIES
def test_commands_beyond_the_ratings_are_bounded(serve, series):
    rig = serve(made_up(series))
    rig.step(rig.driver(write=True), 15_000, 9000)
    assert (rig.firmware.limit, rig.firmware.var) == pytest.approx((1, 4400))


def test_sma_gets_single_points_and_never_its_block_back(serve, shared_data):
    """Its model 123 reads as disconnected, with an enabled limit of 0%, at full output."""
    rig = serve(recorded(shared_data, "sma_day"))
    driver = rig.driver("inverter", {"kva": 3.68, "kvar": (0, 0)}, write=True)
    for watts in (1840, 2760, 920):
        rig.step(driver, watts)
        assert rig.memory.get(123, "WMaxLimPct") == pytest.approx(watts / 36.8, abs=0.5)
    driver.close(rig.now)
    assert set(rig.written) == {"WMaxLimPct"}
    assert {len(it.values) for it in rig.writes} == {1}
    assert rig.memory.get(123, "WMaxLimPct") == 100


def test_sma_is_said_to_have_no_timer(serve, shared_data):
    rig = serve(recorded(shared_data, "sma_day"))
    driver = rig.driver(write=True)
    rig.step(driver, 1840, 0)
    assert "if the agent dies, the last command stays in force" in driver.remarks[0]


@pytest.mark.parametrize(("maker", "count"), [("SMA", 1), ("Fronius", 3)])
def test_the_enable_flag_is_written_as_the_vendor_needs(serve, maker, count):
    rig = serve(made_up(maker=maker))
    driver = rig.driver(write=True)
    for watts in (5000, 4000, 3000):
        rig.step(driver, watts, 0)
    assert rig.written.count("WMaxLim_Ena") == count
    assert [it for it in rig.written if it.startswith("WMaxLim")][-1] == (
        "WMaxLim_Ena" if maker == "Fronius" else "WMaxLimPct"
    )


@pytest.mark.parametrize("maker", ["KOSTAL Solar", "Another"])
def test_function_16_is_avoided_for_kostal_and_its_refusal_is_named_for_others(serve, maker):
    rig = serve(made_up(maker=maker))
    rig.refuses = lambda _, write: write and write.function == 16 and ExcCodes.ILLEGAL_FUNCTION
    driver = rig.driver(write=True)
    rig.step(driver, 5000, 0)
    if maker == "Another":
        assert "illegal function" in driver.troubles[0]
        assert "vendor" in driver.troubles[0]
    else:
        assert (driver.troubles, rig.firmware.limit) == ([], pytest.approx(0.5, abs=0.005))


@pytest.mark.parametrize(("maker", "floor"), [("KACO new energy", 0.02), ("Another", 0.01)])
def test_a_limit_keeps_a_floor(serve, maker, floor):
    rig = serve(made_up(maker=maker))
    rig.step(rig.driver(write=True), 0, 0)
    assert rig.firmware.limit == pytest.approx(floor)


@SERIES
def test_a_timer_is_kept_from_running_out_and_reverts_after_the_agents_death(serve, series):
    rig = serve(made_up(series)).with_timers()
    driver = rig.driver(write=True)
    for _ in range(3 * TIMER // PERIOD):
        assert rig.now == 0 or (rig.firmware.limit < 0.51 and rig.firmware.var < 0)
        rig.step(driver, 5000, -1000)
    die(driver)
    rig.firmware.advance(rig.now + TIMER)
    assert rig.firmware.limit in (None, 1) and not rig.firmware.var


def test_a_dead_agents_limit_is_not_taken_for_the_owners(serve):
    rig = serve(made_up(maker="SMA"))
    driver = rig.driver(write=True)
    rig.step(driver, 3000, 0)
    die(driver)
    reader = rig.driver()
    rig.step(reader)
    assert "earlier run's command" in reader.troubles[0]
    again = rig.driver(write=True)
    rig.step(again, 9000, 0)
    assert rig.firmware.limit > 0.85
    again.close(rig.now)
    assert rig.changed == set()


def test_only_changes_are_written(serve):
    rig = serve(made_up(maker="SMA"))
    driver = rig.driver(write=True)
    rig.step(driver, 5000, 1000)
    rig.writes.clear()
    for k in range(50):
        rig.step(driver, 5000 + 10 * (k % 2), 1000 - 20 * (k % 2))
    assert rig.writes == []


def test_the_budget_holds_through_restarts_and_comes_back_after_a_day(serve):
    rig = serve(made_up())
    for _ in range(2):
        driver = rig.driver(write=True, budget=100)
        for k in range(60):
            rig.step(driver, 2000 + 4000 * (k % 2), 2000 * (k % 2))
        assert "budget of 100 writes" in driver.troubles[0]
        assert (driver.takes_commands, rig.changed) == (False, set())
        driver.close(rig.now)
    assert 60 < len(rig.writes) <= 100
    rig.now += 25 * 3600
    rig.step(driver := rig.driver(write=True, budget=100), 5000, 0)
    assert (driver.troubles, rig.firmware.limit) == ([], pytest.approx(0.5, abs=0.005))


def test_a_write_that_does_not_read_back_is_named(serve):
    rig = serve(made_up())
    rig.on_write = lambda _: rig.registers.update(rig.found)
    driver = rig.driver(write=True)
    for _ in range(4):
        rig.step(driver, 5000, 0)
    assert "does not read back what was written" in driver.troubles[0]


def test_a_device_that_reboots_gets_its_command_again(serve):
    rig = serve(made_up())
    driver = rig.driver(write=True)
    rig.step(driver, 5000, -1000)
    rig.stop()
    rig.registers.update(rig.found)
    rig.start()
    rig.step(driver, 5000, -1000)
    assert (rig.firmware.limit, rig.firmware.var) == pytest.approx((0.5, -1000), rel=0.01)


def test_a_curve_of_the_devices_own_is_let_be(serve):
    memory = made_up()
    memory.set(123, OutPFSet_Ena=1)
    rig = serve(memory)
    rig.step(rig.driver("inverter", {"kva": 10}, write=True), 5000, -1000)
    assert not any(it.startswith("VAr") for it in rig.written)


def test_a_device_that_is_gone_at_the_end_is_said_to_be_unrestored(serve):
    rig = serve(made_up())
    driver = rig.driver(write=True)
    rig.step(driver, 5000, 0)
    rig.stop()
    driver.close(rig.now)
    assert "could not be restored" in driver.unrestored()[0]


@pytest.mark.parametrize("text", ["", "{", "[]", '{"holds": {"x": 1}, "writes": {}}'])
def test_with_its_record_damaged_a_device_is_not_written_to(serve, text):
    rig = serve(made_up())
    rig.step(driver := rig.driver(write=True), 5000, 0)
    die(driver)
    (ledger,) = state_folder().glob("*.ledger")
    ledger.write_text(text)
    rig.writes.clear()
    rig.step(again := rig.driver(write=True), 7000, 0)
    assert "is not written to" in again.troubles[0]
    assert (rig.writes, ledger.read_text()) == ([], text)


def test_a_second_agent_cannot_write_to_the_same_device(serve):
    rig = serve(made_up())
    first, second = rig.driver(write=True), rig.driver(write=True)
    rig.step(first, 5000, 0)
    rig.step(second, 3000, 0)
    assert "another agent" in second.troubles[0]
    assert rig.firmware.limit == pytest.approx(0.5, abs=0.005)


def test_a_batterys_own_rates_bound_its_commands_and_its_description(serve):
    models = maps.series_700(10_000, wh=13_000)
    models[702] |= {"WChaRteMax": 3000, "WChaRteMaxRtg": 5000}
    rig = serve(Memory.of(models))
    maps.show(rig.memory, 0, 0, [230.0] * 3)
    rig.step(driver := rig.driver(write=True), -9000, 0)
    assert (rig.firmware.battery_watts, driver._device.inputs[0].range) == (-3000, (-0.003, 0.003))


def test_a_value_of_two_registers_is_never_written_in_halves(serve):
    rig = serve(made_up(maps.series_700, maker="Kostal"))
    rig.step(driver := rig.driver("inverter", {"kva": 10}, write=True), 5000, -1000)
    assert "VarSet" not in rig.written
    assert "has no reactive power" in driver.troubles[0]


def test_reactive_power_is_restored_once_the_owner_sets_a_power_factor(serve):
    rig = serve(made_up(maker="SMA"))
    rig.step(driver := rig.driver(write=True), 5000, -2000)
    rig.memory.set(123, OutPFSet_Ena=1)
    rig.now += 600
    rig.step(driver, 5000, -2000)
    assert (rig.firmware.var, rig.firmware.limit) == (None, pytest.approx(0.5, abs=0.005))


@pytest.mark.parametrize("is_restarted", [False, True])
def test_an_inverter_that_falls_asleep_is_restored(serve, is_restarted):
    rig = serve(made_up(maker="SMA"))
    rig.step(driver := rig.driver(write=True), 0, 0)
    rig.memory.set(103, St=8, W=0)
    if is_restarted:
        die(driver)
        driver = rig.driver(write=True)
    rig.step(driver)
    assert rig.changed
    for _ in range(2):
        rig.step(driver)
    assert (rig.changed, driver.troubles) == (set(), [])


def test_a_restart_that_never_reaches_the_device_says_what_is_left(serve):
    rig = serve(made_up())
    rig.step(driver := rig.driver(write=True), 3000, 0)
    die(driver)
    rig.stop()
    rig.step(again := rig.driver("inverter", {"kva": 10}, write=True))
    again.close(rig.now)
    assert "could not be restored" in again.unrestored()[0]


def blank(rig, model):
    addresses = [at for at, (own, _) in rig.memory.names.items() if own == model][2:]
    rig.registers.update(dict.fromkeys(addresses, 0))
    return {at: rig.found[at] for at in addresses}


def test_a_blank_name_during_a_boot_does_not_make_it_another_device(serve):
    rig = serve(made_up(maker="SMA"))
    rig.step(driver := rig.driver(write=True), 3000, 0)
    name = blank(rig, 1)
    rig.now += 600
    assert rig.step(driver, 9000, 0) is None
    rig.registers.update(name)
    driver.close(rig.now)
    assert rig.changed == set()


def test_one_control_that_fails_does_not_keep_the_other_from_being_restored(serve):
    rig = serve(made_up(watts=0, wh=13_000))
    rig.step(driver := rig.driver(write=True), -4000, 2000)
    blank(rig, 124)
    driver.close(rig.now)
    assert rig.firmware.var is None and driver.unrestored()


def test_twins_with_no_serial_number_keep_their_own_records(serve):
    one, other = (serve(made_up(maker="SMA", serial="0")) for _ in range(2))
    one.step(dead := one.driver(write=True), 10_000, 0)
    die(dead)
    for rig in (other, one):
        rig.step(driver := rig.driver(write=True), 5000, 0)
        driver.close(rig.now)
        assert rig.changed == set()


def test_a_device_that_keeps_refusing_is_tried_less_and_less(serve):
    rig = serve(made_up())
    rig.refuses = lambda _, write: write and ExcCodes.ILLEGAL_VALUE
    driver = rig.driver(write=True)
    for _ in range(120):
        rig.now += 60
        rig.step(driver, 3000, 1000)
    assert driver.writes < 20
