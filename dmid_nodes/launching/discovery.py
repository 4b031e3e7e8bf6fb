"""The environment that decides how far a run's DDS traffic reaches, and how it travels."""

from __future__ import annotations

import os
import re
import shutil
import socket
from importlib.metadata import version
from math import ceil
from pathlib import Path

from dmid_nodes.errors import InputError
from dmid_nodes.files.folder import read_json, write_text
from dmid_nodes.scenario.plan import Plan
from dmid_nodes.settings import Settings, split_list

PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
# rmw_fastrtps greets only the first 32 participants of a host. Its UDP ports follow RTPS 9.6.1.1.
GREETED_BY_DEFAULT = 32
# Under SUBNET it leaves Fast DDS its own default for a static peer.
GREETED_ON_A_SUBNET = 4
SPARE_PARTICIPANTS = 32
MOST_PARTICIPANTS = 100
KILTED_RCLPY = 9
# Below an Ethernet frame, so that a lost packet costs one fragment and not a whole message.
DATAGRAM_BYTES = 1400
# Heartbeats repair losses. Where there are none, brisk ones take a quarter of a run's time.
BRISK_NANOSECONDS, CALM_NANOSECONDS = 50_000_000, 500_000_000
# What does not fit in its sender's shared-memory segment gets lost, even on one machine.
DEFAULT_SEGMENT, LARGEST_SEGMENT = 2**19, 2**28
SHARED_MEMORY = Path("/dev/shm")

_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">{descriptors}
  <participant profile_name="dmid" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>1</sec><nanosec>0</nanosec></leaseAnnouncement>
        </discovery_config>
        <initialPeersList>{peers}</initialPeersList>
      </builtin>
      <propertiesPolicy><properties>{properties}
      </properties></propertiesPolicy>{transports}
    </rtps>
  </participant>
  <data_writer profile_name="dmid_writer" is_default_profile="true">
    <times><{heartbeat}><sec>0</sec><nanosec>{period}</nanosec></{heartbeat}></times>
  </data_writer>
</profiles>
"""
_PEER = "\n          <locator><udpv4><address>{}</address><port>{}</port></udpv4></locator>"
_PROPERTY = "\n        <property><name>fastdds.{}</name><value>{}</value></property>"
_SMALL_DATAGRAMS = _PROPERTY.format("max_message_size", DATAGRAM_BYTES)
# Fast DDS 3.2 can crash in its type lookup as a team starts. ROS matches types by name.
_NO_TYPE_LOOKUP = _PROPERTY.format("type_propagation", "disabled")
# It comes before the shared-memory transport that ROS adds, so it is the one that sends.
_ROOMY_DESCRIPTOR = """
  <transport_descriptors><transport_descriptor>
    <transport_id>roomy</transport_id><type>SHM</type>
    <segment_size>{}</segment_size><port_queue_capacity>8192</port_queue_capacity>
  </transport_descriptor></transport_descriptors>"""
_ROOMY_TRANSPORT = "\n      <userTransports><transport_id>roomy</transport_id></userTransports>"


def check_peers(settings: Settings) -> list[str]:
    """Their addresses."""
    addresses = []
    for peer in split_list(settings.peers):
        try:
            if not re.fullmatch(r"[\w.-]+", peer, re.ASCII):
                raise OSError("it is no host name or IPv4 address")
            addresses.append(socket.gethostbyname(peer))
        except (OSError, UnicodeError) as error:
            raise InputError(f"peers: cannot find '{peer}': {error}.") from None
    return addresses


def middleware_notes(settings: Settings) -> list[str]:
    middleware = os.environ.get("RMW_IMPLEMENTATION") or "rmw_fastrtps_cpp"
    if settings.discovery == "system":
        return []
    if not middleware.startswith("rmw_fastrtps"):
        return [
            f"The middleware is {middleware}, so this package's Fast DDS profile does not apply, "
            "and discovery and peers may not. Set it up yourself, and add discovery:=system."
        ]
    own = [name for name in PROFILE_VARIABLES if os.environ.get(name)]
    return [f"Using your Fast DDS profile in {it}, in place of this package's." for it in own[:1]]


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
    more = [("127.0.0.1", k) for k in range(GREETED_BY_DEFAULT, participants) if local_only]
    for address in () if local_only else check_peers(settings):
        more += [(address, k) for k in range(GREETED_ON_A_SUBNET, GREETED_BY_DEFAULT)]
    # Fast DDS 3, in Kilted and later, renamed both the variable and this element.
    renamed = int(version("rclpy").split(".")[0]) >= KILTED_RCLPY
    between_hosts = bool(settings.peers) or not local_only
    needed = _bytes_in_flight(plan)
    segment = DEFAULT_SEGMENT if between_hosts else max(min(needed, _room(plan)), DEFAULT_SEGMENT)
    roomy = segment > DEFAULT_SEGMENT
    may_lose = between_hosts or needed > segment or plan.plant.external
    profile = _PROFILE.format(
        descriptors=_ROOMY_DESCRIPTOR.format(segment) if roomy else "",
        transports=_ROOMY_TRANSPORT if roomy else "",
        peers="".join(_PEER.format(host, 7410 + 250 * int(domain) + 2 * k) for host, k in more),
        properties=_NO_TYPE_LOOKUP + _SMALL_DATAGRAMS * between_hosts,
        period=BRISK_NANOSECONDS if may_lose else CALM_NANOSECONDS,
        heartbeat="heartbeat_period" if renamed else "heartbeatPeriod",
    ).replace("<initialPeersList></initialPeersList>", "")
    path = plan.folder.team.with_name("fastdds.xml")
    write_text(path, profile)
    return environment | {PROFILE_VARIABLES[0 if renamed else 1]: str(path)}


def _processes(plan: Plan) -> int:
    """How many the whole team's agents take, if they are all started like these."""
    settings, agents = plan.settings, len(plan.team.members)
    if settings.transport != "processes":
        return ceil(agents / max(len(plan.devices), 1))
    return min(settings.processes, agents) or agents


def _bytes_in_flight(plan: Plan) -> int:
    """Two rounds of every agent in a process, and as much again for the segment's gaps."""
    if (processes := _processes(plan)) == 1:
        return 0
    values: int = read_json(plan.folder.plant)["message_values"]
    return 4 * 8 * values * ceil(len(plan.team.members) / processes)


def _room(plan: Plan) -> int:
    """A process's share of half the free shared memory. The plant and the study take one too."""
    free = shutil.disk_usage(SHARED_MEMORY).free if SHARED_MEMORY.is_dir() else 0
    return min(free // (2 * (_processes(plan) + 2)), LARGEST_SEGMENT)
