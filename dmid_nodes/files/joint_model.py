"""A whole team's model, which predicts, simulates and gives a state-space form."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dmid_nodes.errors import InputError, shortlist
from dmid_nodes.files.model_facts import Facts

Array = np.ndarray
Signals = Mapping[str, ArrayLike]


class StateSpace(NamedTuple):
    """The tuple (A, B, C, D, dt) of x(t+1) = A x + B u and y = C x + D u.

    Pass it to `scipy.signal.dlsim(system, u)` or to `control.ss(*system)`.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float


@dataclass(frozen=True)
class JointModel:
    """The whole team's model, y(t) = c + sum_k B_k u(t-k) + sum_k A_k y(t-k), in the data's units.

    With `features: differences` the same holds for the steps from one sample to the next.
    A slow plant's model has the same methods. Its one B_0 holds the settled gains.

    `signals` maps names to arrays of shape (T,), whose values are `sample_time` apart. A pandas
    DataFrame will do. The results have the same form.
    """

    inputs: list[str]
    """The m inputs, each as `<agent>/<name>`."""
    outputs: list[str]
    """The n outputs, named in the same way."""
    input_gains: Array
    """B_0 to B_lags, of shape (lags + 1, n, m)."""
    output_gains: Array
    """A_1 to A_lags, of shape (lags, n, n)."""
    offset: Array | None
    """c, of shape (n,). It is None for an old `centred` model that was saved without its means."""
    input_means: Array
    """The means of the inputs in the fit, of shape (m,)."""
    features: str | None
    """`raw`, `centred` or `differences`."""
    sample_time: float | None
    """In seconds, or in the unit of the logs' time column if that holds plain numbers."""
    quality: str | None
    """`good` or `poor`."""
    unchecked: tuple[str, ...] = ()
    """The tests that `quality` does not cover, since they would have given too much away."""

    @staticmethod
    def of(
        outputs: list[str],
        columns: Sequence[str],
        matrix: Array,
        means: Mapping[str, float],
        facts: Facts,
    ) -> JointModel:
        """`columns` name those of `matrix`, like `north/p` and `north/v[-1]`."""
        known = {*outputs, *columns}
        past = [
            re.fullmatch(r"(.+)\[-(\d+)\]", name) if facts.lags != 0 else None for name in columns
        ]
        terms = [
            (it[1], int(it[2])) if it and it[1] in known else (name, 0)
            for name, it in zip(columns, past, strict=True)
        ]
        inputs = [name for name, lag in terms if not lag]
        lags = max(lag for _, lag in terms)
        places = {name: place for place, name in enumerate([*inputs, *outputs])}
        gains = np.zeros((lags + 1, len(outputs), len(places)))
        for (name, lag), column in zip(terms, matrix.T, strict=True):
            gains[lag, :, places[name]] = column

        def mean_of(names: Sequence[str]) -> Array:
            return np.array([means.get(name, 0.0) for name in names])

        has_offset = bool(means) or facts.features in ("raw", "differences")
        offset = mean_of(outputs) - matrix @ mean_of(columns) if has_offset else None
        on_inputs, on_outputs = np.split(gains, [len(inputs)], axis=2)
        about = facts.features, facts.sample_time, facts.quality, tuple(facts.unchecked or ())
        return JointModel(
            inputs, outputs, on_inputs, on_outputs[1:], offset, mean_of(inputs), *about
        )

    @property
    def lags(self) -> int:
        """The order of the ARX model."""
        return len(self.output_gains)

    @property
    def operating_point(self) -> dict[str, float]:
        """The mean inputs, and the outputs at which they come to rest. A model of `differences`
        has none, and raises InputError."""
        values = [*self.input_means.tolist(), *self._at_rest(self.input_means).tolist()]
        return dict(zip([*self.inputs, *self.outputs], values, strict=True))

    def predict(self, signals: Signals) -> dict[str, Array]:
        """Each output one step ahead, from the measured past. NaN where that past is missing."""
        u = self._rows(signals, self.inputs)
        on_inputs, on_outputs = self._gains()
        predicted = self._driven(on_inputs, u)
        if len(on_outputs):
            y = self._rows(signals, self.outputs, len(u))
            predicted += sum(_delayed(y, lag) @ it.T for lag, it in enumerate(on_outputs, 1))
        return dict(zip(self.outputs, predicted.T, strict=True))

    def simulate(self, signals: Signals) -> dict[str, Array]:
        """Each output from the inputs alone, running free.

        It starts from the first `lags` values of the outputs (one more with `differences`) or,
        where `signals` holds no outputs, at rest under the first inputs. A model of `differences`
        always needs the outputs.
        """
        u = self._rows(signals, self.inputs)
        on_inputs, on_outputs = self._gains()
        reach = len(on_outputs)
        from_rest = self.features != "differences" and not any(it in signals for it in self.outputs)
        if from_rest and reach:
            start = np.tile(self._at_rest(u[0]), (reach, 1))
            u = np.vstack([np.tile(u[0], (reach, 1)), u])
        else:
            start = self._rows(signals, self.outputs, len(u))[:reach] if reach else u[:0, :1]
        for row, column in np.argwhere(np.isnan(u))[:1] if reach else ():
            row -= reach * from_rest
            raise InputError(
                f"{self.inputs[column]} lacks sample {row}: a free run needs them all."
            )
        if np.isnan(start).any():
            raise InputError(f"A free run starts from the first {reach} values of every output.")
        y = self._driven(on_inputs, u)
        y[:reach] = start
        for now in range(reach, len(y)) if reach else ():
            y[now] += np.einsum("kij,kj->i", on_outputs, y[now - reach : now][::-1])
        return dict(zip(self.outputs, y[reach * from_rest :].T, strict=True))

    def to_statespace(self) -> StateSpace:
        """The same model from `inputs` to `outputs`, both as deviations from an equilibrium.

        `operating_point` is one equilibrium. `dt` is 1 where the logs had no times.
        """
        count, size = len(self.outputs), self.lags * len(self.outputs)
        direct = self.input_gains[0]
        a = np.eye(size, k=count)
        a[:, :count] = self.output_gains.reshape(size, count)[:, :size]
        b = (self.input_gains[1:] + self.output_gains @ direct).reshape(size, len(self.inputs))
        return StateSpace(a, b, np.eye(count, size), direct, self.sample_time or 1.0)

    def _gains(self) -> tuple[Array, Array]:
        """For the signals themselves: `differences` multiplies both sides by 1 - 1/z."""
        if self.features != "differences":
            return self.input_gains, self.output_gains
        one_more = (1, 1), (0, 0), (0, 0)
        poles = np.concatenate([[-np.eye(len(self.outputs))], self.output_gains])
        on_inputs, on_outputs = (
            np.diff(np.pad(it, one_more), axis=0) for it in (self.input_gains, poles)
        )
        return on_inputs, on_outputs[1:]

    def _driven(self, gains: Array, u: Array) -> Array:
        return np.sum([_delayed(u, lag) @ it.T for lag, it in enumerate(gains)], 0) + self._offset()

    def _offset(self) -> Array:
        if self.offset is None:
            raise InputError("This model was saved without its offsets. Fit it again to predict.")
        return self.offset

    def _at_rest(self, u: Array) -> Array:
        if self.features == "differences":
            raise InputError("A model of differences has no level: take a measured state of rest.")
        loop = np.eye(len(self.outputs)) - self.output_gains.sum(axis=0)
        return np.linalg.solve(loop, self._offset() + self.input_gains.sum(axis=0) @ u)

    @staticmethod
    def _rows(signals: Signals, names: Sequence[str], length: int | None = None) -> Array:
        if missing := [name for name in names if name not in signals]:
            raise InputError(f"The signals lack {shortlist(missing)}.")
        columns = {name: np.asarray(signals[name], float) for name in names}
        length = length or columns[names[0]].size
        for name, column in columns.items():
            if column.shape != (length,) or not length:
                raise InputError(f"{name} has shape {column.shape}; expected ({length or 'T'},).")
        return np.column_stack(list(columns.values()))


def _delayed(rows: Array, lag: int) -> Array:
    return np.vstack([np.full((lag, rows.shape[1]), np.nan), rows])[: len(rows)]
