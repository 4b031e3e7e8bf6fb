"""Matrices as NumPy, python-control and MATLAB save them. No file's code is ever run."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from dmid_nodes.errors import InputError
from dmid_nodes.files.text import decode_unicode, read_bytes
from dmid_nodes.settings import parse_number

Array = np.ndarray
MOST_BYTES = 2**26
SAVE_IN_PYTHON = "Save its matrices: np.savez('plant.npz', A=sys.A, B=sys.B, C=sys.C, D=sys.D)."
SAVE_IN_MATLAB = (
    "Save its matrices: [A, B, C, D, Ts] = ssdata(sys); save('plant.mat', 'A', 'B', 'C', 'D', "
    "'Ts', '-v7')."
)
_OBJECTS = "holds Python objects, and loading those could run code."
_COMMENT = re.compile(r"%|#(?![A-Z/0]+[!?]|N/A)")
"""A spreadsheet's error, like #DIV/0!, is none."""
_PICKLE, _ZIP, _NPY, _HDF5 = b"\x80", b"PK", b"\x93NUMPY", b"\x89HDF"


def read_variables(path: Path) -> dict[str, Array]:
    """Of an .npz or a .mat file, by name. The fields of a struct count as variables."""
    data = read_bytes(path, MOST_BYTES)
    if data.startswith(_ZIP):
        return _from_npz(path, data)
    if data.startswith(_PICKLE):
        raise InputError(f"{path} is a pickle: it {_OBJECTS} {SAVE_IN_PYTHON}")
    if data.startswith(_NPY):
        raise InputError(f"{path} holds one array. Name it as that matrix, like A: {path.name}.")
    if data.startswith((b"MATLAB 7.3", _HDF5, b"# Created by Octave")):
        raise InputError(f"{path} is in a format that cannot be read here. {SAVE_IN_MATLAB}")
    return _from_mat(path, data)


def read_matrix(path: Path) -> Array:
    """Of an .npy file, or of text with a row on each line."""
    data = read_bytes(path, MOST_BYTES)
    if data.startswith(_NPY):
        return _from_npy(path, data)
    if data.startswith((_ZIP, _PICKLE, b"MATLAB")):
        raise InputError(f"{path} is not one matrix. A whole system goes under the key 'file'.")
    text = decode_unicode(path, data) or data.decode("latin-1")
    lines = enumerate(text.replace("\N{MINUS SIGN}", "-").replace('"', "").splitlines(), 1)
    rows = {k: it.strip() for k, it in lines if it.strip(",; \t") and not _COMMENT.match(it)}
    if len(rows) == 1 and all(it in text for it in ",;"):
        raise InputError(
            f"{path}: one line with commas and semicolons is ambiguous. Use a line a row."
        )
    # With semicolons or tabs between the numbers, a comma is a decimal one.
    if all(re.search(r"\d\s*[;\t]\s*[-+.\d]", it) for it in rows.values()):
        rows = {k: it.replace(",", ".") for k, it in rows.items()}
    if all(it.endswith(",") for it in rows.values()):
        rows = {k: it[:-1] for k, it in rows.items()}
    matrix: list[list[float]] = []
    for line, row in rows.items():
        cells = re.split(r"\s*[,;]\s*|\s+", row.removesuffix(";"))
        matrix.append([parse_number(f"{path}, line {line}: each cell", it) for it in cells])
        if len(cells) != len(matrix[0]):
            raise InputError(f"{path}, line {line}: the first row has {len(matrix[0])} numbers.")
    if not matrix:
        raise InputError(f"{path}: the file is empty.")
    return np.array(matrix)


def _from_npy(path: Path, data: bytes) -> Array:
    try:
        return np.asarray(np.load(io.BytesIO(data), allow_pickle=False))
    except Exception as error:
        if "allow_pickle" in str(error):
            raise InputError(f"{path} {_OBJECTS} {SAVE_IN_PYTHON}") from None
        raise InputError(f"{path} is damaged: {error}") from None


def _from_npz(path: Path, data: bytes) -> dict[str, Array]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [it for it in archive.infolist() if it.filename.endswith(".npy")]
            if sum(it.file_size for it in members) > MOST_BYTES:
                raise InputError(f"{path} holds more than {MOST_BYTES:,} bytes.")
            contents = {it.filename.removesuffix(".npy"): archive.read(it) for it in members}
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is damaged: {error}") from None
    # python-control's dt may be None, which NumPy saves as an object.
    return {
        name: _from_npy(path, it)
        for name, it in contents.items()
        if not (name == "dt" and b"'|O'" in it[:64])
    }


def _from_mat(path: Path, data: bytes) -> dict[str, Array]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatlabObject, MatlabOpaque

    try:
        with warnings.catch_warnings(action="ignore"):
            found = loadmat(io.BytesIO(data))
    except Exception as error:
        raise InputError(f"{path} is no .npz or .mat file, or it is damaged: {error}") from None
    plain: dict[str, Any] = {}
    structs, has_objects = {}, False
    for name, it in found.items():
        if isinstance(it, MatlabOpaque | MatlabObject):
            has_objects = True
        elif isinstance(it, np.ndarray) and it.dtype.names and it.size == 1:
            structs[name] = {field: it[field].item() for field in it.dtype.names}
        elif not name.startswith("__"):
            plain[name] = it
    systems = {name: it for name, it in structs.items() if {"A", "a"} & it.keys()}
    if not {"A", "a"} & plain.keys():
        if len(systems) > 1:
            raise InputError(f"{path} holds several systems: {', '.join(systems)}. Save one.")
        if has_objects and not systems:
            raise InputError(f"{path} holds an object that only MATLAB can read. {SAVE_IN_MATLAB}")
        plain = next(iter(systems.values()), plain)
    return {name: it.toarray() if hasattr(it, "toarray") else it for name, it in plain.items()}
