"""Spreads the duals over the graph: up and down its tree within a sample, or one hop a sample."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto
from math import isnan

import numpy as np

from dmid_nodes.graph import Graph
from dmid_nodes.protocol.messages import Array, Word

NEVER = -(2**62)
KEPT_STEPS = 3
# By these factors the team's lag and the duals' age fade each sample, so that they can also fall.
LAG_FADING, AGE_FADING = 0.98, 0.9


class _Stage(Enum):
    GATHERING = auto()
    AWAITING_PARENT = auto()
    READY = auto()


# Looking a member up on its class is slow, and these are asked for with every message.
_GATHERING, _AWAITING_PARENT, _READY = _Stage


class Exchange:
    """Only a neighbour that has kept pace is waited for. Whatever comes late counts next time."""

    def __init__(self, size: int, own: slice, agent: int, graph: Graph, lifetime: int) -> None:
        """A dual that is older than `lifetime` samples is dropped."""
        self.values, self._steps = np.zeros(size), np.full(size, NEVER, np.int64)
        """NaN where the owner has no reading to trust."""
        self.lag = 0.0
        self.age = 0.0
        """Of the duals in use, in samples: their mean."""
        self._own, self._neighbours = own, graph.neighbours[agent]
        self._children, self._parent = graph.children(agent), graph.spanning_tree[agent]
        hops = graph.hops(graph.centre)
        self.depth = max(hops.values())
        self._turn = (1 + self.depth - hops[agent]) / (2 + 2 * self.depth)
        """When to give up on its children: early enough for its parent to hear of the rest."""
        self._mean_hops = float(np.mean(list(graph.hops(agent).values())))
        self._lifetime = lifetime
        self._heard: dict[tuple[int, int], Word] = {}
        self._newest: dict[int, int] = {}
        self._last_from_parent = self._step = self._whole_at = NEVER
        self._stage = _READY
        self._first_step, self._has_expired = NEVER, False

    @property
    def is_ready(self) -> bool:
        return self._stage is _READY

    @property
    def step(self) -> int:
        return self._step

    def usable(self) -> tuple[Array, Sequence[int]]:
        """The duals, with zero for each output that nobody has a reading of; and those rows."""
        if not (self._has_expired or isnan(sum(self.values.tolist()))):
            return self.values, ()
        lost = np.isnan(self.values)
        if self._has_expired:
            lost |= self._steps < self._step - self._lifetime
        return np.nan_to_num(self.values), tuple(np.flatnonzero(lost).tolist())

    def may_await(self, neighbour: int) -> bool:
        """In a sweep, the links that are not in the tree only stand by."""
        if self._stage is _AWAITING_PARENT:
            return neighbour == self._parent
        return self._stage is _READY or not self._sweeps or neighbour in self._children

    def is_needless(self, word: Word) -> bool:
        """Whether this agent already has every dual of that step."""
        return word.step <= self._whole_at

    def note(self, neighbour: int, word: Word) -> None:
        """How far a neighbour has come, without its duals."""
        step = word.step
        if step > self._newest.get(neighbour, NEVER):
            self._newest[neighbour] = step
        if word.is_last and neighbour == self._parent:
            self._last_from_parent = step

    def hear(self, neighbour: int, word: Word) -> None:
        self.note(neighbour, word)
        if word.is_last or (neighbour, word.step) not in self._heard:
            self._heard[neighbour, word.step] = word
            if len(self._heard) > KEPT_STEPS * len(self._neighbours):
                del self._heard[next(iter(self._heard))]

    def begin(self, step: int, own: Array, lag: float, *, sweeps: bool) -> None:
        if self._step == NEVER:
            self._newest = dict.fromkeys(self._neighbours, step - 1) | self._newest
            self._first_step = step
            self.age = 0.0 if sweeps else self._mean_hops
        self._step, self._sweeps, self._stage = step, sweeps, _GATHERING
        self._own_values, self.lag = own, max(lag, LAG_FADING * self.lag)

    def relay(self, step: int) -> Word:
        """For an agent with no samples. It seems a step behind, so that nobody waits for it."""
        self.begin(step, np.full(len(self.values[self._own]), np.nan), 0.0, sweeps=False)
        self._merge(step)
        return self._finish()._replace(step=step - 1)

    def skip(self) -> None:
        """A step in which this agent has no duals to give."""
        self._stage = _READY

    def advance(self, waited: float) -> Word | None:
        """`waited` is the share that has passed of the time allowed. Returns a word to send."""
        step, newest = self._step, self._newest
        if self._stage is _AWAITING_PARENT:
            if self._last_from_parent < step and waited < 1:
                return None
            if not self._take_whole():
                self._merge(step)
            word = self._finish()
            return word if self._children else None
        awaited, behind = (self._children, 1) if self._sweeps else (self._neighbours, 2)
        if waited < self._turn and step - behind in map(newest.get, awaited):
            return None
        # One hop a sample, the duals that a quicker neighbour sent for this step wait for the next.
        self._merge(step + 1 - behind)
        if self._sweeps and self._last_from_parent < step <= newest.get(self._parent, NEVER) + 1:
            self._stage = _AWAITING_PARENT
            return Word(step, self.values, self._steps, self.lag, is_last=False)
        return self._finish()

    def _take_whole(self) -> bool:
        """The parent's last word usually has every dual of this step, and so stands for all."""
        step, heard = self._step, self._heard
        word = heard.get((self._parent, step))
        if not word or set(word.steps.tolist()) != {step}:
            return False
        self.values, self._steps = word.values.copy(), word.steps
        for key in [it for it in heard if it[1] <= step]:
            self.lag = max(self.lag, LAG_FADING * heard.pop(key).lag)
        return True

    def _merge(self, until: int) -> None:
        """Into new arrays, since those that were sent must stay as they are."""
        values, steps = self.values.copy(), self._steps.copy()
        # A word from far ahead comes from a counter that is out of step, and so is of this sample.
        for key in [it for it in self._heard if not until < it[1] <= self._step + 1]:
            word = self._heard.pop(key)
            np.putmask(values, word.steps > steps, word.values)
            np.maximum(steps, word.steps, out=steps)
            self.lag = max(self.lag, LAG_FADING * word.lag)
        values[self._own], steps[self._own] = self._own_values, self._step
        self.values, self._steps = values, steps

    def _finish(self) -> Word:
        step, steps, age = self._step, self._steps, 0.0
        alive, oldest = steps.tolist(), step - self._lifetime
        first = min(alive)
        self._has_expired = max(first, self._first_step) < oldest
        if first >= step:
            self._whole_at = step
        else:
            if first < oldest:
                self.values[steps < oldest] = 0
                alive = [it for it in alive if it >= oldest] or [step]
            age = max(step - sum(alive) / len(alive), 0.0)
        self.age, self._stage = max(age, AGE_FADING * self.age), _READY
        return Word(step, self.values, steps, self.lag, is_last=True)
