"""The paper's maps phi_u and phi_y. Each agent applies them to its own data alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dmid_nodes.errors import InputError, suggest

KINDS = ("raw", "centred", "differences")
Map = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Features:
    """Turns one agent's signals into its regressors U_i and its outputs Y_i.

    Examples:
        >>> import numpy as np
        >>> from dmid_nodes.identification import Features
        >>> arx = Features("centred", lags=2)
        >>> with_squares = Features("centred", phi_u=lambda u: np.vstack([u, u**2]))
    """

    kind: str = "raw"
    """`raw` leaves them as they are. `centred` removes their means, and so constant offsets.
    `differences` takes the steps between samples, and so removes slow drift too."""
    lags: int = 0
    """The order of an ARX model. The agent's inputs become u(t), u(t-1), ..., u(t-lags), y(t-1),
    ..., y(t-lags)."""
    phi_u: Map | None = None
    """Your own map of the inputs, from shape (rows, T) to (new rows, T). It is applied first."""
    phi_y: Map | None = None
    """The same for the outputs."""

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"Unknown features '{self.kind}'. {suggest(self.kind, KINDS)}")
        if self.lags < 0:
            raise InputError(f"lags must be 0 or more, not {self.lags}.")

    def input_names(self, inputs: Sequence[str], outputs: Sequence[str]) -> list[str]:
        lags = range(1, self.lags + 1)
        past = [f"{name}[-{lag}]" for names in (inputs, outputs) for lag in lags for name in names]
        return [*inputs, *past]

    def usable(self, labels: np.ndarray, spacing: float | None = None) -> np.ndarray:
        """Which samples give a column: those whose past is there, with no gap under a lag.

        `spacing` is that of consecutive labels; by default their median.
        """
        reach = self.lags + (self.kind == "differences")
        columns = np.arange(reach, len(labels))
        if not self.lags or not len(columns):
            return columns
        steps = np.diff(labels)
        gaps_so_far = np.concatenate([[0], np.cumsum(steps > 1.5 * (spacing or np.median(steps)))])
        return columns[gaps_so_far[columns] == gaps_so_far[columns - reach]]

    def needed(self, inputs: int, ridge: float = 0.0) -> int:
        """The fewest columns that can determine a model with this many inputs."""
        return (1 if ridge else inputs) + (self.kind == "centred")

    def apply(
        self,
        inputs: np.ndarray,
        outputs: np.ndarray,
        labels: np.ndarray | None = None,
        spacing: float | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """U_i and Y_i. `labels` are the samples' times, evenly spaced unless given."""
        now = self.usable(np.arange(inputs.shape[1]) if labels is None else labels, spacing)
        inputs, outputs = _mapped(self.phi_u, inputs), _mapped(self.phi_y, outputs)
        past_inputs = [self._take(inputs, now - lag) for lag in range(self.lags + 1)]
        past_outputs = [self._take(outputs, now - lag) for lag in range(1, self.lags + 1)]
        return np.vstack(past_inputs + past_outputs), self._take(outputs, now)

    def _take(self, signals: np.ndarray, columns: np.ndarray) -> np.ndarray:
        taken = signals.take(columns, axis=1)
        if self.kind == "differences":
            return taken - signals.take(columns - 1, axis=1)
        if self.kind == "centred" and taken.size:
            # Less its first sample, a constant row is exactly zero rather than rounding error.
            taken = taken - taken[:, :1]
            return taken - taken.mean(axis=1, keepdims=True)
        return taken


def _mapped(phi: Map | None, signals: np.ndarray) -> np.ndarray:
    if phi is None or not len(signals):
        return signals
    mapped = np.atleast_2d(np.asarray(phi(signals), float))
    if mapped.shape[1:] != signals.shape[1:] or not np.isfinite(mapped).all():
        raise InputError(
            f"phi_u and phi_y must return finite arrays with the {signals.shape[1]} columns that "
            f"they are given; one returned shape {mapped.shape}, or NaN or infinity."
        )
    return mapped
