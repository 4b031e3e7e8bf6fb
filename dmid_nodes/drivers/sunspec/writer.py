"""Writes one device's controls: only changes, within a budget, and confirmed by reading back."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Container, Mapping
from contextlib import nullcontext, suppress

from dmid_nodes.drivers.sunspec.access import Access, DeviceError
from dmid_nodes.drivers.sunspec.controls import CONTROLS, IN_WORDS, Control, Purpose
from dmid_nodes.drivers.sunspec.modbus import LostError, RefusalError
from dmid_nodes.drivers.sunspec.nameplate import Nameplate
from dmid_nodes.drivers.sunspec.registers import Block, RegisterMap
from dmid_nodes.drivers.sunspec.setting import Setting, Wish, Writes, may_hide_its_limit, take_over
from dmid_nodes.drivers.sunspec.state import Ledger

TIMER, TIMER_PERIODS, LONGEST_TIMER = 300, 6, 28_800
"""In seconds, and at least in periods. It is restarted half way."""
DEADBAND = 0.005
"""As a share of the rating. It grows once half of the budget is spent."""
LOOSE = 0.1
"""A limit that is this share of the rating above the output need only be kept that well."""
PRODUCING = 0.02
RESERVE = 32
"""Writes that are kept for one last command, and to restore the device."""
UNCONFIRMED_SAMPLES = 3
FIRST_PAUSE, LONGEST_PAUSE = 60, 3600
"""Seconds before a refused control is tried again. The pause doubles each time."""
LOOKS_AT_THE_END, SECONDS_BETWEEN_LOOKS = 6, 0.4
_BY_KEY = {it.key: it for it in CONTROLS}


class Writer:
    def __init__(self, access: Access, plate: Nameplate, period: float) -> None:
        self._access, self._plate = access, plate
        self._timer = min(max(TIMER, round(TIMER_PERIODS * period)), LONGEST_TIMER)
        self.ledger = Ledger(access, plate.identity)
        self._settings: dict[str, Setting] = {}
        self._unconfirmed: Counter[str] = Counter()
        self._refusals: dict[str, tuple[float, float]] = {}
        """By control: when it was last refused, and the pause since."""
        self.output: float | None = None
        """The device's active power in W, unless it sleeps."""
        self.is_spent = False
        """Whether its budget is, so that the device is released."""
        self.writes = 0
        """Requests in this run, whether the device took them or not."""
        self.troubles: dict[str, str] = {}
        self.remarks: list[str] = []

    def connect(self, registers: RegisterMap, plate: Nameplate) -> None:
        """Also picks up what a dead agent has left, if the device had another address then."""
        self._registers, self._plate = registers, plate
        for path, holds in () if self.ledger.holds else self.ledger.at_other_addresses():
            shown = ((_BY_KEY[key], it.written) for key, it in holds.items())
            if all(registers.optional(c.model)[c.value] == it.get(c.value, -1) for c, it in shown):
                self.ledger.adopt(path)
                break

    def command(self, values: Mapping[Purpose, float], now: float) -> None:
        """`values` are in W and var. A control that has none is restored."""
        left = self._access.budget - self.ledger.writes_in_a_day(now)
        self.is_spent = left < RESERVE * (1 + self.is_spent)
        self._tell("budget", _SPENT.format(self._access.budget) * self.is_spent)
        if self.is_spent:
            self.restore(now)
            return
        deadband = DEADBAND * max(self._access.budget / 2 / left, 1)
        blocks: dict[int, Block] = {}
        for purpose, value in values.items():
            control = self._control_for(purpose)
            if self._was_just_refused(control, now):
                continue
            block = blocks.get(control.model) or self._registers.read(control.model)
            if setting := self._setting(control, block):
                setting.follow_others(block, is_producing=self._is_producing)
                wish = self._wish(control, value, deadband)
                block = self._write(setting, block, setting.to_apply(block, wish, now), now)
                self._judge(setting, block)
            blocks[control.model] = block
        self.restore(now, but=values)

    def restore(
        self, now: float, *, but: Container[Purpose] = (), is_the_end: bool = False
    ) -> None:
        """One control that fails does not keep the others from being restored."""
        failures = []
        for control in [_BY_KEY[it] for it in self.ledger.holds]:
            is_due = is_the_end or not self._was_just_refused(control, now)
            try:
                if is_due and control.purpose not in but:
                    self._restore(self._held(control), now, is_the_end=is_the_end)
            except LostError:
                raise
            except DeviceError as error:
                failures.append(error)
        if failures:
            raise failures[0]

    def _restore(self, setting: Setting, now: float, *, is_the_end: bool) -> None:
        """A hold stays in the ledger until the device shows the settings that were found."""
        control = setting.control
        block = self._registers.read(control.model)
        if self.output is None and not control.is_in(block):
            return  # It hides its controls while it sleeps.
        setting.follow_others(block, is_producing=self._is_producing)
        block = self._write(setting, block, setting.to_restore(block), now, is_restoring=True)
        for _ in range(LOOKS_AT_THE_END * is_the_end):
            if not setting.is_restored(block):
                time.sleep(SECONDS_BETWEEN_LOOKS)
                block = self._registers.read(control.model)
        self._judge(setting, block)
        if setting.is_restored(block):
            del self.ledger.holds[control.key], self._settings[control.key]
            self.troubles = {k: it for k, it in self.troubles.items() if control.key not in k}
            self.ledger.save()

    @property
    def _is_producing(self) -> bool | None:
        return None if self.output is None else self.output > PRODUCING * (self._plate.watts or 0)

    def _was_just_refused(self, control: Control, now: float) -> bool:
        at, pause = self._refusals.get(control.key, (now, 0))
        return 0 <= now - at < pause

    def _control_for(self, purpose: Purpose) -> Control:
        """The one that is held already, even if the device now offers a better one."""
        held = (_BY_KEY[it] for it in self.ledger.holds if _BY_KEY[it].purpose == purpose)
        return next(held, self._plate.controls[purpose])

    def _held(self, control: Control) -> Setting:
        if control.key not in self._settings:
            hold = self.ledger.holds[control.key]
            self._settings[control.key] = Setting(control, hold, self._plate.vendor, self._timer)
        return self._settings[control.key]

    def _setting(self, control: Control, block: Block) -> Setting | None:
        if not control.is_in(block):
            raise DeviceError(f"does not show its {IN_WORDS[control.purpose]} now.")
        if control.key not in self.ledger.holds:
            seen, vendor = control.settings_in(block), self._plate.vendor
            if not self._is_producing and may_hide_its_limit(control, seen, vendor):
                return None  # That limit of 0% may be real.
            self.ledger.holds[control.key] = take_over(control, seen, vendor)
            try:
                self.ledger.save()
            except DeviceError:
                del self.ledger.holds[control.key]
                raise
        return self._held(control)

    def _wish(self, control: Control, value: float, deadband: float) -> Wish:
        """A limit is never below its command, or the agent would take that for a lack of sun."""
        rating, (least, most) = self._plate.va or 0, self._plate.range_of(control.purpose)
        value = min(max(value, least), most)
        band, output = deadband * rating, self.output or 0
        wish = value, value - band, value + band
        if control.purpose == "limit" and value > output + LOOSE * rating:
            loose = LOOSE * rating
            wish = value, max(value - loose, output + loose), value + max(loose, band)
        elif control.purpose == "limit":
            wish = value + band / 2, value - DEADBAND * rating / 2, value + band * 1.5
        base = self._plate.base_of(control) or 1
        return Wish._make(it / base for it in wish)

    def _write(
        self,
        setting: Setting,
        block: Block,
        writes: Writes,
        now: float,
        *,
        is_restoring: bool = False,
    ) -> Block:
        """Returns the registers as they read back."""
        control, done, refusal = setting.control, [], ""
        for name, value in writes:
            try:
                self._write_point(setting, block, name, value, now, is_restoring=is_restoring)
            except RefusalError as error:
                if name in setting.timer_points and error.is_of_the_request and not is_restoring:
                    setting.refuses_its_timer = True
                    continue
                refusal = _REFUSED.format(error, name)
                break
            done.append(name)
            if name in setting.value_points:
                setting.refreshed_at = now
        _, pause = self._refusals.pop(control.key, (now, 0))
        if refusal:
            self._refusals[control.key] = now, min(max(2 * pause, FIRST_PAUSE), LONGEST_PAUSE)
        self._tell(f"refusal {control.key}", refusal)
        if done:
            block = self._registers.read(control.model)
            setting.note_the_echo(block, done)
        return block

    def _write_point(
        self,
        setting: Setting,
        block: Block,
        name: str,
        value: float,
        now: float,
        *,
        is_restoring: bool,
    ) -> None:
        data, singly = block.encoded(name, value), self._plate.vendor.writes_single_registers
        requests = len(data) // 2 if singly else 1
        with setting.writing(block, name, value):
            self.ledger.count(requests, now)
            # A full disk must not keep a device from being restored.
            with suppress(DeviceError) if is_restoring else nullcontext():
                self.ledger.save()
            self.writes += requests
            self._registers.connection.write(block.address_of(name), data, singly=singly)

    def _judge(self, setting: Setting, block: Block) -> None:
        control, hold = setting.control, setting.hold
        what, names = IN_WORDS[control.purpose], setting.disregarded(block)
        self._unconfirmed[control.key] = (self._unconfirmed[control.key] + 1) * bool(names)
        is_lasting = self._unconfirmed[control.key] >= UNCONFIRMED_SAMPLES
        self._tell(f"echo {control.key}", _UNCONFIRMED.format(", ".join(names)) * is_lasting)
        remarks = []
        if control.purpose == "limit" and not control.is_idle(hold.found):
            remarks.append(_CAPPED.format(control.in_force(hold.found)))
        if setting.was_lifted:
            remarks.append(_LIFTED.format(control.in_force(hold.first)))
        if not setting.reverts:
            remarks.append((_NOT_ARMED if setting.has_a_timer else _NO_TIMER).format(what))
        self.remarks += [it for it in remarks if it not in self.remarks]

    def _tell(self, topic: str, text: str) -> None:
        if text:
            self.troubles[topic] = text
        else:
            self.troubles.pop(topic, None)


_SPENT = (
    "has had its budget of {} writes in 24 hours, so it is released until some of those are a day "
    "old. Raise budget if the device bears more, or raise period."
)
_REFUSED = (
    "{} That register is {}. Check that control over Modbus is switched on, or try the key vendor."
)
_UNCONFIRMED = (
    "does not read back what was written to {}. Check that control over Modbus is switched on, and "
    "that no other client writes there."
)
_CAPPED = (
    "has a limit of {:g}% that someone else has set. The agent stays below it, and restores it."
)
_NO_TIMER = "has no reversion timer for its {}: if the agent dies, the last command stays in force."
_LIFTED = (
    "has had its first limit of {:g}% lifted, by someone else or by a restart. The agent keeps "
    "that limit, and restores it. If it is over, end the run and lift it again."
)
_NOT_ARMED = (
    "has an owner's setting for its {}, which a reversion timer would erase. So none is set: if "
    "the agent dies, the last command stays in force."
)
