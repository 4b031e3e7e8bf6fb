"""An agent's part in identification: roll calls, fits, repeats and deadlines.

Whatever goes wrong has one of two cures. A missing message is asked for again. A restart or a
silent link starts a new epoch, in which the team begins the fit afresh.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from math import inf

import numpy as np

from dmid_nodes.graph import Edge, link
from dmid_nodes.identification.masks import CARD_BYTES, KEY_BYTES, is_usable
from dmid_nodes.learning.outcome import Task
from dmid_nodes.protocol.attempt import Attempt
from dmid_nodes.protocol.fit import Result, Samples
from dmid_nodes.protocol.health import Health
from dmid_nodes.protocol.messages import Ask, Epoch, Roll, Round, Z
from dmid_nodes.protocol.recipe import Recipe
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.protocol.timing import Clock

FIRST_ASK, SLOWEST_ASK = 0.075, 0.25
# Asking for a long message that is still on its way would only bury it under its own repeats.
SLOW_LINK_BYTES_PER_SECOND = 1e6
FEWEST_ASKS = 8
BEACON_PERIOD = 1.0
# A link that keeps failing and returning would restart the fit for ever.
STRIKES = 3
# In a larger team an agent passes on what it has heard once a tick, not once for each card.
MOST_FOR_EAGER_ROLLS = 32


class Identifier:
    def __init__(
        self,
        seat: Seat,
        health: Health,
        samples_at: Callable[[Epoch], Samples | None],
        recipe: Recipe,
    ) -> None:
        """`samples_at` gives the window for a fit, or None if that is yet to come."""
        self.outbox: list[Z] = []
        self.results: list[Result] = []
        self.attempt: Attempt | None = None
        self._seat, self._health, self._samples_at = seat, health, samples_at
        self._agent, self._team, self._settings = seat.agent, seat.team, seat.settings
        self._stamp, self._recipe = seat.stamp, recipe
        self._has_news = False
        self._early: dict[int, Roll] = {}
        self._heard: set[int] = set()
        self._garbled: set[int] = set()
        self._unanswered_since: dict[int, float] = {}
        self._strikes: Counter[int] = Counter()
        self._now = self._moved_at = self._spoke_at = self._ticked_at = 0.0

    @property
    def busy(self) -> bool:
        return self.attempt is not None and self.attempt.result is None

    def open(self, step: int, now: float, task: Task = Task.FIT) -> None:
        """Starts a task on the window that ends at `step`, unless the team already has."""
        self._now = now
        epoch = self.attempt.call.epoch if self.attempt else None
        if epoch is None or epoch.step < step:
            self._join(Epoch(step, task, 0, epoch.cuts if epoch else ()))

    def catch_up(self, now: float) -> None:
        """Looks again at rolls that came before their window was complete."""
        early, self._early = self._early, {}
        for sender, roll in early.items():
            self.receive(sender, roll, now)

    def receive(self, sender: int, message: Z, now: float) -> None:
        self._now = now
        attempt = self.attempt
        if isinstance(message, Round):
            if attempt and attempt.fit and message.fit == attempt.fit.id:
                self._on_round(sender, message, attempt)
        elif isinstance(message, Roll):
            self._on_roll(sender, message)
        elif not self._early:  # An agent that cannot join stays quiet, so that the team goes on.
            self._on_ask(sender, message)

    def tick(self, now: float) -> None:
        """`now` counts from the agent's start."""
        passed, self._now, self._ticked_at = now - self._ticked_at, now, now
        attempt = self.attempt
        if attempt is None:
            return
        if attempt.fit and attempt.fit.rate and attempt.fit.let_pass(passed):
            self._moved_at = now
            self._collect(attempt)
        if self._has_news or (now - self._spoke_at >= BEACON_PERIOD and attempt.has_cut_link):
            self._publish_roll()
        if attempt.result:
            return
        if now - max(self._moved_at, attempt.asked_at) < self._ask_period(attempt):
            return
        ask = attempt.ask(now)
        self.outbox.append(ask)
        silent = [j for j in ask.awaited if now > self._deadline(j)]
        if silent:
            self._give_up_on(silent, attempt.call.epoch)

    def _ask_period(self, attempt: Attempt) -> float:
        period = min(max(FIRST_ASK, (self._now - self._moved_at) / 8), SLOWEST_ASK)
        transit = attempt.fit.longest_bytes / SLOW_LINK_BYTES_PER_SECOND if attempt.fit else 0
        if attempt.fit and attempt.fit.rate:
            transit += 3 / attempt.fit.rate
        return max(period, min(transit, self._settings.patience / FEWEST_ASKS))

    def _deadline(self, neighbour: int) -> float:
        since = self._unanswered_since.setdefault(neighbour, self._now)
        grace = 0 if neighbour in self._heard else self._settings.startup
        lateness = 0 if self.attempt and self.attempt.fit else self._recipe.lateness
        return max(since + self._settings.patience + lateness, grace)

    def _give_up_on(self, silent: list[int], epoch: Epoch) -> None:
        for neighbour in silent:
            waited = self._now - self._unanswered_since.pop(neighbour)
            text = f"{self._team.names[neighbour]} is silent: nothing usable for {waited:.0f} s."
            self._health.warn(f"silent {neighbour}", text)
        self._strikes.update(silent)
        cuts = _cuts([*epoch.cuts, *(link(self._agent, neighbour) for neighbour in silent)])
        struck_out = max(self._strikes.values()) >= STRIKES
        attempt = Attempt.ABANDONED if struck_out else epoch.attempt + 1
        self._join(epoch._replace(attempt=attempt, cuts=cuts))

    def _hear(self, sender: int) -> None:
        self._heard.add(sender)
        if sender not in self._garbled:
            self._unanswered_since.pop(sender, None)

    def _on_round(self, sender: int, message: Round, attempt: Attempt) -> None:
        fit, payload = attempt.fit, message.payload
        assert fit is not None
        if not fit.review.accepts(message.round, payload):
            self._refuse(sender, "wrong shape")
        elif payload.dtype.kind == "f" and not payload.dot(payload) < inf:
            self._refuse(sender, "NaN or infinity")
        else:
            self._garbled.discard(sender)
            self._unanswered_since.pop(sender, None)
            if fit.receive(sender, message.round, payload):
                self._moved_at = self._now
                if fit.verdict:
                    self._collect(attempt)

    def _refuse(self, sender: int, reason: str) -> None:
        """Until it sends a good round, a sender of bad ones counts as silent."""
        self._garbled.add(sender)
        self._health.drop(self._team.names[sender], reason)

    def _on_ask(self, sender: int, ask: Ask) -> None:
        self._hear(sender)
        attempt = self.attempt
        if self._agent not in ask.awaited:
            return
        if attempt is None:
            # Asking back fetches the roll. The pause keeps two such agents from echoing.
            if self._now - self._spoke_at >= FIRST_ASK:
                self._spoke_at = self._now
                self.outbox.append(Ask(self._stamp, 0, 0, (sender,)))
        elif attempt.fit is None or ask.fit != attempt.fit.id:
            self._publish_roll()
        elif ask.round in attempt.fit.sent:
            self.outbox.append(attempt.fit.sent[ask.round])

    def _on_roll(self, sender: int, roll: Roll) -> None:
        if reason := self._fault_in(roll):
            self._heard.add(sender)
            self._refuse(sender, reason)
            return
        attempt = self.attempt
        own = attempt.call.epoch if attempt else None
        if (own is None or roll.epoch.step > own.step) and not self._samples_at(roll.epoch):
            self._early[sender] = roll
            return
        # A neighbour that stays behind in an old epoch cannot hear this agent: that is no answer.
        if own is None or roll.epoch >= own:
            self._hear(sender)

        epoch = max(roll.epoch, own or roll.epoch)
        if epoch.attempt < Attempt.ABANDONED:
            cuts, restart = set(epoch.cuts), False
            if attempt and own and own[:3] == roll.epoch[:3]:
                cuts.update(own.cuts, roll.epoch.cuts)
                restart = own != roll.epoch or attempt.call.conflicts(roll)
            if (is_back := link(self._agent, sender) in cuts) or restart:
                cuts.discard(link(self._agent, sender))
                # Two links that return at once must not tie, or each would cut the other again.
                later = epoch.attempt + 1 + self._agent * is_back
                epoch = epoch._replace(attempt=later, cuts=_cuts(cuts))
        if epoch != own:
            attempt = self._join(epoch, publish=epoch != roll.epoch)
        assert attempt is not None

        if epoch == roll.epoch and epoch != own and attempt.call.conflicts(roll):
            self._join(epoch._replace(attempt=epoch.attempt + 1))
        elif epoch == roll.epoch:
            if attempt.call.merge(roll) or epoch != own:
                self._moved_at = self._now
                self._has_news = True
                if attempt.call.complete or self._team.graph.size <= MOST_FOR_EAGER_ROLLS:
                    self._publish_roll()
                self._collect(attempt)
        elif epoch == own and self._now - self._spoke_at >= FIRST_ASK:
            self._publish_roll()

    def _fault_in(self, roll: Roll) -> str:
        team = self._team
        if not set(roll.epoch.cuts) <= set(team.graph.edges) or roll.samples.ndim != 1:
            return "wrong shape"
        if max(roll.idle, default=-1) >= team.graph.size:
            return "wrong shape"
        if max(roll.withheld, default=-1) >= len(team.output_labels):
            return "wrong shape"
        if np.any(roll.samples[1:] <= roll.samples[:-1]):
            return "wrong shape"
        if not 0 <= roll.timing.tolerance <= roll.timing.period < inf:
            return "wrong shape"
        own = self.attempt.call.timing.clock if self.attempt else roll.timing.clock
        if roll.timing.clock != own:
            return f"its times are of another kind than the {Clock(own)} here"
        known = self.attempt.call.cards if self.attempt else {}
        for agent, card in roll.cards.items():
            if known.get(agent) == card:
                continue
            if not 0 <= agent < team.graph.size or len(card) != CARD_BYTES:
                return "wrong shape"
            if team.members[agent].public_key not in ("", card[:KEY_BYTES].hex()):
                return f"the key of {team.names[agent]} is not the pinned one"
            if not is_usable(card[:KEY_BYTES]):
                return f"the public key of {team.names[agent]} is not valid"
        return ""

    def _join(self, epoch: Epoch, *, publish: bool = True) -> Attempt:
        last = self.attempt
        if last and last.call.epoch[:2] == epoch[:2]:
            samples: Samples | None = last.samples
        else:
            samples = self._samples_at(epoch)
            self._strikes.clear()
        assert samples is not None
        attempt = self.attempt = Attempt(self._seat, epoch, samples, self._recipe)
        self._garbled.clear()
        for neighbour in attempt.call.neighbours:
            self._health.clear(f"silent {neighbour}")
        self._moved_at = self._now
        if publish:
            self._publish_roll()
            self._collect(attempt)
        return attempt

    def _publish_roll(self) -> None:
        assert self.attempt is not None
        call = self.attempt.call
        lacking = tuple(sorted(call.idle)), tuple(sorted(call.withheld))
        self.outbox.append(
            Roll(self._stamp, call.epoch, dict(call.cards), call.samples, call.timing, *lacking)
        )
        self._spoke_at, self._has_news = self._now, False

    def _collect(self, attempt: Attempt) -> None:
        if result := attempt.advance(self.outbox):
            self.results.append(result)
            self._unanswered_since.clear()


def _cuts(edges: Iterable[Edge]) -> tuple[Edge, ...]:
    return tuple(sorted(set(edges)))
