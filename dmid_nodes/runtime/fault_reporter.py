"""Joins an agent's monitor to the team's inquiries, and its findings to its health."""

from __future__ import annotations

from math import inf

from dmid_nodes.control.loop import Loop
from dmid_nodes.devices.meter import ACTIVE
from dmid_nodes.monitoring.faults import FaultLog, Finding, Kind
from dmid_nodes.monitoring.monitor import Monitor
from dmid_nodes.monitoring.outputs import UNMETERED
from dmid_nodes.monitoring.witness import Witness
from dmid_nodes.protocol.health import Health
from dmid_nodes.protocol.inquiry import Inquiries
from dmid_nodes.protocol.messages import Array, Jump
from dmid_nodes.protocol.seat import Seat

# A clock's jump stays on /diagnostics for this many samples, and on a real plant that many seconds.
SHOWN_SAMPLES, SHOWN_SECONDS = 60, 10.0
FALLS_BACK = "Its device gets the fallback, and the team goes on without it."


class FaultReporter:
    def __init__(self, seat: Seat, health: Health, loop: Loop, *, stepped: bool) -> None:
        team, settings = seat.team, seat.settings
        witness = Witness(settings.period, team.graph.diameter)
        length = witness.inquiry
        self.monitor = Monitor(loop, settings.period, witness, is_thorough=settings.in_the_field)
        self.log = FaultLog(seat.member.name)
        self.inquiries = Inquiries(
            seat.stamp, len(team.output_labels), team.rows[seat.agent], length
        )
        self._health, self._period = health, settings.period
        self._asks = settings.control not in ("none", "volt-var")
        self._is_a_flow_meter = any(it.unit == ACTIVE for it in loop.device.outputs)
        self._shown_for = 0.0 if stepped else SHOWN_SECONDS
        self._answers: dict[int, Array] = {}
        """To its own questions. They wait here for a model by which to judge them."""
        self._clock: Finding | None = None
        self._clock_samples, self._clock_until = 0, -inf

    def inquire(self, step: int) -> list[Jump]:
        """In each sample. Returns what to send."""
        inquiries, outputs = self.inquiries, self.monitor.outputs
        questions = outputs.questions if self._asks else []
        if not (questions or inquiries.open):
            return []
        if step in questions:
            inquiries.ask(step)
        messages = inquiries.advance(step, outputs.seen_around)
        kept = self._answers | inquiries.open
        self._answers = {at: kept.get(at, inquiries.no_answers) for at in questions}
        for at, moves in self._answers.items():
            outputs.hear_answers(at, moves, is_final=at not in inquiries.open)
        return messages

    def note_a_jump(self, samples: int, now: float) -> None:
        way = "ahead" if samples > 0 else "back"
        self.note_the_clock(f"jumped {way} by {abs(samples) * self._period:,.6g} s", now)
        self.monitor.interrupt()

    def note_the_clock(self, detail: str, now: float) -> None:
        self._clock = Finding(Kind.CLOCK, "", detail)
        self._clock_samples, self._clock_until = SHOWN_SAMPLES, now + self._shown_for

    def tell(self, second: float, now: float) -> None:
        """After each sample."""
        if not (self.monitor.is_troubled or self._clock or self.log.standing):
            return
        self._clock_samples -= 1
        if self._clock_samples < 0 and now >= self._clock_until:
            self._clock = None
        self._report(self.monitor.findings() + ([self._clock] if self._clock else []), second)

    def tell_of_silence(self, second: float, cause: tuple[Kind, str] | None = None) -> None:
        kind, detail = cause or self.monitor.cause_of(None) or (Kind.SILENT, "the plant is silent")
        effect = UNMETERED if self._is_a_flow_meter else FALLS_BACK
        self._report([Finding(kind, "", detail, effect)], second)
        self.monitor.interrupt()

    def _report(self, findings: list[Finding], second: float) -> None:
        before = self.log.changes
        self._health.milestones.extend(self.log.update(findings, second))
        if self.log.changes != before:
            self._health.warn_all("faults", [it.message for it in self.log.standing.values()])
