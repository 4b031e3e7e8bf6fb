"""The slow plants of the benchmarks and the tests."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from dmid_nodes.commands.run import run_in_memory
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.report.responses import StepResponses
from dmid_nodes.report.results import Results
from dmid_nodes.report.summary import summarise
from dmid_nodes.runtime.device_agent import DeviceAgent
from dmid_nodes.scenario.plan import Plan, make_plan
from dmid_nodes.scenario.prepare import prepare
from dmid_nodes.settings import as_texts

Array = np.ndarray
Scenario = dict[str, Any]
BUILDING: Scenario = {"version": 2, "plant": {"kind": "building", "settling": 14400}}
EXAMPLES = Path(__file__).parents[1] / "examples" / "statespace"


def example(name: str) -> Scenario:
    return dict(yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text()))


def non_minimum_phase_tanks() -> Scenario:
    """Johansson's second working point, at which each pump mostly feeds the other side."""
    scenario, (t1, t2, t3, t4) = example("tanks"), (63, 91, 39, 56)
    (k1, k2), (g1, g2) = (3.14, 3.29), (0.43, 0.34)
    scenario["plant"] |= {
        "settling": 500,
        "A": [
            [-1 / t1, 0, 1 / t3, 0],
            [0, -1 / t2, 0, 1 / t4],
            [0, 0, -1 / t3, 0],
            [0, 0, 0, -1 / t4],
        ],
        "B": [
            [g1 * k1 / 28, 0],
            [0, g2 * k2 / 32],
            [0, (1 - g2) * k2 / 28],
            [(1 - g1) * k1 / 32, 0],
        ],
    }
    return scenario


def rooms(count: int = 8) -> Scenario:
    """In a row, with heavy walls: each has 0.3 kWh/K of air and furniture, and 4 kWh/K of walls."""
    one, row = np.eye(count), np.eye(count, k=1) + np.eye(count, k=-1)
    walls = 0.05 * (row - np.diag(row.sum(axis=1))) - 0.32 * one
    a = np.block([[-0.34 * one / 0.3, 0.3 * one / 0.3], [0.3 * one / 4, walls / 4]])
    matrices = {"A": a, "B": np.vstack([one / 0.3, 0 * one]), "C": np.hstack([one, 0 * one])}
    plant = {"kind": "statespace", "period": 300, "settling": 14400, "time_unit": "hours"}
    plant |= {"u0": 1.5, "y0": 21, "noise": 0.02, "drift": 0.2}
    room = {
        "inputs": {"heat": {"range": [0, 4], "fallback": 1.5}},
        "outputs": {"air": {"target": 21}},
    }
    return {
        "version": 2,
        "plant": plant | {name: it.tolist() for name, it in matrices.items()},
        "agents": {f"room_{k + 1}": room for k in range(count)},
    }


def with_steps(scenario: Scenario, first: int, apart: int, size: float) -> Scenario:
    """Each target steps in turn. The times are in samples."""
    period, agents = scenario["plant"]["period"], scenario["agents"]
    outputs = [f"{name}/{it}" for name, own in agents.items() for it in own["outputs"]]
    changes = [
        {"at": (first + k * apart) * period, "target": it, "by": size}
        for k, it in enumerate(outputs)
    ]
    plant = scenario["plant"] | {"changes": changes}
    return scenario | {"plant": plant, "duration": first + len(outputs) * apart}


class Outcome(NamedTuple):
    summary: dict[str, Any]
    study: Any
    plan: Plan
    agents: list[DeviceAgent]
    learned_after: float | None
    """In seconds."""


def run_slow(scenario: Scenario, folder: Path, hint: float = 1.0, **arguments: object) -> Outcome:
    """In memory. `hint` multiplies its settling, and 0 drops that."""
    plant = dict(scenario["plant"])
    if settling := plant.pop("settling", 0) * hint:
        plant["settling"] = settling
    folder.mkdir(parents=True, exist_ok=True)
    (path := folder / "slow.yaml").write_text(json.dumps(scenario | {"plant": plant}))
    given = {"transport": "memory", "out": folder / "out"} | arguments
    plan, networks = make_plan(KINDS, str(path), as_texts(given)), list[Any]()
    prepare(plan)
    run_in_memory(plan, observer=networks.append)
    results = Results(plan.settings)
    study = plan.plant.study(results)
    summary, steps = (
        summarise(plan.plant, results, list(plan.devices), ""),
        StepResponses(results, study),
    )
    summary |= steps.scores() if steps.are_learned else {}
    agents = list(networks[0].agents.values())
    return Outcome(summary, study, plan, agents, results.learned_after)
