"""A whole team's model of a slow plant: each input passes through the same filters."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmid_nodes.errors import InputError
from dmid_nodes.files.joint_model import Array, JointModel, Signals, StateSpace
from dmid_nodes.identification.filters import Bank
from dmid_nodes.identification.response_review import LARGEST_ERROR

UNSETTLED = (
    "The model's settled gains are uncertain by {:.0%}, so a long free run drifts from the truth. "
    "Fit it with a longer settling, and on a longer record."
)


@dataclass(frozen=True, kw_only=True)
class ResponseModel(JointModel):
    """y(t) = c + sum_k G_k f_k(u)(t), where f_k is the input after k lags of unit gain.

    `input_gains` holds one matrix: the settled gains, which are the sum of all G_k.
    """

    bank: Bank
    coefficients: Array
    """Outputs by inputs by k."""
    settled_uncertainty: float = 0.0

    @staticmethod
    def around(
        settled: JointModel,
        bank: Bank,
        coefficients: Array,
        row_means: Sequence[list[float] | None],
        settled_uncertainty: float,
    ) -> ResponseModel:
        """`row_means` are those of each agent's filtered inputs, if it was fitted to data."""
        offset = None
        if None not in row_means:
            later = np.reshape([x for it in row_means for x in it or ()], coefficients.shape[1:])
            later = later - settled.input_means[:, None]
            offset = settled._offset() - np.sum(coefficients * later, axis=(1, 2))
        own: dict[str, Any] = vars(settled) | {"offset": offset, "features": "centred"}
        own["settled_uncertainty"] = settled_uncertainty
        return ResponseModel(**own, bank=bank, coefficients=coefficients)

    def predict(self, signals: Signals) -> dict[str, Array]:
        """Each output one step ahead: the free run, corrected by its recent errors.

        The first value is NaN. Where `signals` holds no outputs, it is the free run alone.
        """
        free = self._free_run(signals)
        if not any(it in signals for it in self.outputs):
            return free
        modelled = np.column_stack(list(free.values()))
        errors = self._rows(signals, self.outputs, len(modelled)) - modelled
        level = np.full(len(self.outputs), np.nan)
        for row, error in zip(modelled, errors, strict=True):
            row += level
            moved = level + (1 - self.bank.drift_pole) * np.nan_to_num(error - level)
            level = np.where(np.isnan(level), error, moved)
        return dict(zip(self.outputs, modelled.T, strict=True))

    def simulate(self, signals: Signals) -> dict[str, Array]:
        """Each output from the inputs alone, from rest under the first of them."""
        if self.settled_uncertainty > LARGEST_ERROR:
            warnings.warn(UNSETTLED.format(self.settled_uncertainty), stacklevel=2)
        return self._free_run(signals)

    def _free_run(self, signals: Signals) -> dict[str, Array]:
        u = self._rows(signals, self.inputs)
        for row, column in np.argwhere(np.isnan(u))[:1]:
            raise InputError(
                f"{self.inputs[column]} lacks sample {row}: the filters need them all."
            )
        y = np.tensordot(self.coefficients, self.bank.filtered(u.T)) + self._offset()[:, None]
        return dict(zip(self.outputs, y, strict=True))

    def to_statespace(self) -> StateSpace:
        """Its states are the filters of each input in turn, at the last sample."""
        (a, b), each = self.bank.state_space(), np.eye(len(self.inputs))
        direct, later = self.coefficients[..., 0], self.coefficients[..., 1:]
        c = (later @ a).reshape(len(self.outputs), -1)
        dt = self.sample_time or 1.0
        return StateSpace(np.kron(each, a), np.kron(each, b[:, None]), c, direct + later @ b, dt)
