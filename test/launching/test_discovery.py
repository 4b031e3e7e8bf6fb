from xml.etree import ElementTree

import pytest
from support import EXAMPLES, plan_for

from dmid_nodes.errors import InputError
from dmid_nodes.launching.discovery import (
    PROFILE_VARIABLES,
    check_peers,
    discovery_environment,
    middleware_notes,
)
from dmid_nodes.scenario.prepare import prepare


@pytest.fixture(autouse=True)
def no_profile_of_the_users(monkeypatch):
    for name in PROFILE_VARIABLES:
        monkeypatch.delenv(name, raising=False)


def profile_for(scenario, folder, **arguments):
    plan = plan_for(scenario, folder, **{"transport": "processes", **arguments})
    prepare(plan)
    environment = discovery_environment(plan)
    (path,) = (environment[name] for name in PROFILE_VARIABLES if name in environment)
    return ElementTree.parse(path)


@pytest.mark.parametrize(
    ("scenario", "arguments", "milliseconds"),
    [
        ("robots", {}, 500),
        ("robots", {"window": 800_000, "processes": 2}, 50),
        ("robots", {"peers": "127.0.0.1"}, 50),
        (EXAMPLES / "logs" / "scenario.yaml", {}, 500),
    ],
)
def test_heartbeats_are_brisk_wherever_messages_may_be_lost(
    tmp_path, scenario, arguments, milliseconds
):
    profile = profile_for(scenario, tmp_path, **arguments)
    assert int(profile.findtext(".//{*}times//{*}nanosec")) == milliseconds * 10**6


def test_shared_memory_grows_with_what_a_process_sends(tmp_path):
    def segment(name, **arguments):
        profile = profile_for("robots", tmp_path / name, **arguments)
        return int(profile.findtext(".//{*}segment_size", "0"))

    assert segment("short") == segment("alone", window=2000, transport="ros") == 0
    assert segment("shared", window=2000, processes=2) == 2 * segment("long", window=2000) > 0


def test_a_users_own_profile_is_left_in_place(tmp_path, monkeypatch):
    monkeypatch.setenv(PROFILE_VARIABLES[0], "mine.xml")
    environment = discovery_environment(plan_for("small", tmp_path, transport="processes"))
    assert environment == {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}


def test_a_subnet_greets_as_many_on_a_peer_as_localhost_does(tmp_path):
    profile = profile_for("small", tmp_path, discovery="subnet", peers="['127.0.0.1']")
    ports = [int(it.text) for it in profile.iterfind(".//{*}port")]
    assert [(it - ports[0]) // 2 + 4 for it in ports] == list(range(4, 32))


def test_another_middleware_and_a_bad_peer_are_named(tmp_path, monkeypatch):
    settings = plan_for("small", tmp_path, transport="ros", peers="a host").settings
    assert middleware_notes(settings) == []
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_cyclonedds_cpp")
    assert "rmw_cyclonedds_cpp, so this package's Fast DDS" in middleware_notes(settings)[0]
    with pytest.raises(InputError, match="cannot find 'a host'"):
        check_peers(settings)
