"""What the driver writes to real servers, what it leaves alone, and what it restores."""

import numpy as np
import pytest
from pymodbus.constants import ExcCodes
from sunspec_rig import PERIOD, made_up, recorded

from dmid_nodes.drivers.sunspec.state import state_folder
from dmid_nodes.drivers.sunspec.writer import TIMER
from dmid_nodes.plants.grid.emulation import maps

SERIES = pytest.mark.parametrize("series", [maps.series_100, maps.series_700])


def capped(series, percent=60):
    memory = made_up(series, watts=100 * percent)
    if series is maps.series_100:
        memory.set(123, WMaxLimPct=percent, WMaxLim_Ena=1)
    else:
        memory.set(704, WMaxLimPct=percent, WMaxLimPctEna=1)
    return memory


def die(driver):
    """As under SIGKILL, which only frees what the process had open."""
    driver._writer.ledger.close()
    driver._connection.close()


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
    again = rig.driver(write=True)
    rig.step(again, 10_000, 0)
    assert rig.firmware.limit == pytest.approx(0.6)
    again.close(rig.now)
    assert rig.changed == set()


def test_a_lower_limit_that_an_operator_sets_meanwhile_holds_too(serve):
    rig = serve(made_up())
    driver = rig.driver(write=True)
    rig.step(driver, 7000, 0)
    rig.memory.set(123, WMaxLimPct=30)
    rig.step(driver, 7000, 0)
    driver.close(rig.now)
    assert rig.firmware.limit == pytest.approx(0.3)


@SERIES
def test_a_timer_is_kept_from_running_out_and_reverts_after_the_agents_death(serve, series):
    rig = serve(made_up(series)).with_timers()
    driver = rig.driver(write=True)
    for _ in range(3 * TIMER // PERIOD):
        assert rig.now == 0 or (rig.firmware.limit < 0.51 and rig.firmware.var < 0)
        rig.step(driver, 5000, -1000)
    die(driver)
    rig.firmware.advance(rig.now + TIMER)
    assert (rig.firmware.limit or 1, rig.firmware.var or 0) == (1, 0)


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
