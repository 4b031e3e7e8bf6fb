from xml.etree import ElementTree

import pytest
from support import EXAMPLES, plan_for

from dmid_nodes.launching.discovery import PROFILE_VARIABLES, discovery_environment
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
