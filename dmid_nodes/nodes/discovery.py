"""The environment that decides how far a run's DDS traffic reaches."""

from __future__ import annotations

import os
from importlib.metadata import version

from dmid_nodes.errors import InputError
from dmid_nodes.files.folder import write_text
from dmid_nodes.scenario.plan import Plan
from dmid_nodes.settings import SIMULATED, split_list

PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
# rmw_fastrtps greets only the first 32 participants of a host. Its UDP ports follow RTPS 9.6.1.1.
GREETED_BY_DEFAULT = 32
SPARE_PARTICIPANTS = 32
MOST_PARTICIPANTS = 100
KILTED_RCLPY = 9
# Below an Ethernet frame, so that a lost packet costs one fragment and not a whole message.
DATAGRAM_BYTES = 1400
# Heartbeats repair losses. Where there are none, brisk ones take a quarter of a run's time.
BRISK_NANOSECONDS, CALM_NANOSECONDS = 50_000_000, 500_000_000
# Much larger messages overflow the shared-memory segment, and get lost even on one machine.
SMALL_MESSAGE_VALUES = 8192

_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="dmid" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>1</sec><nanosec>0</nanosec></leaseAnnouncement>
        </discovery_config>
        <initialPeersList>{peers}</initialPeersList>
      </builtin>{properties}
    </rtps>
  </participant>
  <data_writer profile_name="dmid_writer" is_default_profile="true">
    <times><{heartbeat}><sec>0</sec><nanosec>{period}</nanosec></{heartbeat}></times>
  </data_writer>
</profiles>
"""
_PEER = "\n          <locator><udpv4><address>127.0.0.1</address><port>{}</port></udpv4></locator>"
_SMALL_DATAGRAMS = f"""
      <propertiesPolicy><properties><property>
        <name>fastdds.max_message_size</name><value>{DATAGRAM_BYTES}</value>
      </property></properties></propertiesPolicy>"""


def discovery_environment(plan: Plan) -> dict[str, str]:
    """Also writes the Fast DDS profile that it names, unless the user has one of their own."""
    settings = plan.settings
    if settings.discovery == "system":
        return {}
    environment = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": settings.discovery.upper(),
        "ROS_STATIC_PEERS": ";".join(split_list(settings.peers)),
    }
    if any(os.environ.get(name) for name in PROFILE_VARIABLES):
        return environment

    domain = os.environ.get("ROS_DOMAIN_ID") or "0"
    if not domain.isdecimal():
        raise InputError(f"ROS_DOMAIN_ID must be a number, not '{domain}'.")
    local_only = settings.discovery == "localhost"
    participants = min(len(plan.team.members) + SPARE_PARTICIPANTS, MOST_PARTICIPANTS)
    more = range(GREETED_BY_DEFAULT, participants) if local_only else ()
    # Fast DDS 3, in Kilted and later, renamed both the variable and this element.
    renamed = int(version("rclpy").split(".")[0]) >= KILTED_RCLPY
    between_hosts = bool(settings.peers) or not local_only
    profile = _PROFILE.format(
        peers="".join(_PEER.format(7410 + 250 * int(domain) + 2 * number) for number in more),
        properties=_SMALL_DATAGRAMS if between_hosts else "",
        period=BRISK_NANOSECONDS if between_hosts or _may_overflow(plan) else CALM_NANOSECONDS,
        heartbeat="heartbeat_period" if renamed else "heartbeatPeriod",
    ).replace("<initialPeersList></initialPeersList>", "")
    path = plan.folder.team.with_name("fastdds.xml")
    write_text(path, profile)
    return environment | {PROFILE_VARIABLES[0 if renamed else 1]: str(path)}


def _may_overflow(plan: Plan) -> bool:
    values = len(plan.team.output_labels) * plan.settings.window
    return plan.plant["kind"] not in SIMULATED or values > SMALL_MESSAGE_VALUES
