"""A whole run from Python."""

from __future__ import annotations

import csv
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass
from io import StringIO
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dmid_nodes.commands.run import run_in_memory
from dmid_nodes.control.catalogue import CONTROLLERS
from dmid_nodes.control.controller import Controller
from dmid_nodes.errors import InputError, suggest
from dmid_nodes.files.folder import read_json
from dmid_nodes.files.models import Model, load_models
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.process import BAD_INPUT, collecting_seldom
from dmid_nodes.report.conclusion import conclude
from dmid_nodes.scenario.description import describe
from dmid_nodes.scenario.plan import Plan, make_plan, needs_nodes
from dmid_nodes.scenario.prepare import prepare
from dmid_nodes.settings import as_texts


@dataclass(frozen=True)
class Run:
    """The results of `run`."""

    folder: Path
    """Where its result files are."""
    summary: dict[str, Any]
    """The content of `summary.json`."""

    @property
    def models(self) -> dict[str, Model]:
        """Each agent's part of the model, by the agent's name."""
        return load_models(self.folder)

    def table(self, name: str) -> dict[str, np.ndarray]:
        """One of a simulator's CSV files, such as `voltages`.

        It gives an array of shape (samples,) for each column, in the units of that file. The first
        is `time_s`. A pandas DataFrame can be made of it.
        """
        known = [it.stem for it in self.folder.glob("*.csv")]
        if (stem := name.removesuffix(".csv")) not in known:
            raise InputError(f"This run has no table '{name}'. {suggest(stem, known)}")
        with (self.folder / f"{stem}.csv").open(encoding="utf-8") as file:
            header, *rows = csv.reader(file)
        columns = np.array(rows, float).reshape(-1, len(header)).T
        return {it.removeprefix("'"): values for it, values in zip(header, columns, strict=True)}


def run(
    scenario: str | PathLike[str],
    *,
    controller: str | type[Controller] | None = None,
    **arguments: object,
) -> Run:
    """Runs a scenario as `dmid run` does, and returns its results.

    The run is in memory, unless it needs ROS nodes. Those get a process of their own. A run that
    failed or did not converge returns too. That, and each of its warnings, is a Python warning.

    Args:
        scenario: A built-in name such as `ieee37`, or a YAML file.
        controller: A subclass of `Controller` or a registered name, in place of the scenario's.
        **arguments: The arguments of `dmid run`.

    Raises:
        InputError: The scenario or an argument is bad.

    Examples:
        >>> import dmid_nodes
        >>> with open("sheet.yaml", "w") as file:
        ...     print("{version: 2, plant: {kind: robots}}", file=file)
        >>> result = dmid_nodes.run("sheet.yaml", duration=50, out="out/robots")
        >>> result.summary["quality"]
        'good'
        >>> result.models["robot_1"].matrix.shape
        (16, 2)
    """
    texts = as_texts(arguments)
    description = describe(KINDS, str(scenario))
    if not needs_nodes(description.plant, description.arguments | arguments):
        texts["transport"] = "memory"
    with _named(controller) if controller else nullcontext("") as name:
        plan = make_plan(KINDS, str(scenario), texts, controller=name)
        if plan.settings.transport == "memory":
            _in_memory(plan)
        elif controller:
            raise InputError("Nodes take their controller from the scenario file: name it there.")
        else:
            _in_nodes(str(scenario), texts | {"out": plan.settings.out})
    summary = read_json(plan.folder.summary)
    not_converged = summary["message"] * (summary["converged"] is False)
    is_weak = summary["privacy"].startswith("Weak:")
    for text in (
        summary["failure"],
        not_converged,
        *summary["warnings"],
        summary["privacy"] * is_weak,
    ):
        if text:
            warnings.warn(text, stacklevel=2)
    return Run(plan.folder.root, summary)


@contextmanager
def _named(controller: str | type[Controller]) -> Iterator[str]:
    if isinstance(controller, str):
        CONTROLLERS[controller]  # Refuses one that is not installed.
        yield controller
    elif isinstance(controller, type) and issubclass(controller, Controller):
        name = f"{controller.__module__}.{controller.__qualname__}"
        with CONTROLLERS.offering(name, controller):
            yield name
    else:
        raise InputError("controller is a name, or a subclass of Controller.")


@collecting_seldom()
def _in_memory(plan: Plan) -> None:
    prepare(plan)
    run_in_memory(plan)
    with redirect_stdout(StringIO()):
        conclude(plan.plant, plan.settings, list(plan.devices))


def _in_nodes(scenario: str, texts: dict[str, str]) -> None:
    """In a process of its own, so that the caller keeps its signal handlers and its ROS context."""
    words = [f"{name}:={text}" for name, text in texts.items()]
    command = [sys.executable, "-P", "-m", "dmid_nodes.cli", "run", scenario, *words]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            said = process.communicate()[1].strip()
        finally:
            process.terminate()
    if process.returncode == BAD_INPUT:
        raise InputError(said.rpartition("error: ")[2])
    if not Path(texts["out"], "summary.json").exists():
        raise RuntimeError(f"The run ended with no results. {said}")
