"""One control of one device, from its first write until it is as it was found.

It decides what to write, and does no writing.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil, floor, inf
from typing import NamedTuple

from dmid_nodes.drivers.sunspec.access import DeviceError
from dmid_nodes.drivers.sunspec.controls import Control, Settings
from dmid_nodes.drivers.sunspec.modbus import LostError
from dmid_nodes.drivers.sunspec.registers import Block
from dmid_nodes.drivers.sunspec.state import Hold
from dmid_nodes.drivers.sunspec.vendors import Vendor

Writes = list[tuple[str, float]]
"""Points and their values, in order."""
RECENT_VALUES = 12
ROUNDING = 1.0
"""In percent: a limit that reads this close to one that was written is that one."""


class Wish(NamedTuple):
    """In the unit of the control's value."""

    value: float
    least: float
    most: float
    """Any value between those two is as good, and is not worth a write."""


def may_hide_its_limit(control: Control, seen: Settings, vendor: Vendor) -> bool:
    reads_zero = bool(seen[control.enable]) and not seen[control.value]
    return vendor.hides_its_limit and control.purpose == "limit" and reads_zero


def take_over(control: Control, seen: Settings, vendor: Vendor) -> Hold:
    first = dict(seen)
    if may_hide_its_limit(control, seen, vendor):
        first[control.value] = control.neutral
    return Hold(dict(seen), first, first)


class Setting:
    def __init__(self, control: Control, hold: Hold, vendor: Vendor, timer: float) -> None:
        """`timer` is the seconds after which the device is to revert, if it can."""
        self.control, self.hold, self._vendor, self._timer = control, hold, vendor, timer
        self.refreshed_at = -inf
        self.refuses_its_timer = False
        self.was_lifted = False
        """Whether something else has raised the limit above the one that was found."""

    def believed(self, block: Block, name: str) -> float | None:
        """What a point holds. While it reads as it did just after a write, that is the write."""
        hold, value = self.hold, block[name]
        return hold.written[name] if name in hold.written and value == hold.echo[name] else value

    def unconfirmed(self, block: Block) -> list[str]:
        return [
            name
            for name, it in self.hold.written.items()
            if self.believed(block, name) == it and not _same(block, name, block[name], it)
        ]

    def is_restored(self, block: Block) -> bool:
        """A point that never shows a write can only read as it did before."""
        is_shown = all(block[it] == self.hold.seen[it] for it in self.unconfirmed(block))
        return is_shown and not self.to_restore(block)

    def disregarded(self, block: Block) -> list[str]:
        """Unconfirmed points. A device that shows each write late shows some earlier value."""
        name, hold = self.control.value, self.hold
        is_late = block[name] in hold.recent and block[name] != hold.seen[name]
        return [it for it in self.unconfirmed(block) if not (is_late and it in self.value_points)]

    @property
    def timer_points(self) -> tuple[str, ...]:
        return *self.control.reverts_to, self.control.timer

    @property
    def has_a_timer(self) -> bool:
        has_points = all(it in self.hold.seen for it in self.timer_points)
        return has_points and self._vendor.has_timers and not self.refuses_its_timer

    @property
    def reverts(self) -> bool:
        """In the 100 series a timer switches the function off, and with it what its owner set."""
        control = self.control
        return self.has_a_timer and bool(control.reverts_to or control.is_idle(self.hold.found))

    def follow_others(self, block: Block, *, is_producing: bool | None) -> None:
        """A lower limit that someone else sets holds too, for as long as they leave it."""
        control, hold = self.control, self.hold
        names = control.value, control.enable
        now = {name: it for name in names if (it := self.believed(block, name)) is not None}
        if control.purpose != "limit" or len(now) < len(names):
            return
        if may_hide_its_limit(control, now, self._vendor):
            if is_producing is None:
                return
            now[control.value] = control.neutral if is_producing else 0.0
        if now == {name: hold.written.get(name, hold.found[name]) for name in names}:
            return
        limit = control.in_force(now)
        # A device may round a value later. One that shows writes late may show any earlier value.
        own = hold.recent if hold.shows_writes_late else hold.recent[-1:]
        if now[control.enable] and any(abs(limit - it) <= ROUNDING for it in own):
            return
        is_stale = hold.shows_writes_late and limit == hold.seen[control.value]
        is_lower = limit < control.in_force(hold.first) and not is_stale
        self.was_lifted |= limit > control.in_force(hold.first) + ROUNDING
        hold.found = hold.first | now if is_lower else hold.first
        hold.recent.clear()
        for name in names:
            hold.written.pop(name, None)

    def to_apply(self, block: Block, wish: Wish, now: float) -> Writes:
        control, found = self.control, self.hold.found
        value = self._value(block, wish)
        if self.reverts:
            # Some take the flag for the state after a timeout, and some for the timer's switch.
            reverted = control.in_force(found), control.on
            wanted = dict(zip(control.reverts_to, reverted, strict=False))
            wanted[control.timer] = self._timer
        else:
            wanted = {it: found[it] for it in self.timer_points if it in self.hold.written}
        if control.mode in found:
            wanted[control.mode] = control.mode_value
        wanted |= self._in_order(block, {control.value: value, control.most_charge: -value})
        wanted[control.enable] = control.on
        running = wanted.get(control.timer, found.get(control.timer, 0)) * self._vendor.has_timers
        is_due = bool(running) and not 0 <= now - self.refreshed_at < running / 2
        # A value that it switches on without writing it would later pass for someone else's.
        is_unclaimed = control.value not in self.hold.written and value != found[control.value]
        return self._changes(block, wanted, again=is_due or is_unclaimed)

    def to_restore(self, block: Block) -> Writes:
        """What was off is switched off first, so that the value that it had never acts.

        What the timer reverts to comes last, when the timer no longer runs.
        """
        control, found = self.control, self.hold.found

        def touched(*names: str) -> Settings:
            return {it: found[it] for it in names if it in self.hold.written}

        wanted = {} if found[control.enable] else {control.enable: 0.0}
        wanted |= touched(control.timer, control.mode)
        wanted |= self._in_order(block, found) | {control.enable: found[control.enable]}
        return self._changes(block, {**wanted, **touched(*control.reverts_to)})

    @contextmanager
    def writing(self, block: Block, name: str, value: float) -> Iterator[None]:
        """Notes a write before it is tried, since the agent may not live to see its result."""
        hold = self.hold
        before = dict(hold.written), dict(hold.echo), hold.recent
        hold.written[name], hold.echo[name] = value, block[name]
        if name == self.control.value:
            hold.recent = [*hold.recent, value][-RECENT_VALUES:]
        try:
            yield
        except LostError:
            hold.echo[name] = None  # Only the device can tell whether it arrived.
            raise
        except DeviceError:
            hold.written, hold.echo, hold.recent = before
            raise

    def note_the_echo(self, block: Block, names: list[str]) -> None:
        hold, name = self.hold, self.control.value
        hold.echo |= {it: block[it] for it in names}
        if name in names and (value := block[name]) is not None:
            hold.shows_writes_late |= abs(value - hold.written[name]) > ROUNDING
            hold.recent.append(value)

    @property
    def value_points(self) -> list[str]:
        return list(filter(None, (self.control.value, self.control.most_charge)))

    def _value(self, block: Block, wish: Wish) -> float:
        """Within the bounds that were found, in whole counts of the register."""
        control, step = self.control, block.step(self.control.value) or 1.0
        low, high = control.bounds(self.hold.found)
        if control.purpose == "limit":
            low = 100 * self._vendor.floor
        if control.percent_of:
            low, high = ceil(round(low / step, 6)) * step, floor(round(high / step, 6)) * step
        value, least, most = (min(max(it, low), high) for it in wish)
        held = self.believed(block, control.value)
        is_on = self.believed(block, control.enable) == control.on
        if is_on and held is not None and least - step / 2 <= held <= min(most + step / 2, high):
            return held
        return round(round(value / step) * step, 10)

    def _in_order(self, block: Block, values: Settings) -> dict[str, float]:
        """Of the two bounds of model 124, the one that opens the window comes first."""
        closes = {it: values[it] < (self.believed(block, it) or 0) for it in self.value_points}
        return {it: values[it] for it in sorted(closes, key=closes.__getitem__)}

    def _changes(self, block: Block, wanted: Settings, *, again: bool = False) -> Writes:
        """`again` also writes the value if it is there already.

        That restarts a timer. It is also the only way to make a running timer take a new time.
        """
        control = self.control
        names = {k for k, it in wanted.items() if not _same(block, k, self.believed(block, k), it)}
        names |= {control.value} if again or control.timer in names else set()
        if self._vendor.rewrites_enable and names and wanted.get(control.enable):
            names.add(control.enable)
        return [(name, it) for name, it in wanted.items() if name in names]


def _same(block: Block, name: str, one: float | None, other: float) -> bool:
    return one is not None and abs(one - other) < (block.step(name) or 1) * 0.501
