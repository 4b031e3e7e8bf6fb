"""PI controllers on a true plant: the best local ones, and the one that the agents amount to."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from dmid_nodes.control.gains import GAINS
from dmid_nodes.control.primal_dual import PrimalDual
from dmid_nodes.devices.device import Sample
from dmid_nodes.plants.statespace.simulator import LinearSimulator
from dmid_nodes.runtime.device_agent import DeviceAgent

Array = np.ndarray
ANGLES = np.geomspace(2e-4, np.pi, 160)
CHANGE = 1 - np.exp(-1j * ANGLES)
UNSTABLE, NUDGE = 1e9, 1e-6


class Gains(NamedTuple):
    """Inputs by outputs. The integral gain is for one sample, and acts in that sample."""

    proportional: Array
    integral: Array


class Truth:
    def __init__(self, simulator: LinearSimulator) -> None:
        steps = simulator.step_responses(6000)
        delays = np.exp(-1j * np.outer(ANGLES, 1 + np.arange(steps.shape[2])))
        self._plant = np.tensordot(delays, np.diff(steps, prepend=0).T, 1).swapaxes(1, 2)
        self._settled = steps[..., -1]

    def judge(self, gains: Gains) -> tuple[float, float]:
        """The peak sensitivity, and the squared error after a unit step of each target."""
        count = len(self._settled)
        controller = gains.proportional + gains.integral / CHANGE[:, None, None]
        closed = np.eye(count) + self._plant @ controller
        # By Nyquist's criterion, each integrator turns the determinant by a right angle.
        turn = np.unwrap(np.angle(np.linalg.det(closed)))
        if abs(turn[-1] - turn[0] - count * np.pi / 2) > np.pi / 2:
            return np.inf, np.inf
        sensitivity = np.linalg.inv(closed)
        weights = np.gradient(ANGLES) / np.pi / np.abs(CHANGE) ** 2
        error = weights @ np.sum(np.abs(sensitivity) ** 2, axis=(1, 2))
        return float(np.linalg.norm(sensitivity, 2, axis=(1, 2)).max()), float(error)

    def best_local_loops(self, most_peak: float, *, alike: bool = False) -> Gains:
        """The least squared error at that peak sensitivity.

        Every pairing of inputs and outputs is tried, unless all loops are `alike`.
        """
        count = len(self._settled)

        def gains(logs: Array, pairing: Sequence[int]) -> Gains:
            each = np.exp(logs).reshape(2, -1) / self._settled[list(pairing), range(count)]
            return Gains(*(it[:, None] * np.eye(count)[list(pairing)] for it in each))

        def cost(logs: Array, pairing: Sequence[int]) -> float:
            peak, error = self.judge(gains(logs, pairing))
            return min(error + 1e4 * max(peak - most_peak, 0), UNSTABLE)

        bounds = np.repeat([(-5, 6), (-7, 4)], 1 if alike else count, axis=0)
        found = [
            (differential_evolution(cost, bounds, (it,), seed=0, maxiter=80, polish=False), it)
            for it in ([tuple(range(count))] if alike else permutations(range(count)))
        ]
        best, pairing = min(found, key=lambda it: it[0].fun)
        return gains(best.x, pairing)


def gains_of(agents: Sequence[DeviceAgent]) -> Gains:
    """Measured on the team's own controllers, with an error of one sample in each target."""
    devices, models = zip(
        *((it.pilot.loop.device, it.pilot.guidance.model) for it in agents), strict=True
    )
    middles = [np.array([sum(it.range) / 2 for it in own.inputs]) for own in devices]
    moves = []
    for pulse in NUDGE * np.eye(len(models[0].block)):
        controllers, held = list(map(PrimalDual, devices)), middles
        for controller, model in zip(controllers, models, strict=True):
            controller.use(model)
        for errors in (pulse, 0 * pulse):
            delay = models[0].coupling.tuning.delay + GAINS.sampling_delay
            samples = [
                Sample(u, errors[it.own], 0 * errors[it.own], u, delay=delay)
                for u, it in zip(held, models, strict=True)
            ]
            pairs = list(zip(controllers, samples, strict=True))
            duals = np.concatenate([it.duals(sample) for it, sample in pairs])
            held = [it.command(sample, duals) for it, sample in pairs]
            moves.append((np.concatenate(middles) - np.concatenate(held)) / NUDGE)
    both, integral = np.transpose(moves[::2]), np.transpose(moves[1::2])
    return Gains(both - integral, integral)


def errors_under(gains: Gains, simulator: LinearSimulator, samples: int) -> Array:
    """Of local loops, with the same noise and drift as the agents have. Samples by outputs."""
    low, high = np.array([it.range for it in simulator.inputs.values()], float).T
    whole = gains.proportional + gains.integral
    resets = gains.integral.sum(axis=1) / whole.sum(axis=1)
    commands: list[Array | None] = [None] * len(low)
    integral, errors = None, []
    for step in range(samples):
        readings = simulator.step(step, commands)
        errors.append(np.concatenate([it.outputs - it.reference for it in readings]))
        sensed = np.concatenate([it.reference - it.outputs for it in simulator.sensed(readings)])
        if integral is None:
            integral = np.concatenate([it.inputs for it in readings])
        inputs = np.clip(integral + whole @ sensed, low, high)
        # The integral follows what was applied, so it does not wind up.
        integral = integral + resets * (inputs - integral)
        commands = list(inputs[:, None])
    return np.array(errors)
