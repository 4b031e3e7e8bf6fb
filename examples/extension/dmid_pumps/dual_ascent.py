"""The textbook controller for outputs with ranges: each excess is integrated into a price."""

import numpy as np

from dmid_nodes.control import Controller, TeamModel
from dmid_nodes.devices import Device, Sample


class DualAscent(Controller):
    def __init__(self, device: Device, gain: float = 0.25) -> None:
        """`gain` is its key in a scenario."""
        super().__init__(device)
        self._gain = gain
        self._low, self._high = np.reshape([it.range for it in device.outputs], (-1, 2)).T
        self._upper = self._lower = np.zeros(len(device.outputs))

    def use(self, model: TeamModel) -> None:
        self._block = model.block
        # How far each own output moves if all prices rise by one.
        self._response = np.abs(model.coupling.matrix[model.own]).sum(axis=1)

    def duals(self, sample: Sample) -> np.ndarray:
        step = self._gain / self._response / sample.delay
        self._upper = np.maximum(self._upper + step * (sample.outputs - self._high), 0)
        self._lower = np.maximum(self._lower + step * (self._low - sample.outputs), 0)
        return self._upper - self._lower

    def command(self, sample: Sample, duals: np.ndarray) -> np.ndarray:
        gradient = self.device.gradient(sample.held) + duals @ self._block
        return sample.held - 0.5 / sample.delay * self.device.weights * gradient
