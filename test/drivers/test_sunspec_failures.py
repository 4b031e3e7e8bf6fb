"""Each way in which a device fails is named, with the device, by the command and by the driver."""

import pytest
from pymodbus.constants import ExcCodes
from sunspec_rig import made_up
from support import plan_for, wait_until, write_scenario

from dmid_nodes.commands.sunspec import show_device
from dmid_nodes.drivers.sunspec.access import Access
from dmid_nodes.errors import InputError
from dmid_nodes.scenario.prepare import prepare


def refuse(rig):
    rig.stop()


def stall(rig):
    rig.delay = 3.5


def fail(rig):
    rig.refuses = lambda *_: ExcCodes.DEVICE_FAILURE


def cut(rig):
    def hang_up(*_):
        for connection in list(rig._server.active_connections.values()):
            connection.close()

    rig.refuses = hang_up


def ask_another_unit(rig):
    rig.unit = 7


def erase_the_marker(rig):
    rig.registers[40000] = 1


CAUSES = {
    refuse: "refused the connection",
    stall: "no Modbus answer within the timeout",
    fail: r"exception 4 \(device failure\)",
    cut: "cut the connection",
    ask_another_unit: "Check the unit",
    erase_the_marker: "not SunSpec",
}


@pytest.mark.parametrize("breakage", CAUSES)
def test_the_command_names_the_device_and_the_cause(serve, breakage):
    breakage(rig := serve(made_up()))
    with pytest.raises(InputError, match=f"{rig.address} .unit {rig.unit}. .*{CAUSES[breakage]}"):
        show_device(rig.address, rig.unit, as_json=False)


@pytest.mark.parametrize("breakage", [refuse, stall, fail, cut])
def test_the_driver_names_the_cause_and_reads_again_once_it_is_gone(serve, breakage):
    rig = serve(made_up())
    driver = rig.driver(timeout=1)
    wait_until(lambda: rig.step(driver), "a first reading")
    breakage(rig)
    assert rig.step(driver) is None
    assert CAUSES[breakage].replace("\\", "") in driver.failure
    assert not driver.is_asleep
    rig.delay, rig.refuses = 0, lambda *_: None
    if breakage is refuse:
        rig.start()
    wait_until(lambda: rig.step(driver), "a reading")
    assert driver.troubles == []


def test_one_connection_is_kept_also_by_two_agents(serve):
    rig, connections = serve(made_up()), set()
    drivers = rig.driver(write=True), rig.driver("meter", {})
    wait_until(lambda: not rig.clients, "the survey's connection to close")
    rig.refuses = lambda *_: connections.update(rig._server.active_connections)
    for k in range(20):
        assert rig.step(drivers[k % 2], 100 * k, 0)
    assert len(connections) == 1


def test_a_failed_device_is_not_asked_again_at_once(serve):
    rig, requests = serve(made_up()), []
    driver = rig.driver()
    rig.refuses = lambda address, _: requests.append(address) or ExcCodes.DEVICE_BUSY
    for _ in range(200):
        rig.step(driver)
    assert 0 < len(requests) < 30


@pytest.mark.parametrize("address", ["", "a b:502", "127.0.0.1:0", "10.0.0.0/24", "tcp://x:502"])
def test_what_is_not_one_address_is_refused(address):
    with pytest.raises(InputError, match=r"HOST:PORT|host is one name|port must be"):
        Access.parse(address, 1)


def planned(folder, **agents):
    scenario = write_scenario(folder, version=2, plant={"kind": "external"}, agents=agents)
    return plan_for(scenario, folder / "out", transport="ros")


@pytest.mark.parametrize(
    ("keys", "more", "words"),
    [
        ({"wirte": True}, {}, "Did you mean 'write'"),
        ({"write": "perhaps"}, {}, "write"),
        ({"volts": 1}, {}, "nominal voltage"),
        ({"vendor": "fronios"}, {}, "Did you mean 'fronius'"),
        ({"reversed": True}, {}, "described as a meter"),
        ({}, {"heater": {"kw": 2}}, "an inverter, a battery or a meter"),
        ({}, {"battery": {}}, "no state of charge|does not state its kwh"),
    ],
)
def test_mistakes_in_a_scenario_are_named(serve, tmp_path, keys, more, words):
    rig = serve(made_up())
    with pytest.raises(InputError, match=words):
        planned(tmp_path, roof={"sunspec": rig.keys(**keys), **more}, street={"meter": {}})


def test_two_writers_for_one_device_are_refused(serve, tmp_path):
    entry = {"sunspec": serve(made_up()).keys(write=True)}
    with pytest.raises(InputError, match="a and b would both write"):
        planned(tmp_path, a=entry, b=dict(entry))


def test_a_device_that_is_off_keeps_its_last_description(serve, tmp_path):
    rig = serve(made_up(va=7000))
    agents = {"roof": {"sunspec": rig.keys()}, "street": {"meter": {}}}
    first = planned(tmp_path, **agents).devices["roof"]
    rig.stop()
    assert planned(tmp_path, **agents).devices["roof"] == first
    assert first.options["kva"] == 7


def test_one_device_alone_is_not_controlled_and_a_short_period_gets_a_note(serve, tmp_path):
    roof = {"sunspec": serve(made_up()).keys(write=True)}
    with pytest.raises(InputError, match="alone can only be read"):
        planned(tmp_path, roof=roof)
    notes = prepare(planned(tmp_path, roof=roof, street={"meter": {}}))
    assert any("At a period of 1 s" in it for it in notes)
