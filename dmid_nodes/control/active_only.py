"""An inverter that has no reactive power, so that its one input is p."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dmid_nodes.control.controller import Array, Controller, Sensed
from dmid_nodes.control.inverter import InverterController


class _WithQ(NamedTuple):
    inputs: Array
    outputs: Array
    reference: Array


class ActiveOnly(Controller):
    """Shows a controller of p and q a q that is always 0, and moves nothing."""

    obedient = slice(0)

    def __init__(self, inner: InverterController) -> None:
        self._inner, self.references = inner, inner.references

    def observe(self, sensed: Sensed) -> None:
        self._inner.observe(self._shown(sensed))

    def use(self, model: Array) -> None:
        self._inner.use(np.column_stack([model, np.zeros(len(model))]))
        self.reach, self.bearable_probing = self._inner.reach, self._inner.bearable_probing

    def duals(self, sensed: Sensed, probing: float) -> Array:
        values = self._inner.duals(self._shown(sensed), probing)
        self.is_helpless = self._inner.is_helpless
        return values

    def command(self, sensed: Sensed, duals: Array) -> Array:
        return self._inner.command(self._shown(sensed), duals)[:1]

    def alone(self, sensed: Sensed) -> Array | None:
        command = self._inner.alone(self._shown(sensed))
        return None if command is None else command[:1]

    def probe(self, sensed: Sensed, command: Array | None, shares: Array, *, faint: bool) -> Array:
        whole = None if command is None else np.append(command, 0.0)
        return self._inner.probe(self._shown(sensed), whole, np.append(shares, 0.0), faint=faint)[
            :1
        ]

    def release(self) -> None:
        self._inner.release()

    def safe(self) -> Array:
        return self._inner.safe()[:1]

    def _shown(self, sensed: Sensed) -> _WithQ:
        self._inner.pace = self.pace
        return _WithQ(np.append(sensed.inputs, 0.0), sensed.outputs, sensed.reference)
