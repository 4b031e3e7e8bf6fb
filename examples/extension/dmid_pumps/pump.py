"""A pump that draws from a shared main, where the pressure at every tap must stay up."""

from math import inf

import numpy as np

from dmid_nodes.devices import Device, Input, Output, Sample


class Pump(Device):
    references = ("demand",)

    def __init__(self, most_flow: float, least_pressure: float = 2.0) -> None:
        """These are its keys in a scenario."""
        super().__init__(
            [Input("flow", range=(0, most_flow), fallback=0, unit="l/s")],
            [Output("pressure", range=(least_pressure, inf), unit="bar")],
        )
        self._demand = 0.0

    def observe(self, sample: Sample) -> None:
        self._demand = sample.reference[0]

    def gradient(self, inputs: np.ndarray) -> np.ndarray:
        """The cost is the square of what its owner lacks."""
        return (inputs - self._demand) / self.weights

    def at_rest(self, sample: Sample) -> np.ndarray:
        """Until the team has a model, it plays safe."""
        return np.array([self._demand / 2])
