"""What is public about a team: its members' names, their signals' names, and the graph."""

from __future__ import annotations

import hashlib
import json
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, zip_longest
from typing import Any, NamedTuple

from dmid_nodes.graph import Graph
from dmid_nodes.identification.features import Features
from dmid_nodes.settings import SHARED_AFTER_RELEASE_2, SHARED_IN_RELEASE_1, Settings

PROTOCOL = 3
"""Rises when agents could no longer work with those of the release before."""


def digest(*parts: object) -> int:
    """64 bits that stand for anything JSON can hold."""
    return int.from_bytes(hashlib.sha256(json.dumps(parts).encode()).digest()[:8])


class FlowBounds(NamedTuple):
    """What a meter's active power is held to at all times of day, in MW. None is an open end."""

    place: int
    """Among the meter's outputs."""
    most_import: float | None
    most_export: float | None


@dataclass(frozen=True)
class Member:
    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    public_key: str = ""
    """In hexadecimal, where the scenario pins it."""
    units: tuple[str, ...] = ()
    """Of the inputs and then the outputs, where they are known."""
    importance: float = 1.0
    """What makes its flows' errors comparable with those of voltages, in a model's uncertainty."""
    flow_limits: tuple[FlowBounds, ...] = ()
    is_private: bool = False
    """Whether it keeps the duals of its outputs to itself."""

    def rows_in_a_fit(self, settings: Settings) -> list[str]:
        """The names of the rows of U_i."""
        names = Features(settings.features, settings.lags).input_names(self.inputs, self.outputs)
        return [name for name in names for _ in range(settings.rows_for_each_input)]

    def described(self) -> tuple[list[str], list[str]]:
        """Its inputs and its outputs, like `p [MW]`."""
        pairs = zip_longest([*self.inputs, *self.outputs], self.units)
        texts = [f"{name} [{unit}]" if unit else name for name, unit in pairs]
        return texts[: len(self.inputs)], texts[len(self.inputs) :]


@dataclass(frozen=True)
class Team:
    members: tuple[Member, ...]
    graph: Graph

    @cached_property
    def names(self) -> list[str]:
        return [member.name for member in self.members]

    @cached_property
    def namespaces(self) -> list[str]:
        """The names as ROS allows them: `701` is `agent_701`, and `Bus A` is `Bus_A`."""
        plain = [ros_name(name) for name in self.names]
        return [
            token if token == name or plain.count(token) == 1 else f"{token}_{digest(name):016x}"
            for name, token in zip(self.names, plain, strict=True)
        ]

    @property
    def is_sealed(self) -> bool:
        return all(member.public_key for member in self.members)

    @cached_property
    def output_labels(self) -> list[str]:
        return [f"{member.name}/{name}" for member in self.members for name in member.outputs]

    @cached_property
    def output_units(self) -> tuple[str, ...]:
        """Empty text where one is not known."""
        return tuple(
            unit
            for it in self.members
            for unit in it.units[len(it.inputs) :] or [""] * len(it.outputs)
        )

    @cached_property
    def output_weights(self) -> tuple[float, ...]:
        each = (it.importance for it in self.members for _ in it.outputs)
        return tuple(
            1 if unit == "pu" else it for it, unit in zip(each, self.output_units, strict=True)
        )

    @cached_property
    def rows(self) -> list[slice]:
        """Where each agent's outputs stand among the team's."""
        ends = list(accumulate(len(member.outputs) for member in self.members))
        return [slice(first, end) for first, end in zip([0, *ends], ends, strict=False)]

    @cached_property
    def flow_limits(self) -> dict[int, FlowBounds]:
        """By their places among the team's outputs."""
        pairs = zip(self.members, self.rows, strict=True)
        return {rows.start + it.place: it for member, rows in pairs for it in member.flow_limits}

    def among(self, agents: Sequence[int], withheld: Collection[int] = ()) -> Team:
        """Those agents alone, without those of the team's outputs."""
        members = []
        for agent in agents:
            outputs = enumerate(self.members[agent].outputs, self.rows[agent].start)
            kept = tuple(name for row, name in outputs if row not in withheld)
            members.append(replace(self.members[agent], outputs=kept))
        return Team(tuple(members), self.graph.among(agents))

    def stamp(self, settings: Settings) -> tuple[int, int]:
        """The `run` and `settings` fields of this team's messages."""
        return self._stamp(settings.run, settings.shared | {"protocol": PROTOCOL})

    def stamps_through_the_releases(self, settings: Settings) -> list[tuple[int, int]]:
        """Also those of release 2, and of release 1 with its fewer settings and other method."""
        first = {name: getattr(settings, name) for name in SHARED_IN_RELEASE_1}
        second = {k: it for k, it in settings.shared.items() if k not in SHARED_AFTER_RELEASE_2}
        every = second, first, first | {"method": "accelerated"}
        return [self.stamp(settings), *(self._stamp(settings.run, shared) for shared in every)]

    def _stamp(self, run: str, shared: dict[str, Any]) -> tuple[int, int]:
        signals = [(member.name, member.inputs, member.outputs) for member in self.members]
        return digest(run), digest(shared, signals, self.graph.edges)

    def to_json(self) -> dict[str, Any]:
        return {"members": [vars(member) for member in self.members], "edges": self.graph.edges}

    @staticmethod
    def from_json(data: dict[str, Any]) -> Team:
        members = []
        for it in data["members"]:
            lists = {key: tuple(it.get(key, ())) for key in ("inputs", "outputs", "units")}
            lists["flow_limits"] = tuple(FlowBounds(*own) for own in it.get("flow_limits", ()))
            members.append(Member(**it | lists))
        return Team(tuple(members), Graph.of(len(members), data["edges"]))


def ros_name(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    token = "_".join(re.findall("[A-Za-z0-9]+", letters))
    return token if token[:1].isalpha() else f"agent_{token}".rstrip("_")
