from xml.etree import ElementTree

import pytest
from support import EXAMPLES, plan_for

from dmid_nodes.nodes.discovery import PROFILE_VARIABLES, discovery_environment
from dmid_nodes.scenario.prepare import prepare


@pytest.fixture(autouse=True)
def no_profile_of_the_users(monkeypatch):
    for name in PROFILE_VARIABLES:
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("scenario", "arguments", "milliseconds"),
    [
        ("robots", {}, 500),
        ("robots", {"window": 5000}, 50),
        ("robots", {"peers": "127.0.0.1"}, 50),
        (EXAMPLES / "logs" / "scenario.yaml", {}, 50),
    ],
)
def test_heartbeats_are_brisk_wherever_messages_may_be_lost(
    tmp_path, scenario, arguments, milliseconds
):
    plan = plan_for(scenario, tmp_path, transport="processes", **arguments)
    prepare(plan)
    environment = discovery_environment(plan)
    (path,) = (environment[name] for name in PROFILE_VARIABLES if name in environment)
    profile = ElementTree.parse(path)
    assert int(profile.findtext(".//{*}times//{*}nanosec")) == milliseconds * 10**6


def test_a_users_own_profile_is_left_in_place(tmp_path, monkeypatch):
    monkeypatch.setenv(PROFILE_VARIABLES[0], "mine.xml")
    environment = discovery_environment(plan_for("small", tmp_path, transport="processes"))
    assert environment == {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}
