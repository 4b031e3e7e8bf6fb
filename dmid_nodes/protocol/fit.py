"""Takes one method through its rounds, over links that lose, repeat and reorder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np

from dmid_nodes.identification.method import Array, Status, Turn, Verdict
from dmid_nodes.identification.quality import Quality
from dmid_nodes.identification.response_review import ResponseReview
from dmid_nodes.identification.responses import Responses
from dmid_nodes.identification.review import Review
from dmid_nodes.identification.share import Share
from dmid_nodes.protocol.messages import Epoch, Round, Stamp, Z
from dmid_nodes.protocol.timing import Timing

TRACE_GROWTH = 1.08


@dataclass(frozen=True)
class Samples:
    """An agent's own signals, a row each, under labels that rise."""

    labels: Array
    inputs: Array
    outputs: Array
    timing: Timing = field(default_factory=Timing)
    withheld: tuple[int, ...] = ()
    """The places of the agent's outputs that have no row here."""
    is_idle: bool = False
    """Whether it has no samples. It then offers every label, so as to hold nobody up."""

    def nearest(self, labels: Array, team: Timing) -> tuple[Array, Array]:
        return self.timing.nearest(self.labels, labels, team)


@dataclass(frozen=True)
class Result:
    """How one fit ended for one agent."""

    epoch: Epoch
    status: Status
    message: str
    error: float = float("inf")
    model: Array | None = None
    """X_i. The rows of outputs that were not in the fit are NaN."""
    rounds: int = 0
    absent: tuple[str, ...] = ()
    rows: tuple[int, ...] = ()
    """The team's outputs that were in the fit."""
    samples: int = 0
    dropped_rows: int = 0
    review: Review | None = None
    """With the agent's own data, for its own files."""
    sample_time: float | None = None
    mismatch: float = 0.0
    """How far the agent's times were from the team's, in samples: the root mean square."""
    quality: Quality | None = None
    warnings: tuple[str, ...] = ()
    """Why the model is poor."""
    is_early: bool = False
    """Whether those are only to be expected, this soon in learning."""
    weakness: str = ""
    """Why this fit may have given away more than its method promises."""
    trace: list[tuple[int, Array]] = field(default_factory=list)

    @property
    def step(self) -> int:
        return self.epoch.step

    @property
    def responses(self) -> Responses | None:
        return self.review.responses if isinstance(self.review, ResponseReview) else None

    @property
    def share(self) -> Share | None:
        return self.review.share if self.review else None


class Fit:
    """Neighbours are never more than a round apart, so two rounds are all that is ever held."""

    def __init__(
        self,
        review: Review,
        members: Sequence[int],
        stamp: Stamp,
        fit: int,
        outbox: list[Z],
        rate: float = 0.0,
    ) -> None:
        """`rate` is the most rounds a second, or 0 for no limit."""
        self.rate, self._rounds_allowed = rate, 1.0 if rate else inf
        self.review, self.method = review, review.method
        self.id = fit
        self.verdict: Verdict | None = None
        self.trace: list[tuple[int, Array]] = []
        self.sent: dict[int, Round] = {}
        self.turn = Turn(0, None, ())
        self._members = members
        self._place = {agent: position for position, agent in enumerate(members)}
        self._stamp = stamp
        self._outbox = outbox
        self._inbox: dict[int, dict[int, Array]] = {}
        self._next_trace, self.longest_bytes = 1.0, 0
        """Of the own messages, which are as long as the neighbours'."""
        self._unread: tuple[int, int] | None = None
        self._conversation = review.run()
        self._take(next(self._conversation))
        self._advance()

    @property
    def awaited(self) -> tuple[int, ...]:
        held = self._inbox.get(self.turn.round, {})
        return tuple(self._members[j] for j in self.turn.senders if j not in held)

    def receive(self, sender: int, round_: int, payload: Array) -> bool:
        """Returns whether that let the fit move on."""
        ahead, place = round_ - self.turn.round, self._place.get(sender)
        if self._unread and place == self._unread[1] and round_ >= self._unread[0]:
            # Its reader could not have got this far without it.
            self.sent.pop(self._unread[0], None)
        if not 0 <= ahead <= 1 or place is None or self.verdict:
            return False
        held = self._inbox.setdefault(round_, {})
        held[place] = payload
        return not ahead and len(held) >= len(self.turn.senders) and self._advance()

    def let_pass(self, seconds: float) -> bool:
        """For a fit with a `rate`. Returns whether that let it move on."""
        earned = self.rate * seconds
        self._rounds_allowed = min(self._rounds_allowed + earned, 1 + earned)
        return not self.verdict and self._advance()

    def _advance(self) -> bool:
        moved = False
        while True:
            round_, _, senders, _ = self.turn
            held = self._inbox.get(round_, {})
            if len(held) < len(senders) or not all(map(held.__contains__, senders)):
                return moved
            if senders and self._rounds_allowed < 1:
                return moved
            moved, self._rounds_allowed = True, self._rounds_allowed - bool(senders)
            try:
                self._take(self._conversation.send([held.pop(j) for j in senders]))
            except StopIteration as stop:
                self.verdict = stop.value
                self._inbox.clear()
                return moved

    def _take(self, turn: Turn) -> None:
        self.turn = turn
        round_ = turn.round
        self._inbox.pop(round_ - 1, None)
        if early := self._inbox.get(round_):
            # Only now is it known whether this round belongs to the method or to its review.
            self._inbox[round_] = {
                j: it for j, it in early.items() if self.review.accepts(round_, it)
            }
        if turn.payload is None:
            return
        turn.payload.flags.writeable = False  # It may have to be sent again.
        message = self.sent[round_] = Round(self._stamp, self.id, round_, turn.payload)
        self.longest_bytes = max(self.longest_bytes, turn.payload.nbytes)
        self._unread = self._unread if turn.reader is None else (round_, turn.reader)
        for old in [it for it in self.sent if it < round_ - 1]:
            del self.sent[old]
        self._outbox.append(message)
        if round_ >= self._next_trace:
            self._next_trace = round_ * TRACE_GROWTH + 1
            model = self.method.model()
            if model.any() and not (self.trace and np.array_equal(model, self.trace[-1][1])):
                self.trace.append((round_, model))
