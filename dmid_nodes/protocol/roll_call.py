"""The membership handshake that opens every fit: who takes part, with which samples and keys.

Agents flood what they know until each holds a card from every member. A card has a fresh nonce,
and the fit's identifier is a digest of all cards. So rounds from before a restart, or from any
other view of the team, can never be mixed into this fit.

Logs with times are matched to the labels of the slowest. A card counts only under those labels, so
whoever hears of a slower log starts its roll anew from there.
"""

from __future__ import annotations

import numpy as np

from dmid_nodes.protocol.fit import Samples
from dmid_nodes.protocol.messages import Epoch, Roll
from dmid_nodes.team import Team, digest


class RollCall:
    def __init__(self, agent: int, team: Team, epoch: Epoch, card: bytes, own: Samples) -> None:
        self.epoch, graph = epoch, team.graph
        self.graph = graph.without(epoch.cuts) if epoch.cuts else graph
        self.neighbours = self.graph.neighbours[agent]
        self.members = sorted(self.graph.parents(agent))
        self.cards = {agent: card}
        self.samples, self.timing = own.labels, own.timing
        self.idle = {agent} if own.is_idle else set()
        self.withheld = {team.rows[agent].start + place for place in own.withheld}
        self._agent, self._own = agent, own

    @property
    def complete(self) -> bool:
        return len(self.cards) == len(self.members)

    @property
    def fit(self) -> int:
        cards = [self.cards[member].hex() for member in self.members]
        return digest(self.epoch, cards, sorted(self.idle), sorted(self.withheld))

    @property
    def absent(self) -> list[int]:
        return sorted(set(range(self.graph.size)) - set(self.members))

    @property
    def silent(self) -> list[int]:
        """The absent agents that a member gave up on. Any others are out of reach behind them."""
        ends = {agent for edge in self.epoch.cuts for agent in edge}
        return [agent for agent in self.absent if agent in ends]

    @property
    def quorate(self) -> bool:
        """Whether the rest is still connected. A majority, so that two halves never both go on."""
        return self.silent == self.absent and 2 * len(self.members) > self.graph.size

    def conflicts(self, roll: Roll) -> bool:
        """Two cards for one agent mean that it has restarted."""
        return any(self.cards.get(agent, card) != card for agent, card in roll.cards.items())

    def merge(self, roll: Roll) -> bool:
        """Takes in a neighbour's roll of the same epoch. Returns whether it held news."""
        if roll.timing < self.timing:
            return False
        if roll.timing > self.timing:
            self.cards, self.timing = {self._agent: self.cards[self._agent]}, roll.timing
            self.samples = roll.samples[self._own.nearest(roll.samples, roll.timing)[1]]
        news = (roll.cards.keys() - self.cards.keys()).intersection(self.members)
        if news:
            self.cards.update((agent, roll.cards[agent]) for agent in news)
            self.idle.update(roll.idle)
            self.withheld.update(roll.withheld)
            if not np.array_equal(self.samples, roll.samples):
                self.samples = np.intersect1d(self.samples, roll.samples)
        return bool(news)
