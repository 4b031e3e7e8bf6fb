"""`kind: statespace`: the user's own A, B, C and D, simulated."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from dmid_nodes.drivers.wiring import number
from dmid_nodes.errors import InputError, suggest
from dmid_nodes.files.document import Entry
from dmid_nodes.files.schema import a_list, a_number, a_table, a_text
from dmid_nodes.plants.signals import DEVICE_KEYS, described, fallbacks_of, signals_of
from dmid_nodes.plants.statespace.reading import KEYS, for_each, read_system
from dmid_nodes.plants.statespace.system import System
from dmid_nodes.report.results import Results
from dmid_nodes.report.study import Study
from dmid_nodes.runtime.device_setup import DeviceSetup
from dmid_nodes.scenario.plant import SETTLING_KEY, AgentSetup, Plant, Population
from dmid_nodes.settings import SIMULATOR_ARGUMENTS, Settings
from dmid_nodes.team import Member

if TYPE_CHECKING:
    from dmid_nodes.plants.statespace.simulator import LinearSimulator

_VECTORS = {"u0": "inputs", "y0": "outputs", "x0": "states", "noise": "outputs", "drift": "outputs"}
_CHANGED = ("target", "input", "output")
_WHEN_SIMULATED = " Here they have no topic, scale or command. `target: reference` starts at `y0`."
_CHANGE_KEYS = {
    "at": a_number("When it happens, in seconds."),
    "by": a_number("The size of the step."),
    "target": a_text("The output whose target steps, like `tank/level`."),
    "input": a_text("The input at which a disturbance steps."),
    "output": a_text("The output at which a disturbance steps."),
}
_KEYS = {
    "period": a_number("Seconds between samples."),
    **SETTLING_KEY,
    **KEYS,
    "u0": a_list(a_number(), "The inputs at the working point. They start there."),
    "y0": a_list(a_number(), "The outputs at the working point."),
    "x0": a_list(a_number(), "The initial state."),
    "noise": a_list(a_number(), "The standard deviation of each sensor's white noise."),
    "drift": a_list(
        a_number(),
        "The standard deviation of an AR(1) disturbance on each output, whose time constant is "
        "500 samples.",
    ),
    "changes": a_list(
        a_table("A change", _CHANGE_KEYS, "at", "by"), "Steps of targets and disturbances."
    ),
}
SETTLINGS = 20
"""In a run, unless `duration` says."""


@dataclass(frozen=True)
class StateSpacePlant(Plant[Settings]):
    kind = "statespace"
    takes = SIMULATOR_ARGUMENTS
    keys, required_keys = _KEYS, ("period",)
    agent_keys = DEVICE_KEYS | {
        key: {**it, "description": it["description"] + _WHEN_SIMULATED}
        for key, it in DEVICE_KEYS.items()
        if key in ("inputs", "outputs")
    }
    device_types = (DeviceSetup,)
    tables: ClassVar = {
        "true_outputs.csv": ("outputs", "reference"),
        "true_inputs.csv": ("inputs",),
    }
    simulated = True

    system: dict[str, Any] = field(default_factory=dict)
    vectors: dict[str, list[float]] = field(default_factory=dict)
    changes: list[dict[str, Any]] = field(default_factory=list)
    """Each has `at`, `by`, and a signal's name under `target`, `input` or `output`."""
    usual_duration: int = Settings.duration
    agents: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The fields of their setups."""

    @classmethod
    def read(cls, entry: Entry, keys: dict[str, Entry]) -> Self:
        system, period = read_system(entry, keys), entry.require(keys, "period").positive()
        with entry.blamed():
            system.check(period)
        counts = {"states": len(system.a), "outputs": len(system.d), "inputs": system.d.shape[1]}
        vectors = {
            name: for_each(keys[name], counts[of], of) if name in keys else [0.0] * counts[of]
            for name, of in _VECTORS.items()
        }
        for name in ("noise", "drift"):
            if min(vectors[name], default=0) < 0:
                raise keys[name].error(f"{name} is a standard deviation, so it is 0 or more.")
        changes = list(map(_read_change, keys["changes"].items())) if "changes" in keys else []
        settling = keys["settling"].positive() if "settling" in keys else 0
        duration = max(Settings.duration, round(SETTLINGS * settling / period))
        return cls(system.as_json(), vectors, changes, duration)

    def read_agent(self, entry: Entry, keys: dict[str, Entry]) -> tuple[Member, AgentSetup]:
        inputs, outputs = signals_of(keys, is_named=False)
        for it in (own for own in (*inputs.values(), *outputs.values()) if own.is_wired):
            raise it.entry.error("a simulated signal has no topic, scale or command.")
        for it in outputs.values():
            if "target" in it.keys and it.keys["target"].is_mapping:
                raise it.keys["target"].error("a simulated target is a number. Step it in changes.")
        setup = described(entry, keys, inputs, outputs)
        with entry.blamed():
            fallbacks = fallbacks_of(keys, setup.device(Settings()), inputs)
            return setup.member(entry.key), replace(setup, fallbacks=fallbacks)

    def populate(self, listed: dict[Member, AgentSetup], given: Mapping[str, Any]) -> Population:
        inputs = [f"{it.name}/{name}" for it in listed for name in it.inputs]
        outputs = [f"{it.name}/{name}" for it in listed for name in it.outputs]
        shape = len(self.vectors["y0"]), len(self.vectors["u0"])
        if shape != (len(outputs), len(inputs)):
            raise InputError(
                f"the system has {shape[1]} inputs and {shape[0]} outputs, but the agents list "
                f"{len(inputs)} and {len(outputs)}. They take them in the order of the file."
            )
        setups = {member.name: it for member, it in listed.items() if isinstance(it, DeviceSetup)}
        signals = [own for it in setups.values() for own in it.options["outputs"]]
        tracked = [name for name, it in zip(outputs, signals, strict=True) if "target" in it]
        known = dict(zip(_CHANGED, (tracked, inputs, outputs), strict=True))
        for change in self.changes:
            for kind in change.keys() & known:
                if change[kind] not in known[kind]:
                    hint = suggest(change[kind], known[kind])
                    raise InputError(f"changes: there is no {kind} '{change[kind]}'. {hint}")
        plant = replace(self, agents={name: vars(it) for name, it in setups.items()})
        return Population(plant, listed, {"duration": self.usual_duration, "in_the_field": True})

    def check(self, settings: Settings, given: Mapping[str, Any]) -> None:
        if settings.control == "volt-var":
            raise InputError("control:=volt-var is for inverters.")

    def simulator(self, settings: Settings) -> LinearSimulator:
        from dmid_nodes.plants.statespace.simulator import LinearSimulator

        devices = {name: DeviceSetup(**it).device(settings) for name, it in self.agents.items()}
        system = System.restore(self.system)
        return LinearSimulator(system, self.vectors, self.changes, devices, settings)

    def study(self, results: Results) -> Study | None:
        from dmid_nodes.plants.statespace.study import LinearStudy

        outputs, inputs = map(results.table, self.tables)
        if outputs is None or inputs is None:
            return None
        return LinearStudy(self.simulator(results.settings), results, outputs, inputs)


def _read_change(entry: Entry) -> dict[str, Any]:
    keys = entry.mapping(_CHANGE_KEYS)
    if len(kinds := keys.keys() & _CHANGED) != 1:
        raise entry.error("a change names one target, input or output, like target: tank/level.")
    change: dict[str, Any] = {it: number(entry.require(keys, it)) for it in ("at", "by")}
    return change | {it: keys[it].text() for it in kinds}
