"""What a scenario says of one external agent."""

from __future__ import annotations

from dataclasses import dataclass

from dmid_nodes.files.document import Entry
from dmid_nodes.plants.grid.inverter import Inverter, inverter_member
from dmid_nodes.plants.robots.tracker import Tracker
from dmid_nodes.protocol.agent import Agent
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.scenario.description import read_member
from dmid_nodes.scenario.plant import Device
from dmid_nodes.scenario.wiring import Wiring, is_bound, read_command, read_reference, read_signals
from dmid_nodes.team import Member


@dataclass(frozen=True)
class Listed(Device):
    device: Device
    wiring: Wiring | None = None

    def agent(self, seat: Seat, *, stepped: bool) -> Agent:
        return self.device.agent(seat, stepped=stepped)


def read_agent(entry: Entry, keys: dict[str, Entry]) -> tuple[Member, Listed]:
    if is_bound(keys) and "period" not in keys:
        raise entry.error(
            "signals on topics need the seconds between samples: period, under plant."
        )
    if "rating_kva" in keys:
        return _inverter(entry, keys)
    entry.mapping(["key", "public_key", "inputs", "outputs", "limit"])
    if not is_bound(keys):
        return read_member(entry, keys), Listed(Tracker(entry.require(keys, "limit").positive()))
    member, signals, entries = read_signals(entry, keys, ["command"], ["target"])
    count, both = len(member.inputs), list(zip(entries, signals, strict=True))
    commands = [
        read_command(it.require(own, "command"), at, None) for (it, own), at in both[:count]
    ]
    targets = [
        read_reference(own["target"], at) if "target" in own else None
        for (_, own), at in both[count:]
    ]
    tracker = Tracker(entry.require(keys, "limit").positive() if count else 1.0)
    return member, Listed(
        tracker, Wiring(keys["period"].positive(), signals, commands, targets, are_targets=True)
    )


def _inverter(entry: Entry, keys: dict[str, Entry]) -> tuple[Member, Listed]:
    rating, member = keys["rating_kva"].positive() / 1e3, inverter_member(entry.key)
    topics = ["inputs", "outputs", "available"] if is_bound(keys) else []
    entry.mapping(["key", "public_key", "rating_kva", *topics])
    if not topics:
        return member, Listed(Inverter([rating]))
    named, signals, entries = read_signals(entry, keys, ["command"], [])
    if (sorted(named.inputs), named.outputs) != (list(member.inputs), member.outputs):
        raise entry.error("an inverter has the inputs p and q, and the output v.")
    order = [named.inputs.index(name) for name in member.inputs]
    commands = [
        read_command(entries[k][0].require(entries[k][1], "command"), signals[k], released)
        for k, released in zip(order, (rating, 0.0), strict=True)
    ]
    signals = [*(signals[k] for k in order), signals[-1]]
    available = [read_reference(keys["available"], signals[0])] if "available" in keys else []
    wiring = Wiring(keys["period"].positive(), signals, commands, available, are_targets=False)
    return member, Listed(Inverter([rating]), wiring)
