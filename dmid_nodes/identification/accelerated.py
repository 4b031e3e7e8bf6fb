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
# A large Z_i is worked in pieces of whole rows, which fit the processor's cache.
CACHED_VALUES = 2**15
# Small messages share one array, so that one product adds them all to the potential.
BLOCK_ROUNDS = 5

Rounds = Generator[Turn, Sequence[Array], None]


class Accelerated(IterativeMethod):
    """Every vector here is Z_i / degree, X_i / degree and W_i in a row, so one sum moves all three.

    W_i is a potential: W_i - W_j is all that has flowed along the link from i to j. Vectors are
    updated in place, since with long logs fresh memory costs more than the arithmetic.
    """

    weak = 0.005

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self._degree = len(self.neighbours)
        self.consensus = 2.0 * len(problem.graph.edges)
        length = max(problem.graph.diameter, 2)
        momenta, steps, self._totals = chebyshev(length, problem.graph.largest_eigenvalue)
        self._weights = np.column_stack([momenta, *[steps / self._degree] * self._degree])
        self._shares = self._totals * steps
        self._move = np.empty(self.split)
        self._blocks = _groups(length, min(BLOCK_ROUNDS, CACHED_VALUES // self.split))
        self._pieces = [
            (slice(it.start, it.stop), slice(it.start * self.samples, it.stop * self.samples))
            for it in _groups(self.shape[0], CACHED_VALUES // self.samples)
        ]

    def run(self) -> Conversation:
        vectors = np.zeros((6, 2 * self.split + self.x.size))
        origin, state, change, bend, direction, image = vectors
        self._absorb(self.start() / self._degree, origin)
        state[:] = origin
        self.x = self._degree * self._x_part(state)
        self.post(self._probes(state))
        yield from self._sweep(state, change)
        self.collect()

        last_product = step = 0.0
        iteration = 0
        while True:
            self._post_progress(state, change)
            yield from self._sweep(change, bend)
            sums = self.collect()
            iteration += 1

            product = sums.gain - sums.loss
            momentum = product / last_product if last_product > 0 else 0.0
            curvature = sums.curvature - (momentum * product / step if momentum else 0.0)
            broke_down = product <= 0 or curvature <= 0
            repair = broke_down or iteration % REPAIR_EVERY == 0
            sweep = len(self._weights)
            ahead = 3 * sweep + 2 if repair else sweep
            if verdict := (yield from self.judge(sums, rounds_ahead=ahead)):
                self.z = (state - change)[: self.rows * self.samples]
                return verdict

            if broke_down:
                state -= change
                last_product = 0.0
            else:
                step, last_product = product / curvature, product
                for piece in _groups(len(state), CACHED_VALUES):
                    _descend(vectors[1:, piece.start : piece.stop], momentum, step)
                self._take_x(state, change)
                if verdict := (yield from self.judge_early(self._probes(state))):
                    self.z = (state - change)[: self.rows * self.samples]
                    return verdict
            if repair:
                yield from self._rebuild(state)
                state += origin
                yield from self._sweep(state, change)
                if not broke_down:
                    yield from self._rebuild(direction)
                    yield from self._sweep(direction, image)

    def _post_progress(self, state: Array, change: Array) -> None:
        """The inner products use the probe rows alone, which have no residual to swamp them."""
        self._take_x(state, change)
        probes, probe_change = self._probes(state), self._probes(change)
        product = self._degree * float(probes.dot(probe_change))
        self.post(
            probes - probe_change,
            gain=max(product, 0),
            loss=max(-product, 0),
            curvature=self._degree * float(probe_change.dot(probe_change)),
        )

    def _take_x(self, state: Array, change: Array) -> None:
        self.x = self._degree * (self._x_part(state) - self._x_part(change))

    def _probes(self, vector: Array) -> Array:
        return vector[self.rows * self.samples : self.split]

    def _x_part(self, vector: Array) -> Array:
        return vector[self.split : -self.split].reshape(self.x.shape)

    def _absorb(self, z: Array, vector: Array) -> None:
        """Sets the vector's Z and X, so that X takes up all of `z` that the inputs explain."""
        explained = z @ self.basis.T
        vector[: self.split] = (z - explained @ self.basis).ravel()
        self._x_part(vector)[:] = -explained

    def _rebuild(self, vector: Array) -> Rounds:
        """Z and X afresh from the potentials, in one round. This restores the invariant."""
        potential = vector[-self.split :]
        received = yield Turn(self.round, np.concatenate([potential, self.table]), self.neighbours)
        self.round += 1
        inflow = np.sum([other[: self.split] - potential for other in received], axis=0)
        self._absorb(inflow.reshape(self.shape) / self._degree, vector)

    def _sweep(self, vector: Array, result: Array) -> Rounds:
        """Sets `result` to what one sweep of rounds takes away from `vector`.

        It is built up from differences between messages, not from the messages' own size:
        nearly collinear inputs need that precision.
        """
        split, table, basis = self.split, self.table, self.basis
        start, taken, potential = vector[:split], result[:split], result[-split:]
        absorbed = np.empty((len(self._weights), *self.x.shape))
        # Rounding leaves a little of Z_i in the span of the inputs, and no round would remove it.
        stray = start.reshape(self.shape).dot(basis.T)
        stray.dot(basis, taken.reshape(self.shape))
        self._move[:] = potential[:] = 0
        pieces = [(rows, span, self._move[span], taken[span]) for rows, span in self._pieces]

        for block in self._blocks:
            payloads = np.empty((len(block), self.payload_size))
            for row, k in enumerate(block):
                payload = payloads[row]
                np.subtract(start, taken, payload[:split])
                payload[split:] = table
                received = yield Turn(self.round, payload, self.neighbours)
                self.round += 1
                for other in received:
                    np.maximum(table, other[split:], out=table)
                for rows, span, move, total in pieces:
                    self._advance(move, k, span, payload, received, absorbed[k, rows])
                    total += move
            shares = self._shares[block.start : block.stop]
            for _, span in self._pieces:
                potential[span] -= shares.dot(payloads[:, span])

        x_moves = self._totals.dot(absorbed.reshape(len(absorbed), -1))
        np.subtract(stray.ravel(), x_moves, result[split:-split])

    def _advance(
        self, move: Array, k: int, span: slice, own: Array, received: Sequence[Array], x_move: Array
    ) -> None:
        """Round `k` on the rows that `span` cuts from the messages: sets `move` and `x_move`.

        Its work arrays are made anew each time. The allocator then hands every agent in a
        process the same memory, which stays in the processor's cache.
        """
        terms, z = np.empty((len(received) + 1, len(move))), own[span]
        terms[0] = move
        for row, other in enumerate(received, 1):
            np.subtract(z, other[span], terms[row])
        free = self._weights[k].dot(terms)
        explained = free.reshape(-1, self.samples).dot(self.basis.T, x_move).dot(self.basis)
        np.subtract(free, explained.ravel(), move)


def _descend(vectors: Array, momentum: float, step: float) -> None:
    """One step of conjugate gradients. It uses up `bend`."""
    state, change, bend, direction, image = vectors
    direction *= momentum
    direction += change
    image *= momentum
    image += bend
    state -= np.multiply(direction, step, bend)
    change -= np.multiply(image, step, bend)


def _groups(count: int, most: int) -> list[range]:
    size = max(most, 1)
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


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
