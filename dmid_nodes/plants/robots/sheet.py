"""Planar robots that hold one elastic sheet: a network of stiffening springs, at rest each step."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from math import ceil

import numpy as np
from scipy.optimize import root
from scipy.spatial import Delaunay

from dmid_nodes.plants.conditions import Hardware
from dmid_nodes.plants.robots.conditions import RobotConditions
from dmid_nodes.protocol.messages import Array, Reading
from dmid_nodes.protocol.stepper import PlantError
from dmid_nodes.scenario.plant import Shape, Simulator

# In m, for a sheet of radius 1.
REACH = 0.5
TARGET_MOVE = 0.22
MARKERS_EACH = 2
# Springs are this much shorter at rest, which keeps the sheet taut.
SLACK_LENGTH = 0.6
STIFFENING = 1.5


class Sheet(Simulator):
    def __init__(
        self, robots: int, seed: int, conditions: RobotConditions | None = None, period: float = 1.0
    ) -> None:
        self.period = period
        self._conditions = conditions
        if conditions:
            self._hardware = Hardware(conditions, robots, seed, period)
        generator = np.random.default_rng([seed, 3])
        rim = robots * ceil(16 / robots)
        rings = [_ring(1.0, rim, 0.0), _ring(0.72, rim, 0.0), _ring(0.4, 8, 0.5), np.zeros((1, 2))]
        self.points = np.vstack(rings)
        triangles = Delaunay(self.points, qhull_options="QJ").simplices
        pairs = {tuple(sorted(pair)) for each in triangles for pair in combinations(each, 2)}
        self.springs = np.array(sorted(pairs))
        self._incidence = np.eye(len(self.points))[self.springs[:, 1]]
        self._incidence -= np.eye(len(self.points))[self.springs[:, 0]]
        self._rest = SLACK_LENGTH * np.linalg.norm(self._incidence @ self.points, axis=1)
        self._stiffness = generator.uniform(0.7, 1.3, len(self.springs))

        self.grips = np.arange(robots) * (rim // robots)
        self._free = np.setdiff1d(np.arange(len(self.points)), self.grips)
        self._home = self.points[self.grips]
        inner = 2 * rim + np.arange(robots) * 8 // robots
        self.markers = np.column_stack([rim + self.grips, inner])
        """For each robot, the points that it sees."""
        # Taking up the tension in one go is too far a step for the solver.
        for _ in range(200):
            self.points[self._free] -= 0.02 * self._forces(self.points[self._free])[0].reshape(
                -1, 2
            )

        angles = 2 * np.pi * np.arange(robots) / robots
        stretch = np.column_stack([np.cos(angles), -0.3 * np.sin(angles)])
        goal = TARGET_MOVE * (stretch + generator.uniform(-0.4, 0.4, (robots, 2)))
        self.target = self.settle(goal)[self.markers]
        """Reachable, since it is where the markers lie for some position of the robots."""
        self._moves = np.zeros((robots, 2))
        self.settle(self._moves)

    def step(self, step: int, commands: Sequence[Array | None]) -> list[Reading]:
        """A robot with no command stays where it is."""
        if self._conditions:
            commands = self._hardware.obeyed(commands)
        moves = [held if it is None else it for it, held in zip(commands, self._moves, strict=True)]
        goals = np.clip(moves, -REACH, REACH)
        if self._conditions:
            goals = self._moves + self._hardware.shares[:, None] * (goals - self._moves)
        self._moves = goals
        try:
            seen = self.settle(self._moves)[self.markers]
        except PlantError:
            raise PlantError(f"The sheet found no rest at time step {step}.") from None
        return [
            Reading(move, markers.ravel(), target.ravel())
            for move, markers, target in zip(self._moves, seen, self.target, strict=True)
        ]

    def sensed(self, readings: list[Reading]) -> list[Reading]:
        if not (given := self._conditions):
            return readings
        return self._hardware.sensed(
            readings, np.full(len(readings), given.position_noise), given.marker_noise
        )

    def nominal_model(self) -> Array:
        """The markers' derivatives by the robots' moves, at the start."""
        nudges = 1e-4 * np.eye(self._moves.size).reshape(-1, *self._moves.shape)
        slopes = [(self.settle(it) - self.settle(-it))[self.markers] / 2e-4 for it in nudges]
        return np.array([slope.ravel() for slope in slopes]).T

    def shapes(self) -> list[Shape]:
        return [
            Shape("sheet", "LINE_LIST", self.points[self.springs], 0.008, (0.7, 0.7, 0.7)),
            Shape("robots", "CUBE_LIST", self.points[self.grips], 0.12, (0.0, 0.45, 0.7)),
            Shape("markers", "SPHERE_LIST", self.points[self.markers], 0.06, (0.84, 0.37, 0.0)),
            Shape("targets", "SPHERE_LIST", self.target, 0.04, (0.0, 0.62, 0.45)),
        ]

    def settle(self, moves: Array) -> Array:
        """Where all points come to rest when the robots have moved that far from home."""
        self.points[self.grips] = self._home + moves
        solution = root(self._forces, self.points[self._free].ravel(), jac=True, tol=1e-12)
        if np.abs(solution.fun).max() > 1e-8:
            raise PlantError("The sheet found no rest.")
        self.points[self._free] = solution.x.reshape(-1, 2)
        return self.points.copy()

    def _forces(self, free: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian of the springs' energy, for the free points."""
        points = self.points.copy()
        points[self._free] = free.reshape(-1, 2)
        spans = self._incidence @ points
        lengths = np.linalg.norm(spans, axis=1)
        along = spans / lengths[:, None]
        strain = lengths / self._rest - 1
        tension = self._stiffness * (strain + STIFFENING * strain**3) * self._rest
        slope = self._stiffness * (1 + 3 * STIFFENING * strain**2)

        sideways = (tension / lengths)[:, None, None]
        blocks = (slope[:, None, None] - sideways) * along[:, :, None] * along[:, None, :]
        blocks += sideways * np.eye(2)
        ends = self._incidence[:, self._free]
        weighted = (blocks[:, :, None, :] * ends[:, None, :, None]).reshape(len(ends), -1)
        hessian = ends.T @ weighted
        return (ends.T @ (tension[:, None] * along)).ravel(), hessian.reshape(free.size, -1)


def _ring(radius: float, count: int, shift: float) -> Array:
    angles = 2 * np.pi * (np.arange(count) + shift) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])
