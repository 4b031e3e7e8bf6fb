"""Model files: a column `output`, then a column for each of one agent's inputs."""

from __future__ import annotations

import csv
import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from dmid_nodes.errors import InputError, shortlist
from dmid_nodes.files.folder import text_cell, write_text
from dmid_nodes.files.joint_model import JointModel
from dmid_nodes.files.joint_model import StateSpace as StateSpace  # Public under this module.
from dmid_nodes.files.model_facts import Facts, load_facts, save_facts
from dmid_nodes.files.numbers import read_numbers
from dmid_nodes.files.response_model import ResponseModel
from dmid_nodes.files.table import read_table
from dmid_nodes.files.text import fold
from dmid_nodes.identification.coupling import unknown

STEP_SETTLINGS = 2


@dataclass(frozen=True)
class Model:
    """One agent's X_i: how each of its inputs moves each output of the team."""

    outputs: list[str]
    """The team's n outputs, each as `<agent>/<name>`."""
    inputs: list[str]
    """The agent's own m inputs."""
    matrix: np.ndarray
    """Of shape (n, m), in units of output per unit of input. NaN fills the row of an absent agent's
    output, and the column of an input that is not learned."""
    facts: Facts = field(default_factory=Facts, compare=False)
    """What the JSON file beside the CSV file holds, such as `quality`, `warnings`, `uncertainty`
    and `standard_errors`."""

    def step_responses(self, samples: int) -> np.ndarray:
        """For a slow plant, an array of shape (n, m, samples). `matrix` is where they settle."""
        if not (responses := self.facts.responses):
            raise InputError("This model has no step responses: it was fitted without settling.")
        return responses.steps(samples)

    def select(self, outputs: Sequence[str], inputs: Sequence[str], source: Path) -> np.ndarray:
        """The matrix in another order of rows and columns."""
        places = []
        for wanted, known in ((outputs, self.outputs), (inputs, self.inputs)):
            place = {fold(name): position for position, name in enumerate(known)}
            place |= {name: position for position, name in enumerate(known)}
            if missing := [name for name in wanted if fold(name) not in place]:
                raise InputError(f"{source}: this model lacks {shortlist(missing)}.")
            places.append([place.get(name, place[fold(name)]) for name in wanted])
        return self.matrix[np.ix_(*places)]


def save_model(path: Path, model: Model) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["output", *map(text_cell, model.inputs)])
    for label, row in zip(model.outputs, model.matrix.tolist(), strict=True):
        writer.writerow([text_cell(label), *row])
    save_facts(path, model.facts)
    write_text(path, text.getvalue())


def save_step_responses(path: Path, model: Model, first: int) -> None:
    """For people and spreadsheets. `first` is how many samples after a step its first row is."""
    responses = model.facts.responses
    assert responses is not None
    samples = round(STEP_SETTLINGS * responses.bank.settling)
    pairs = [text_cell(f"{y} per {u}") for y in model.outputs for u in model.inputs]
    header = [name for it in pairs for name in (it, f"{it} (standard error)")]
    values = np.stack([responses.steps(samples), responses.errors(samples)], axis=2)
    times = (model.facts.sample_time or 1) * (first + np.arange(samples))
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(["time", *header])
    np.savetxt(text, np.vstack([times, values.reshape(-1, samples)]).T, "%.6g", ",")
    write_text(path, text.getvalue())


def load_model(path: str | Path) -> Model:
    """Reads one agent's model from its file `models/<agent>.csv`."""
    path = Path(path)
    header = read_table(path, ["output"], trimmed=False).header
    table = read_table(path, [name for name in header if name], trimmed=False)
    first, *inputs = table.columns
    if fold(first) != "output":
        raise InputError(f"{path}: not a model file, whose first column is 'output'.")
    matrix = read_numbers(table, inputs).T
    return Model(_names(table.columns[first]), _names(inputs), matrix, load_facts(path.absolute()))


def load_models(folder: str | Path) -> dict[str, Model]:
    """Reads a run's models, by agent, from its output folder or the `models` folder in it.

    Examples:
        >>> from dmid_nodes.files.models import load_models
        >>> model = load_models("out/robots")["robot_1"]
        >>> model.inputs, model.outputs[:2]
        (['dx', 'dy'], ['robot_1/x1', 'robot_1/y1'])
    """
    paths = sorted(models_folder(Path(folder)).glob("*.csv"))
    if not paths:
        raise InputError(f"{folder}: there are no model files here.")
    return {unquote(path.stem): load_model(path) for path in paths}


def load_joint_model(folder: str | Path) -> JointModel:
    """Puts the models of a whole team together, from a run's folder or the `models` folder in it.

    It warns if the model is poor, or was not fully tested. From several hosts, copy their `models`
    files into one folder first.

    Raises:
        InputError: A part is missing, or did not converge.

    Examples:
        >>> from dmid_nodes.files.models import load_joint_model
        >>> model = load_joint_model("out/robots")
        >>> model.to_statespace().D.shape
        (16, 8)
    """
    models = load_models(folder)
    first = next(iter(models.values()))
    owners = [
        max((it for it in models if label.startswith(f"{it}/")), key=len, default=label)
        for label in first.outputs
    ]
    agents = first.facts.agents or list(dict.fromkeys([*owners, *models]))
    if missing := [name for name in agents if name not in models]:
        raise InputError(
            f"{folder}: copy the models of {shortlist(missing)} here from their hosts."
        )
    form = attrgetter(
        "outputs", "facts.features", "facts.lags", "facts.sample_time", "facts.agents"
    )
    for name, model in models.items():
        require_converged(model, Path(folder, name))
        if form(model) != form(first):
            raise InputError(f"{folder}: the model of {name} is from another fit than the others.")
    # On one host, a report may have found what the agents elsewhere could not.
    facts = max((it.facts for it in models.values()), key=lambda it: it.quality == "poor")
    for text in facts.warnings:
        warnings.warn(f"{folder}: a poor model. {text}", stacklevel=2)
    if facts.unchecked:
        tests = ", ".join(facts.unchecked)
        warnings.warn(f"{folder}: to keep the data private, not tested for {tests}.", stacklevel=2)

    parts = {name: models[name] for name in agents}
    if lacking := [
        f"{name}/{column}"
        for name, it in parts.items()
        for column, is_unknown in zip(it.inputs, unknown(it.matrix), strict=True)
        if is_unknown
    ]:
        text = f"{folder}: the effects of {shortlist(lacking)} were not learned, and are NaN."
        warnings.warn(text, stacklevel=2)
    present = [row for row, owner in enumerate(owners) if owner in parts]
    matrix = np.hstack([it.matrix[present] for it in parts.values()])
    rows = zip(present, matrix, strict=True)
    if blank := [first.outputs[row] for row, it in rows if np.isnan(it).all()]:
        text = f"{folder}: the outputs {shortlist(blank)} were not learned, and are NaN."
        warnings.warn(text, stacklevel=2)
    means = [(name, it.facts.means) for name, it in parts.items()]
    joint = JointModel.of(
        [first.outputs[row] for row in present],
        [f"{name}/{column}" for name, it in parts.items() for column in it.inputs],
        matrix,
        {f"{name}/{key}": mean for name, own in means for key, mean in (own or {}).items()},
        facts,
    )
    if not (responses := [own for it in parts.values() if (own := it.facts.responses)]):
        return joint
    if len(responses) < len(parts) or len({it.bank for it in responses}) > 1:
        raise InputError(f"{folder}: these models were fitted with different values of settling.")
    coefficients = np.hstack([it.coefficients[present] for it in responses])
    about = [it.facts.step_responses or {} for it in parts.values()]
    row_means, unsure = [it.get("means") for it in about], about[0].get("settled_uncertainty") or 0
    return ResponseModel.around(joint, responses[0].bank, coefficients, row_means, unsure)


def require_converged(model: Model, source: Path) -> None:
    if model.facts.converged is False:
        raise InputError(f"{source}: this model did not converge, so it is not used. Fit it anew.")


def models_folder(folder: Path) -> Path:
    return folder / "models" if (folder / "models").is_dir() else folder


def _names(cells: Sequence[str]) -> list[str]:
    return [cell.removeprefix("'") for cell in cells]
