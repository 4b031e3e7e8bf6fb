"""Model files: a column `output`, then a column for each of one agent's inputs."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from dmid_nodes.errors import InputError, shortlist
from dmid_nodes.files.folder import text_cell, write_text
from dmid_nodes.files.numbers import read_numbers
from dmid_nodes.files.table import read_table
from dmid_nodes.files.text import fold


@dataclass(frozen=True)
class Model:
    """One agent's X_i: how each of its inputs moves each output of the team."""

    outputs: list[str]
    """As `<agent>/<name>`."""
    inputs: list[str]
    matrix: np.ndarray
    """len(outputs) x len(inputs). A row is NaN where that output's owner was absent."""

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
    write_text(path, text.getvalue())


def load_model(path: str | Path) -> Model:
    """Reads one `models/<agent>.csv`."""
    path = Path(path)
    header = read_table(path, ["output"]).header
    table = read_table(path, [name for name in header if name])
    first, *inputs = table.columns
    if fold(first) != "output":
        raise InputError(f"{path}: not a model file, whose first column is 'output'.")
    matrix = read_numbers(table, inputs).T
    return Model(_names(table.columns[first]), _names(inputs), matrix)


def load_models(folder: str | Path) -> dict[str, Model]:
    """Reads a run's models, by agent, from its output folder or the `models` folder in it."""
    paths = sorted(models_folder(Path(folder)).glob("*.csv"))
    if not paths:
        raise InputError(f"{folder}: there are no model files here.")
    return {unquote(path.stem): load_model(path) for path in paths}


def models_folder(folder: Path) -> Path:
    return folder / "models" if (folder / "models").is_dir() else folder


def _names(cells: Sequence[str]) -> list[str]:
    return [cell.removeprefix("'") for cell in cells]
