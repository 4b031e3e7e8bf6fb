"""The arguments of a run, declared once for `dmid`, `ros2 launch`, scenario files and nodes.

A kind of plant adds its own in a subclass of Settings.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from enum import StrEnum
from functools import partial
from typing import Any

from dmid_nodes.errors import InputError, suggest
from dmid_nodes.graph import SHAPES
from dmid_nodes.identification.catalogue import METHODS
from dmid_nodes.identification.features import KINDS
from dmid_nodes.identification.filters import ROWS
from dmid_nodes.identification.method import Options
from dmid_nodes.identification.outliers import OUTLIERS

MAX_AGENTS = 1000
MAX_SAMPLES = 2_000_000
MAX_PROCESSES = 96

MOST_PROBING = 0.5
PLANT_NAME = "plant"
ROUNDS_A_SECOND = 10
"""At a pace of 1."""
CONTROL_ARGUMENTS = ("control", "window", "refresh", "probing", "max_probing", "duration", "models")

SIMULATOR_ARGUMENTS = (*CONTROL_ARGUMENTS, "noise", "pace", "publish_clock")
SHARED_IN_RELEASE_1 = (
    "method", "control", "features", "lags", "window", "refresh", "tolerance", "max_rounds", "step",
    "mask",
)  # fmt: skip
SHARED_AFTER_RELEASE_2 = ("period", "controller", "settling")
_OR_CHOSEN = ". With real devices, conditions:=field or shared limits, the agents choose it"
_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


class Purpose(StrEnum):
    """The headings of `dmid run --help`, in their order."""

    PLANT = "the plant"
    MODEL = "the model"
    SOLVER = "the solver"
    CONTROL = "control"
    NETWORK = "the network and its faults"
    NODES = "nodes and hosts"
    RESULTS = "results"
    DERIVED = ""
    """A parameter of the nodes that follows from the arguments, and cannot be given."""


@dataclass(frozen=True)
class Argument:
    purpose: Purpose
    default: Any
    help: str
    choices: tuple[str, ...] = ()
    low: float = 0
    high: float = math.inf
    optional: bool = False
    """Whether it applies only to the kinds of plant that list it in `takes`."""
    shared: bool = False
    """Whether all agents of a team must have the same value."""
    path_unless: tuple[str, ...] | None = None
    """Makes its value a path, unless it is one of these words."""
    default_text: str = ""
    """Stands for the default where that depends on the scenario."""

    @property
    def kind(self) -> type:
        return type(self.default)

    @property
    def description(self) -> str:
        choices = f". One of {', '.join(self.choices)}" if self.choices else ""
        default = self.default_text or str(self.default).lower() or "none"
        return f"{self.help}{choices}. Default: {default}."

    def parse(self, name: str, text: str) -> Any:
        text = text.strip()
        if self.choices or self.kind is bool:
            known = _TRUTH if self.kind is bool else {choice: choice for choice in self.choices}
            if text.casefold() not in known:
                raise InputError(f"{name} cannot be '{text}'. {suggest(text, known)}")
            return known[text.casefold()]
        if self.kind is str:
            return text
        value = parse_number(name, text)
        if self.kind is int and value != int(value):
            raise InputError(f"{name} must be a whole number, not {text}.")
        if not self.low <= value <= self.high:
            limit = f"at least {self.low:,}" if value < self.low else f"at most {self.high:,}"
            raise InputError(f"{name} must be {limit}, not {text}.")
        return self.kind(value)


def parse_number(name: str, text: str) -> float:
    """A finite number, with a decimal point or a decimal comma."""
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"{name}: '{text}' is ambiguous. Write it without the comma.")
    try:
        value = float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{name} must be a number, not '{text}'.")
    return value


def parse_time(name: str, text: str) -> int:
    """Seconds from midnight. The hours may go past a day."""
    if not (time := re.fullmatch(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d))?", text)):
        raise InputError(f"{name} must be a time of day like 13:20, not '{text}'.")
    return 3600 * int(time[1]) + 60 * int(time[2]) + int(time[3] or 0)


def argument(purpose: Purpose, default: Any, help_: str, **more: Any) -> Any:
    return field(default=default, metadata={"argument": Argument(purpose, default, help_, **more)})


_model, _solver, _control = (
    partial(argument, it) for it in (Purpose.MODEL, Purpose.SOLVER, Purpose.CONTROL)
)
_network, _nodes = partial(argument, Purpose.NETWORK), partial(argument, Purpose.NODES)


@dataclass(frozen=True)
class Settings:
    """The arguments of one run, with the scenario's defaults filled in."""

    features: str = _model(
        "raw",
        "How signals are prepared for a fit, the paper's phi_u and phi_y",
        choices=KINDS,
        shared=True,
        default_text="raw for small and logs, else differences",
    )
    lags: int = _model(
        0, "The order of an ARX model, in past samples", high=1000, optional=True, shared=True
    )
    ridge: float = _model(
        0.0, "Penalty on the squared coefficients, in the data's units", high=1e200, shared=True
    )
    outliers: str = _model(
        "warn", "What happens to gross outliers", choices=OUTLIERS, optional=True
    )
    window: int = _model(
        140,
        "How many samples a fit uses, the paper's T",
        low=1,
        high=MAX_SAMPLES,
        optional=True,
        shared=True,
        default_text="140 for ieee37, and twice the number of inputs for small; otherwise "
        f"four times that number, and at least 60, or {ROWS} times that with settling{_OR_CHOSEN}",
    )

    method: str = _solver(
        "accelerated",
        "How the agents solve the least-squares problem",
        choices=tuple(METHODS),
        shared=True,
        default_text="masked, but accelerated for the built-in studies under ideal conditions, "
        "and where you give mask:=0, step or max_rounds",
    )
    tolerance: float = _solver(
        Options.tolerance, "Relative error at which a fit stops", low=1e-15, high=0.5, shared=True
    )
    max_rounds: int = _solver(
        Options.max_rounds, "Rounds at which a fit gives up", low=1, high=10**9, shared=True
    )
    step: float = _solver(
        0.0,
        "The step size alpha of the paper's methods. With 0, each agent derives a stable one",
        shared=True,
        default_text="0.001 for small, else 0",
    )
    mask: bool = _solver(
        True,
        "Hide the first messages under masks. 0 is the paper's start, and repeats bit for bit",
        shared=True,
        default_text="1, but 0 for adam-as-printed",
    )

    control: str = _control(
        "offline",
        "No control, the true model, one learned once or continually, or IEEE 1547's curves",
        choices=("none", "known", "offline", "online", "volt-var"),
        optional=True,
        shared=True,
    )
    refresh: int = _control(
        105,
        "Samples between online fits. The paper has 1",
        low=1,
        optional=True,
        shared=True,
        default_text=f"three quarters of a window{_OR_CHOSEN}",
    )
    probing: float = _control(
        0.02,
        "Size of the probing signal, as a share of the rating",
        high=MOST_PROBING,
        optional=True,
        default_text=f"0.02{_OR_CHOSEN}",
    )
    max_probing: float = _control(
        0.1,
        f"The most probing that the agents may choose, up to {MOST_PROBING}",
        low=0.001,
        high=MOST_PROBING,
        optional=True,
        default_text="0.1, but 0.4 for building",
    )
    duration: int = _control(
        1800,
        "Length of the controlled period, in samples",
        low=1,
        high=10**9,
        optional=True,
        default_text="1800; 300 for robots (900 in the field); a day for village; 66 hours for "
        "building; at least 20 settling times for statespace; without end for external",
    )
    models: str = _control(
        "", "A folder of saved models to start control from", optional=True, path_unless=("",)
    )

    noise: float = argument(
        Purpose.PLANT, 0.0, "Standard deviation of the noise on outputs", optional=True
    )
    seed: int = argument(
        Purpose.PLANT,
        0,
        "The seed of simulated data and faults. Keys and masks never use it",
        high=2**32,
    )

    graph: str = _network(
        "ring",
        "Who talks to whom",
        choices=(*SHAPES, "physical"),
        default_text="physical on a grid, else ring",
    )
    loss: float = _network(0.0, "Share of neighbour messages to drop", high=1)
    delay: float = _network(0.0, "Delay to add to neighbour messages, in s", high=3600)
    jitter: float = _network(0.0, "Further random delay of up to this, in s", high=3600)
    patience: float = _network(
        10.0, "Seconds of silence after which a neighbour or a device counts as gone", low=1
    )
    startup: float = _network(60.0, "Seconds to wait for a node that was never heard", low=1)

    transport: str = _nodes(
        "ros",
        "ROS nodes in one process, ROS nodes in many processes, or no ROS at all",
        choices=("ros", "processes", "memory"),
        default_text="ros for dmid, processes for ros2 launch",
    )
    agents: str = _nodes(
        "",
        "The agents to start on this host, with commas. 'plant' is the simulator",
        default_text="all",
    )
    processes: int = _nodes(
        0,
        "How many processes the agents share. With 0, each has its own",
        high=MAX_PROCESSES,
        default_text="0, or 8 for more than 64 agents",
    )
    run: str = _nodes(
        "", "The run's name, equal on all hosts", default_text="random, but 'shared' with agents:="
    )
    discovery: str = _nodes(
        "localhost",
        "How far ROS discovery reaches. system leaves that to your environment",
        choices=("localhost", "subnet", "system"),
    )
    peers: str = _nodes("", "Other hosts to discover, with commas")
    pace: float = _nodes(
        0.0,
        f"Simulated seconds in each real second. A fit makes {ROUNDS_A_SECOND} rounds in each "
        "simulated second. 0 is as fast as possible",
        optional=True,
    )
    namespace: str = _nodes("", "The ROS namespace of the whole team")
    use_sim_time: bool = _nodes(False, "Take stamps from /clock. Deadlines stay on a steady clock")
    publish_clock: bool = _nodes(False, "Publish the simulated time on /clock", optional=True)
    paused: bool = _nodes(False, "Start with every device released, until resumed", optional=True)
    hold: bool = _nodes(False, "Keep the nodes up after the study, until Ctrl-C")

    out: str = argument(
        Purpose.RESULTS,
        "",
        "Folder for the results",
        path_unless=("",),
        default_text="out/<scenario>-<time>",
    )
    overwrite: bool = argument(Purpose.RESULTS, False, "Replace earlier results in that folder")

    in_the_field: bool = argument(
        Purpose.DERIVED, False, "Whether sensors and devices are real, or simulated so", shared=True
    )
    chosen: str = argument(
        Purpose.DERIVED, "", "Which of window, refresh and probing the agents choose"
    )
    read_only: bool = argument(Purpose.DERIVED, False, "Whether no device may be commanded")
    lead_in: bool = argument(Purpose.DERIVED, True, "Whether a first window comes before step 0")
    period: float = argument(Purpose.DERIVED, 1.0, "Seconds between samples", shared=True)
    settling: float = argument(
        Purpose.DERIVED, 0.0, "Seconds that a slow plant takes to settle, roughly", shared=True
    )
    period_is_given: bool = argument(Purpose.DERIVED, False, "Whether the scenario says so")
    controller: str = argument(
        Purpose.DERIVED, "primal-dual", "What uses the learned model", shared=True
    )
    controller_options: str = argument(Purpose.DERIVED, "{}", "Its scenario keys, as JSON")
    fallback: str = argument(
        Purpose.DERIVED,
        "",
        "What a device with none of its own is told when it cannot be controlled",
    )

    @classmethod
    def arguments(cls) -> dict[str, Argument]:
        return {each.name: each.metadata["argument"] for each in fields(cls)}

    @property
    def shared(self) -> dict[str, Any]:
        """The values on which a team must agree."""
        return {name: getattr(self, name) for name, it in self.arguments().items() if it.shared}

    @property
    def spans_hosts(self) -> bool:
        return bool(self.agents or self.peers) or self.discovery != "localhost"

    def chooses(self, name: str) -> bool:
        """Whether the agents choose their window, refresh or probing, since the user has not."""
        return name in split_list(self.chosen)

    def in_ros(self, *names: str) -> str:
        """A name under the team's namespace."""
        return "/".join([self.namespace, *names]) or "/"

    @property
    def rows_for_each_input(self) -> int:
        """In a fit. A slow plant's input brings its filters."""
        return ROWS if self.settling else 1

    @property
    def options(self) -> Options:
        return Options(self.tolerance, self.max_rounds, self.step or None)

    @property
    def learns(self) -> bool:
        """Whether the agents of a live plant probe it, and fit models."""
        return self.control in ("offline", "online") and not self.read_only

    @property
    def identifies_first(self) -> bool:
        """Whether a window of probing comes before the controlled period."""
        return self.learns and not self.models and self.lead_in

    @property
    def first_step(self) -> int:
        return -self.window if self.identifies_first else 0


def parse_arguments(texts: Mapping[str, str], known: Mapping[str, Argument]) -> dict[str, Any]:
    parsed = {}
    for name, text in texts.items():
        if name not in known:
            raise InputError(f"Unknown argument '{name}'. {suggest(name, known)}")
        parsed[name] = known[name].parse(name, text)
    return parsed


def as_texts(arguments: Mapping[str, object]) -> dict[str, str]:
    """Python's values, as the command line would give them."""
    return {
        name: ",".join(map(str, it)) if isinstance(it, list | tuple) else str(it)
        for name, it in arguments.items()
    }


def split_list(text: str) -> list[str]:
    """With commas, and perhaps with the brackets and quotes of a ROS parameter."""
    text = text.strip()
    if text.startswith("[") and text.endswith("]"):
        return [it for item in text[1:-1].split(",") if (it := item.strip().strip("'\""))]
    return [item.strip() for item in text.split(",") if item.strip()]


def absolute_namespace(text: str) -> str:
    """Like /site/a, and empty for the root."""
    tokens = [token for token in text.split("/") if token]
    if not all(re.fullmatch("[A-Za-z_][A-Za-z0-9_]*", token) for token in tokens):
        raise InputError(
            f"namespace cannot be '{text}': each part takes letters, digits and _, and no digit "
            "comes first."
        )
    return "".join(f"/{token}" for token in tokens)
