"""Reads a linear system from a scenario's keys, and from the files that they name."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dmid_nodes.drivers.wiring import number
from dmid_nodes.errors import InputError, shortlist
from dmid_nodes.files.document import Entry
from dmid_nodes.files.matrices import SAVE_IN_PYTHON, read_matrix, read_variables
from dmid_nodes.files.schema import a_choice, a_number, a_text, either, explained
from dmid_nodes.plants.statespace.system import System
from dmid_nodes.protocol.messages import Array

SECONDS = {"milliseconds": 1e-3, "seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 86400.0}
_MATRIX = either("", {"type": "array"}, a_text())
KEYS = {
    "A": explained("A list of rows, or the name of a `.npy`, `.csv` or `.txt` file.", _MATRIX),
    "B": explained("The same. It has a column for each input, in the order of the file.", _MATRIX),
    "C": explained("The same. It has a row for each output, in the order of the file.", _MATRIX),
    "D": explained("The same; zero by default.", _MATRIX),
    "file": a_text("All matrices in one `.npz` or `.mat` file. Keys of the scenario win over it."),
    "dt": a_number(
        "The sample time of a system in discrete time. `period` and the dead times must be "
        "multiples of it."
    ),
    "time_unit": a_choice(SECONDS, "The unit of the matrices and of `dt`; seconds by default."),
    "dead_time": either(
        "In seconds: one number, one for each input, or a row of those for each output. It need "
        "not be whole samples.",
        _MATRIX,
    ),
}
MOST_STATES = 1000
_OF = {"states": "of A", "inputs": "that B has columns for", "outputs": "that C has rows for"}
_BY_PLACE = {"arr_0": "a", "arr_1": "b", "arr_2": "c", "arr_3": "d", "arr_4": "dt", "ts": "dt"}


def read_system(entry: Entry, keys: Mapping[str, Entry]) -> System:
    """A key of the scenario wins over the file's variable."""
    values: dict[str, Array] = {}
    if file := keys.get("file"):
        with file.blamed():
            values = _of_a_file(Path(file.file()), has_dt="dt" in keys)
    values |= {name: matrix(keys[name]) for name in "abcd" if name in keys}
    if "dt" in keys:
        values["dt"] = np.array(number(keys["dt"]))
    if "time_unit" in keys:
        values["timeunit"] = np.array(keys["time_unit"].choice(SECONDS))
    with entry.blamed():
        a, b, c, d = _shaped(values)
        unit, dt = _unit_of_time(values), _sample_time(values, keys)
        dead_times = _dead_times(values, d.shape) * (dt or 1) * unit
    if given := keys.get("dead_time"):
        dead_times = _for_each_pair(given, d.shape)
    if not dt:
        a, b = a / unit, b / unit
    return System(a, b, c, d, dead_times, dt * unit)


def matrix(entry: Entry) -> Array:
    """A number, a row, a list of rows, or the name of a file."""
    if not entry.is_list and re.search(r"\.[A-Za-z]{3}$", entry.text()):
        with entry.blamed():
            return read_matrix(Path(entry.file()))
    if any(not it.is_list and re.search(r"\S[\s;]+\S", it.text()) for it in entry.items()):
        raise entry.error(f"write {entry.key.upper()} as a list of rows, like [[1, 0], [0, 1]].")
    rows = [[number(it) for it in row.items()] for row in entry.items()]
    if len(set(map(len, rows))) > 1:
        raise entry.error(f"the rows of {entry.key.upper()} must all have the same length.")
    is_nested = any(row.is_list for row in entry.items())
    return np.array(rows, float) if is_nested else np.ravel(rows)


def for_each(entry: Entry, count: int, what: str) -> list[float]:
    """One value for all, or a list."""
    values = [number(it) for it in entry.items()]
    if entry.is_list and len(values) != count:
        raise entry.error(
            f"{entry.key} is one number, or one for each of the {count} {what} {_OF[what]}."
        )
    return list(np.resize(values, count).tolist())


def _of_a_file(path: Path, *, has_dt: bool) -> dict[str, Array]:
    found = read_variables(path)
    times = [it for it in found if it.lower() in ("ts", "dt")]
    if not (has_dt or all(np.array_equal(found[it], found[times[0]]) for it in times)):
        raise InputError(
            f"{path} holds {' and '.join(times)}, which differ. Give the system's sample time as "
            "dt, or 0 for continuous time."
        )
    # Beside the matrix D, a workspace may well hold a d.
    ordered = sorted(found, key=str.isupper)
    values = {_BY_PLACE.get(it.lower(), it.lower()): found[it] for it in ordered}
    if "a" not in values:
        held = shortlist(found) or "nothing"
        raise InputError(f"{path} has no matrix A; it holds {held}. {SAVE_IN_PYTHON}")
    return values


def _numbers(values: Mapping[str, Array], name: str) -> Array:
    value = np.asarray(values.get(name, ()))
    if value.dtype.kind == "c" and not value.imag.any():
        value = value.real
    if value.dtype.kind not in "biuf" or not np.isfinite(value).all():
        raise InputError(f"{name.upper()} must hold real, finite numbers.")
    return value.astype(float)


def _shaped(values: Mapping[str, Array]) -> tuple[Array, ...]:
    if missing := [it.upper() for it in "abc" if it not in values]:
        raise InputError(f"the system lacks {shortlist(missing)}. Give them, or a file.")
    a, b, c, d, e = (_numbers(values, it) for it in "abcde")
    a = a.reshape(a.size, a.size) if a.size <= 1 else a
    if a.ndim != 2 or a.shape[0] != a.shape[1] or len(a) > MOST_STATES:
        raise InputError(f"A must be square, with up to {MOST_STATES:,} rows, not {_size(a)}.")
    if e.shape == a.shape and not np.array_equal(e, np.eye(len(a))):
        raise InputError(
            "the system has a matrix E. Save it in explicit form: ss(sys, 'explicit')."
        )
    states = len(a)
    b = (b[:, None] if len(b) == states else b[None]) if b.ndim == 1 else np.atleast_2d(b)
    c = (c[None] if len(c) == states else c[:, None]) if c.ndim == 1 else np.atleast_2d(c)
    if b.ndim != 2 or c.ndim != 2 or not len(b) == c.shape[1] == states:
        raise InputError(
            f"A has {states} states, so B needs as many rows and C as many columns. B is "
            f"{_size(b)}, and C is {_size(c)}."
        )
    shape = len(c), b.shape[1]
    if d.size <= 1 and not d.any():
        d = np.zeros(shape)
    if d.shape != shape and not (d.ndim < 2 and 1 in shape and d.size == max(shape)):
        raise InputError(f"D must be {shape[0]} x {shape[1]}, outputs by inputs, not {_size(d)}.")
    return a, b, c, d.reshape(shape)


def _size(array: Array) -> str:
    return " x ".join(map(str, array.shape))


def _unit_of_time(values: Mapping[str, Array]) -> float:
    name = "".join(map(str, np.ravel(values.get("timeunit", "seconds"))))
    if name not in SECONDS:
        raise InputError(f"the system's unit of time, {name}, must be one of {', '.join(SECONDS)}.")
    return SECONDS[name]


def _sample_time(values: Mapping[str, Array], keys: Mapping[str, Entry]) -> float:
    dt = _numbers(values, "dt")
    is_true = np.asarray(values.get("dt", 0)).dtype == bool and dt.any()
    if is_true or dt.size > 1 or (dt < 0).any():
        cause = "" if "dt" in keys else "the system is in discrete time with no sample time. "
        raise InputError(f"{cause}dt must be its sample time, or 0 for continuous time.")
    return float(dt.sum())


def _dead_times(values: Mapping[str, Array], shape: tuple[int, ...]) -> Array:
    """MATLAB's, which count samples in discrete time."""
    if _numbers(values, "internaldelay").any():
        raise InputError("the system has internal delays. Give them as dead_time, or use pade.")
    total = np.zeros(shape)
    for name, form in (("inputdelay", (1, -1)), ("outputdelay", (-1, 1)), ("iodelay", None)):
        if (delay := _numbers(values, name)).size:
            delay = delay.reshape(form) if form else np.atleast_2d(delay)
            if delay.min() < 0 or any(
                it not in (1, own) for it, own in zip(delay.shape, shape, strict=False)
            ):
                raise InputError(f"its {name} is negative, or does not fit its signals.")
            total += delay
    return total


def _for_each_pair(entry: Entry, shape: tuple[int, ...]) -> Array:
    given = matrix(entry)
    if given.shape not in ((1,), shape[1:], shape) or not (given >= 0).all():
        raise entry.error(
            "dead_time is in seconds, 0 or more: one number, one for each input, or a row of those "
            "for each output."
        )
    return np.zeros(shape) + given
