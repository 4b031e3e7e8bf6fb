"""`accelerated`: Chebyshev rounds between neighbours, inside a conjugate residual iteration.

Each agent solves its own block exactly, by keeping Z_i orthogonal to its inputs. A sweep of
Chebyshev rounds lasts as long as a sum takes to cross the graph, so the two inner products that
the outer iteration needs travel on the sweep's own messages and cost no round. The recurrences
are those of pipelined Krylov methods; docs/methods.md has the equations.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence
from functools import lru_cache
from math import tanh

import numpy as np

from dmid_nodes.identification.iterative import IterativeMethod
from dmid_nodes.identification.method import Array, Conversation, Options, Problem, Turn

# Pipelined recurrences drift from what they stand for; this often they are computed anew.
REPAIR_EVERY = 40
# This many messages share one array, so that one product adds them all to the potential.
BLOCK = 5

Rounds = Generator[Turn, Sequence[Array], Array]


class Accelerated(IterativeMethod):
    """Every vector here is [Z_i / degree, X_i / degree, W_i], so that one sum moves all three.

    W_i is a potential: W_i - W_j is all that has flowed along the link from i to j.
    """

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self._degree = len(self.neighbours)
        self._x_columns = slice(self.samples, -self.samples)
        length = max(problem.graph.diameter, 2)
        momenta, steps, self._totals = chebyshev(length, problem.graph.largest_eigenvalue)
        self._weights = np.column_stack([momenta, *[steps / self._degree] * self._degree])
        self._shares = self._totals * steps
        self._blocks = [range(k, min(k + BLOCK, length)) for k in range(0, length, BLOCK)]

    def run(self) -> Conversation:
        origin = self._absorb(self.start() / self._degree, np.zeros(self.shape))
        state = origin.copy()
        self.x = self._degree * state[:, self._x_columns]
        self.post(self._probes(state))
        change = yield from self._sweep(state)
        self.collect()

        direction, image = np.zeros_like(state), np.zeros_like(state)
        last_product = step = 0.0
        iteration = 0
        while True:
            self._post_progress(state, change)
            bend = yield from self._sweep(change)
            sums = self.collect()
            iteration += 1

            product = sums.gain - sums.loss
            momentum = product / last_product if last_product > 0 else 0.0
            curvature = sums.curvature - (momentum * product / step if momentum else 0.0)
            broke_down = product <= 0 or curvature <= 0
            repair = broke_down or iteration % REPAIR_EVERY == 0
            sweep = len(self._weights)
            if verdict := self.judge(sums, rounds_ahead=3 * sweep + 2 if repair else sweep):
                return verdict

            if broke_down:
                state -= change
                last_product = 0.0
            else:
                step, last_product = product / curvature, product
                direction *= momentum
                direction += change
                image *= momentum
                image += bend
                state -= np.multiply(direction, step, bend)
                change -= np.multiply(image, step, bend)
            if repair:
                state = origin + (yield from self._rebuild(state))
                change = yield from self._sweep(state)
                if not broke_down:
                    direction = yield from self._rebuild(direction)
                    image = yield from self._sweep(direction)

    def _post_progress(self, state: Array, change: Array) -> None:
        """The inner products use the probe rows alone, which have no residual to swamp them."""
        self.x = self._degree * (state[:, self._x_columns] - change[:, self._x_columns])
        probes, probe_change = self._probes(state).ravel(), self._probes(change).ravel()
        product = self._degree * float(probes.dot(probe_change))
        self.post(
            probes - probe_change,
            gain=max(product, 0),
            loss=max(-product, 0),
            curvature=self._degree * float(probe_change.dot(probe_change)),
        )

    def _probes(self, vector: Array) -> Array:
        return vector[self.rows :, : self.samples]

    def _absorb(self, z: Array, potential: Array) -> Array:
        """The vector in which X has taken up all of `z` that the agent's inputs explain."""
        explained = z @ self.basis.T
        return np.hstack([z - explained @ self.basis, -explained, potential])

    def _rebuild(self, vector: Array) -> Rounds:
        """Z and X afresh from the potentials, in one round. This restores the invariant."""
        potential = vector[:, -self.samples :]
        flat = potential.ravel()
        received = yield Turn(self.round, np.concatenate([flat, self.table]), self.neighbours)
        self.round += 1
        inflow = np.sum([other[: self.split] - flat for other in received], axis=0)
        return self._absorb(inflow.reshape(self.shape) / self._degree, potential)

    def _sweep(self, vector: Array) -> Rounds:
        """What one sweep of rounds takes away from `vector`.

        It is built up from differences between messages, not from the messages' own size:
        nearly collinear inputs need that precision.
        """
        split, table, basis, shape = self.split, self.table, self.basis, self.shape
        absorbed = np.empty((len(self._weights), shape[0], len(basis)))
        start = vector[:, : self.samples].ravel()
        # Rounding leaves a little of Z_i in the span of the inputs, and no round would remove it.
        stray = start.reshape(shape).dot(basis.T)
        taken, move, potential = stray.dot(basis).ravel(), np.zeros(split), np.zeros(split)

        for block in self._blocks:
            payloads = np.empty((len(block), self.payload_size))
            sent, tables = payloads[:, :split], payloads[:, split:]
            for row, k in enumerate(block):
                z = np.subtract(start, taken, sent[row])
                tables[row] = table
                received = yield Turn(self.round, payloads[row], self.neighbours)
                self.round += 1
                self._move(move, z, received, self._weights[k], absorbed[k])
                taken += move
            potential -= self._shares[block.start : block.stop] @ sent

        x_taken = stray - self._totals.dot(absorbed.reshape(len(absorbed), -1)).reshape(stray.shape)
        return np.concatenate([taken.reshape(shape), x_taken, potential.reshape(shape)], axis=1)

    def _move(
        self, move: Array, z: Array, received: Sequence[Array], weights: Array, absorbed: Array
    ) -> None:
        """One round: updates `move` and fills `absorbed`.

        Its work arrays are made anew each time. The allocator then hands every agent in a
        process the same memory, which stays in the processor's cache.
        """
        split, table = self.split, self.table
        terms = np.empty((len(weights), split))
        terms[0] = move
        for row, other in enumerate(received, 1):
            np.subtract(z, other[:split], terms[row])
            np.maximum(table, other[split:], out=table)
        free = weights.dot(terms)
        explained = free.reshape(self.shape).dot(self.basis.T, absorbed).dot(self.basis)
        np.subtract(free, explained.ravel(), move)


@lru_cache(maxsize=16)
def chebyshev(length: int, top: float) -> tuple[Array, Array, Array]:
    """The weights of a sweep on a spectrum that ends at `top`.

    Returns, for each round, its momentum, its step, and the total weight that the momentum of
    later rounds gives to its move.
    """
    # The interval starts where a polynomial of this degree can first make a difference.
    bottom = top * tanh(0.5 / length) ** 2
    centre, spread = (top + bottom) / 2, (top - bottom) / (top + bottom)
    omegas = [1.0]
    while len(omegas) < length:
        omegas.append(1 / (1 - spread**2 * (omegas[-1] if len(omegas) > 1 else 2) / 4))
    omega = np.array(omegas)
    totals = np.ones(length)
    for k in reversed(range(length - 1)):
        totals[k] += (omega[k + 1] - 1) * totals[k + 1]
    return omega - 1, omega / centre, totals
