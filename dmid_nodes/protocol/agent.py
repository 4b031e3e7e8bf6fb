"""The agent, as its transport sees it, and the simplest kind: one that fits a log."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from typing import Any

from dmid_nodes.identification.method import Array, Status
from dmid_nodes.protocol.fit import Result, Samples
from dmid_nodes.protocol.health import Health, Progress
from dmid_nodes.protocol.identifier import Identifier
from dmid_nodes.protocol.messages import (
    PLANT,
    Ask,
    Epoch,
    Message,
    Plain,
    Roll,
    Round,
    Sealed,
    Sent,
    size_in_bytes,
)
from dmid_nodes.protocol.recipe import Recipe
from dmid_nodes.protocol.seals import Seals
from dmid_nodes.protocol.seat import Seat

TRAFFIC = {Round: "round", Roll: "roll_call", Ask: "ask"}
MOST_DROPPED, MOST_MISMATCH = 0.2, 0.2


class Agent(ABC):
    """Call `receive` and `tick` with the seconds since the agent started, then send `drain()`."""

    def __init__(self, seat: Seat, recipe: Recipe) -> None:
        self.seat = seat
        self.health = Health()
        self.identifier = Identifier(seat, self.health, self.samples_at, recipe)
        self.model: Array | None = None
        """From the last fit that converged, or from the files that the run started with."""
        self.last: Result | None = None
        self.unsaved: list[Result] = []
        self.messages: Counter[str] = Counter()
        self.bytes = 0
        self.incomplete_rows = 0
        self.weakness = ""
        """Of the first fit that had one. No later fit takes back what it gave away."""
        self._announced = ""
        self._seals = Seals(seat, self.health) if seat.team.is_sealed else None

    @abstractmethod
    def samples_at(self, epoch: Epoch) -> Samples | None:
        """The window for that fit, or None if its step is yet to come."""

    @property
    @abstractmethod
    def done(self) -> bool:
        """Whether its own work is over. It still answers its neighbours."""

    def start_from(self, model: Array, learned: Mapping[str, Array]) -> None:
        """A model from the run's files, or from a checkpoint with what else had been learned."""
        self.model = model

    def state(self) -> dict[str, Any]:
        """What else a restart must not lose, as JSON."""
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:  # noqa: B027
        """From a checkpoint, which may be older than some keys."""

    def receive(self, sender: int, message: Message, now: float) -> None:
        seals = self._seals
        if sender == PLANT or not (seals or isinstance(message, Sealed)):
            self._receive(sender, message, now)
        elif not (seals and isinstance(message, Sealed)):
            reason = "not encrypted" if seals else "encrypted, but this scenario lacks some keys"
            self.health.drop(self.seat.team.names[sender], reason)
        elif opened := seals.open(sender, message):
            self._receive(sender, opened, now)

    def _receive(self, sender: int, message: Message, now: float) -> None:
        if not isinstance(message, (Round, Roll, Ask)):
            self.health.drop(self.seat.team.names[sender], "wrong shape")
        elif message.stamp == self.seat.stamp:
            self.identifier.receive(sender, message, now)
            if self.identifier.results:
                self._take_results(now)
        else:
            self._drop_stranger(sender, message.stamp[0])

    def tick(self, now: float) -> None:
        if self._seals:
            self._seals.tick(now)
        self.identifier.tick(now)
        if self.identifier.results:
            self._take_results(now)
        if (phase := self._phase()) != self._announced:
            self._announced = phase
            self.health.milestones.append(phase)

    def drain(self) -> list[Sent]:
        """What to publish now. Messages for neighbours go through `for_the_wire` first."""
        z, greetings = self.identifier.outbox, self._seals.greetings() if self._seals else ()
        if not (z or greetings):
            return []
        for message in z:
            self.messages[TRAFFIC[type(message)]] += 1
            self.bytes += size_in_bytes(message)
        messages: list[Sent] = [*greetings, *z]
        z.clear()
        return messages

    def for_the_wire(self, message: Plain | Sealed) -> Plain | Sealed:
        if self._seals and not isinstance(message, Sealed):
            return self._seals.seal(message)
        return message

    def progress(self) -> Progress:
        attempt, last = self.identifier.attempt, self.last
        fit = attempt.fit if attempt else None
        if self.identifier.busy:
            doing = "Fitting." if fit else "Agreeing on who takes part."
        else:
            doing = self._idle_text()
        converged = last is not None and last.status == Status.CONVERGED
        quality = last.quality if last else None
        return self.health.progress(
            self.seat.member.name,
            doing,
            done=self.done,
            failed=last is not None and not (converged or last.is_early),
            fitting=self.identifier.busy,
            converged=converged,
            quality=quality.grade if quality else "",
            uncertainty=f"{quality.uncertainty:.1e}" if quality else "",
            round=fit.turn.round if fit else 0,
            error=f"{fit.method.error if fit else float('inf'):.1e}",
            **self._values(),
        )

    def _phase(self) -> str:
        return "Finished." if self.done else "Fitting its log."

    def _idle_text(self) -> str:
        return self.last.message if self.last else "Starting."

    def _values(self) -> dict[str, object]:
        return {}

    def _drop_stranger(self, sender: int, run: int) -> None:
        reason = (
            "other settings, or another release" if run == self.seat.stamp[0] else "another run"
        )
        self.health.drop(self.seat.team.names[sender], reason)

    def _take_results(self, now: float) -> None:
        for result in self.identifier.results:
            self.weakness = self.weakness or result.weakness
            self._take(result)
        self.identifier.results.clear()

    def _take(self, result: Result) -> None:
        before, self.last = self.last, result
        grade = result.quality and result.quality.grade
        if grade and grade != (before and before.quality and before.quality.grade):
            words = "not exact enough yet" if result.is_early else grade
            self.health.milestones.append(f"{result.message} The model is {words}.")
        self.unsaved.append(result)
        if (result.status != Status.CONVERGED and not result.is_early) or result.absent:
            self.health.warn("fit", result.message)
        else:
            self.health.clear("fit")
        if result.status == Status.CONVERGED:
            self.model = result.model
            self.health.warn_all("quality", () if result.is_early else result.warnings)


class LogAgent(Agent):
    """Has all its data at the start, and fits it once."""

    def __init__(self, seat: Seat, samples: Samples, incomplete_rows: int = 0) -> None:
        super().__init__(seat, Recipe())
        self.incomplete_rows = incomplete_rows
        self._samples = samples
        self.identifier.open(0, 0.0)

    def samples_at(self, epoch: Epoch) -> Samples:
        return self._samples

    @property
    def done(self) -> bool:
        return not self.identifier.busy

    def _take(self, result: Result) -> None:
        super()._take(result)
        name, settings, warnings = self.seat.member.name, self.seat.settings, []
        rows = len(self._samples.labels) + self.incomplete_rows
        lost = rows - result.samples - settings.lags - (settings.features == "differences")
        if result.samples and lost > MOST_DROPPED * rows:
            warnings.append(
                f"{lost:,} of the {rows:,} rows of {name} are left out: they hold a gap, lie just "
                "after one, or have no match in another log. Check the logs' gaps, spans and "
                "clocks."
            )
        if result.mismatch > MOST_MISMATCH:
            warnings.append(
                f"The times of {name} are {result.mismatch:.0%} of a sample away from the rows "
                "that they are matched with. Check its clock, or resample its log."
            )
        self.health.warn_all("rows", warnings)
