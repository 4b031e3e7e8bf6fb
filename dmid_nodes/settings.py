"""Every argument of a run, declared once for `dmid`, `ros2 launch`, scenario files and nodes."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from dmid_nodes.errors import InputError, suggest
from dmid_nodes.graph import SHAPES
from dmid_nodes.identification.catalogue import METHODS
from dmid_nodes.identification.features import KINDS
from dmid_nodes.identification.method import Options

MAX_AGENTS = 1000
MAX_SAMPLES = 2_000_000
MAX_PROCESSES = 96

PLANT_NAME = "plant"
LOGGED = ("linear", "logs")
SIMULATED = ("grid", "robots")
CONTROLLED = (*SIMULATED, "external")
GRID = ("grid",)

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Argument:
    kind: type
    help: str
    choices: tuple[str, ...] = ()
    low: float = 0
    high: float = math.inf
    plants: tuple[str, ...] = (*LOGGED, *CONTROLLED)
    """The kinds of plant that it means anything for."""
    shared: bool = False
    """Whether all agents of a team must have the same value."""
    default_text: str = ""
    """Stands for the default where that depends on the scenario."""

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


def _argument(default: Any, help_: str, **more: Any) -> Any:
    return field(default=default, metadata={"argument": Argument(type(default), help_, **more)})


@dataclass(frozen=True)
class Settings:
    """The arguments of one run, with the scenario's defaults filled in."""

    method: str = _argument("accelerated", "How to identify", choices=tuple(METHODS), shared=True)
    control: str = _argument(
        "offline",
        "Where the controllers' model comes from",
        choices=("none", "known", "offline", "online"),
        plants=CONTROLLED,
        shared=True,
    )
    graph: str = _argument(
        "ring",
        "Who talks to whom",
        choices=(*SHAPES, "physical"),
        default_text="physical on a grid, else ring",
    )
    transport: str = _argument(
        "ros",
        "Real nodes in one process, in many, or no ROS at all",
        choices=("ros", "processes", "memory"),
        default_text="ros for dmid, processes for ros2 launch",
    )
    features: str = _argument(
        "raw",
        "The maps phi_u and phi_y",
        choices=KINDS,
        shared=True,
        default_text="raw for small and logs, else differences",
    )
    lags: int = _argument(
        0, "Past inputs and outputs to add as inputs", high=1000, plants=LOGGED, shared=True
    )

    window: int = _argument(
        140,
        "Samples in a fit, T",
        low=1,
        high=MAX_SAMPLES,
        plants=("linear", *CONTROLLED),
        shared=True,
        default_text="140 for ieee37, twice the inputs for small, else four times and at least 60",
    )
    refresh: int = _argument(
        105,
        "Samples between online fits; 1 is the paper's",
        low=1,
        plants=CONTROLLED,
        shared=True,
        default_text="three quarters of a window",
    )
    probing: float = _argument(
        0.02, "Size of the probing signal, as a share of the rating", high=0.5, plants=CONTROLLED
    )
    noise: float = _argument(
        0.0, "Standard deviation of the noise on outputs", plants=("linear", *SIMULATED)
    )
    duration: int = _argument(
        1800,
        "Length of the controlled period, in samples of 1 s",
        low=1,
        high=10**9,
        plants=CONTROLLED,
        default_text="1800, 300 for robots, without end for external",
    )
    models: str = _argument("", "A folder of saved models to start control from", plants=CONTROLLED)
    irradiance: str = _argument(
        "clear", "clear or cloudy (both synthetic), or a CSV file in W/m2", plants=GRID
    )
    load: str = _argument(
        "synthetic", "synthetic, or a CSV file of multiples of the nominal load", plants=GRID
    )
    start: str = _argument("13:00", "Time of day in the profiles when control starts", plants=GRID)
    v_min: float = _argument(0.95, "Lower voltage limit in pu", plants=("grid", "external"))
    v_max: float = _argument(1.05, "Upper voltage limit in pu", plants=("grid", "external"))
    event_time: int = _argument(0, "When a line's impedance changes, in s; 0 is never", plants=GRID)
    event_line: str = _argument(
        "", "That line's name or index", plants=GRID, default_text="702-703 for ieee37"
    )
    event_factor: float = _argument(2.0, "What multiplies its impedance", low=1e-3, plants=GRID)
    robots: int = _argument(4, "How many robots hold the sheet", low=3, high=24, plants=("robots",))

    tolerance: float = _argument(
        Options.tolerance, "Relative error at which a fit stops", low=1e-15, high=0.5, shared=True
    )
    max_rounds: int = _argument(
        Options.max_rounds, "Rounds at which a fit gives up", low=1, high=10**9, shared=True
    )
    step: float = _argument(
        0.0,
        "The paper's alpha, for its methods; 0 derives a safe one",
        shared=True,
        default_text="0.001 for small, else 0",
    )
    mask: bool = _argument(
        True,
        "Start from secrets; 0 gives the paper's start and repeats bit for bit",
        shared=True,
        default_text="1, but 0 for adam-as-printed",
    )
    seed: int = _argument(0, "Seeds simulated data and faults, never secrets", high=2**32)
    loss: float = _argument(0.0, "Share of neighbour messages to drop", high=1)
    delay: float = _argument(0.0, "Delay to add to neighbour messages, in s", high=3600)
    jitter: float = _argument(0.0, "Further random delay of up to this, in s", high=3600)
    patience: float = _argument(10.0, "Seconds of silence that count as gone", low=1)
    startup: float = _argument(60.0, "Seconds to wait for a node that was never heard", low=1)

    agents: str = _argument(
        "", "The nodes to start here: agents and 'plant', with commas", default_text="all"
    )
    processes: int = _argument(
        0,
        "Processes that the agents share; 0 is one each",
        high=MAX_PROCESSES,
        default_text="0, or 8 for more than 64 agents",
    )
    run: str = _argument(
        "", "The run's name, equal on all hosts", default_text="random, but 'shared' with agents:="
    )
    discovery: str = _argument(
        "localhost",
        "How far ROS discovery reaches; system leaves it to the environment",
        choices=("localhost", "subnet", "system"),
    )
    peers: str = _argument("", "Other hosts to discover, with commas")
    pace: float = _argument(
        0.0, "Simulated seconds for each real one; 0 is as fast as possible", plants=SIMULATED
    )
    hold: bool = _argument(False, "Keep the nodes up after the study, until Ctrl-C")
    out: str = _argument("", "Folder for the results", default_text="out/<scenario>-<time>")
    overwrite: bool = _argument(False, "Replace earlier results in that folder")

    @property
    def options(self) -> Options:
        return Options(self.tolerance, self.max_rounds, self.step or None)

    @property
    def identifies_first(self) -> bool:
        """Whether a window of probing comes before the controlled period."""
        return self.control in ("offline", "online") and not self.models

    @property
    def first_step(self) -> int:
        return -self.window if self.identifies_first else 0


ARGUMENTS: dict[str, Argument] = {each.name: each.metadata["argument"] for each in fields(Settings)}


def describe(name: str) -> str:
    argument = ARGUMENTS[name]
    choices = f": {', '.join(argument.choices)}" if argument.choices else ""
    default = argument.default_text or str(getattr(Settings, name)).lower() or "none"
    return f"{argument.help}{choices}. Default: {default}."


def parse_arguments(texts: Mapping[str, str]) -> dict[str, Any]:
    parsed = {}
    for name, text in texts.items():
        if name not in ARGUMENTS:
            raise InputError(f"Unknown argument '{name}'. {suggest(name, ARGUMENTS)}")
        parsed[name] = ARGUMENTS[name].parse(name, text)
    return parsed


def split_list(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]
