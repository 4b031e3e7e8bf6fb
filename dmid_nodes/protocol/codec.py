"""Messages as bytes: the plain CDR that ROS gives the types in msg/.

Building a generated message object costs more than a round's arithmetic, and rclpy raises on bytes
that do not fit. Here such bytes decode to None.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable
from typing import Any

import numpy as np

from dmid_nodes.identification.masks import CARD_BYTES
from dmid_nodes.learning.outcome import Task
from dmid_nodes.protocol.messages import (
    Array,
    Ask,
    Duals,
    Epoch,
    Jump,
    Measurement,
    Plain,
    Reading,
    Roll,
    Round,
    Sealed,
    Setpoint,
    Word,
    Z,
)
from dmid_nodes.protocol.timing import Timing

ROUND, ROLL, ASK, SEALED, JUMP = range(5)
_WORD = 2**64
_LITTLE_ENDIAN, _BIG_ENDIAN = b"\x00\x01\x00\x00", b"\x00\x00\x00\x00"
# The two busiest messages have a short cut. Z: run, settings, kind, fit, round, the length of z;
# four empty sequences follow. Duals: run, settings, step, the length of values.
_ROUND, _ROUND_END = struct.Struct("<4sQQB7xQII"), bytes(16)
_DUALS, _LENGTH = struct.Struct("<4sQQqI4x"), struct.Struct("<I4x")
_DUALS_END = struct.Struct("<d12x?")
_STEP, _SETPOINT = struct.Struct("<4sQq"), struct.Struct("<4sQqB3x")
_FLOATS, _INTEGERS = np.dtype("<f8"), np.dtype("<i8")


_FORMS = {order + code: struct.Struct(order + code) for order in "<>" for code in "BIQqd"}


class _Writer:
    """Each value is aligned to its own size, counted from the end of the header."""

    def __init__(self) -> None:
        self._parts: list[Any] = [_LITTLE_ENDIAN]
        self._length = 0

    def values(self, codes: str, *values: float) -> None:
        for code, value in zip(codes, values, strict=True):
            self._add(struct.pack(f"<{code}", value), struct.calcsize(f"<{code}"))

    def sequence(self, code: str, values: Any) -> None:
        array = np.ascontiguousarray(values, f"<{code}")
        self.values("I", array.size)
        if array.size:
            self._add(array.data.cast("B"), array.itemsize)

    def _add(self, data: Any, alignment: int) -> None:
        padding = -self._length % alignment
        self._parts += bytes(padding), data
        self._length += padding + len(data)

    def data(self) -> bytes:
        return b"".join(self._parts)


class _Reader:
    def __init__(self, data: bytes) -> None:
        if data[:2] not in (_LITTLE_ENDIAN[:2], _BIG_ENDIAN[:2]):
            raise ValueError("not plain CDR")
        self._data, self._order, self._place = data, "<" if data[1] else ">", 4

    def values(self, codes: str) -> list[Any]:
        return [self._value(code) for code in codes]

    def sequence(self, code: str) -> Array:
        """A copy, which is aligned as the bytes are not."""
        if not (count := self._value("I")):
            return np.zeros(0, code)
        kind = np.dtype(self._order + code)
        self._place += (4 - self._place) % kind.itemsize
        taken = np.frombuffer(self._data, kind, count, self._place)
        self._place += taken.nbytes
        return taken.astype(code)

    def _value(self, code: str) -> Any:
        form = _FORMS[self._order + code]
        start = self._place + (4 - self._place) % form.size
        self._place = start + form.size
        if self._place > len(self._data):
            raise ValueError("cut short")
        return form.unpack_from(self._data, start)[0]


def encode(message: Plain | Sealed) -> bytes:
    if type(message) is Round and message.payload.dtype == _FLOATS:
        stamp, fit, round_, payload = message
        head = _ROUND.pack(_LITTLE_ENDIAN, *stamp, ROUND, fit, round_, len(payload))
        return b"".join((head, payload.data, _ROUND_END))
    if isinstance(message, Duals):
        stamp, (step, values, steps, lag, is_last) = message
        head = _DUALS.pack(_LITTLE_ENDIAN, *stamp, step, len(values))
        middle = _LENGTH.pack(len(steps))
        return b"".join((head, values.data, middle, steps.data, _DUALS_END.pack(lag, is_last)))
    writer = _Writer()
    if isinstance(message, Sealed) and message.holds_duals:
        writer.values("QQqIIdd", *[0] * 7)
    else:
        _write_z(writer, message)
    writer.sequence("B", np.frombuffer(message.data, "B") if isinstance(message, Sealed) else ())
    if isinstance(message, Sealed) and message.holds_duals:
        writer.values("B", 0)
    return writer.data()


def _write_z(writer: _Writer, message: Z | Jump | Sealed) -> None:
    kind = {Round: ROUND, Roll: ROLL, Ask: ASK, Sealed: SEALED, Jump: JUMP}[type(message)]
    stamp = (0, 0) if isinstance(message, Sealed) else message.stamp
    place = (message.fit, message.round) if isinstance(message, Round | Ask) else (0, 0)
    place = (message.step % _WORD, 0) if isinstance(message, Jump) else place
    writer.values("QQBQI", *stamp, kind, *place)
    writer.sequence("d", message.moves.ravel() if isinstance(message, Jump) else ())
    writer.sequence("Q", message.payload if isinstance(message, Round) else ())
    writer.sequence("H", message.awaited if isinstance(message, Ask) else ())
    writer.values("I", kind == ROLL)
    if isinstance(message, Roll):
        writer.values("qI", message.epoch.step, message.epoch.attempt)
        writer.sequence("H", message.epoch.cuts)
        writer.sequence("H", list(message.cards))
        writer.sequence("B", np.frombuffer(b"".join(message.cards.values()), "B"))
        writer.sequence("q", message.samples)
        writer.values("ddQBB", *message.timing, message.epoch.task)
        writer.sequence("H", message.idle)
        writer.sequence("I", message.withheld)


def decode_z(data: bytes) -> Z | Jump | Sealed | None:
    if len(data) >= _ROUND.size:
        form, run, settings, kind, fit, round_, count = _ROUND.unpack_from(data)
        is_whole = 0 < 8 * count <= len(data) - _ROUND.size - len(_ROUND_END)
        if form == _LITTLE_ENDIAN and kind == ROUND and is_whole:
            payload = np.frombuffer(data, _FLOATS, count, _ROUND.size).copy()
            return Round((run, settings), fit, round_, payload)
    try:
        return _read_z(_Reader(data))
    except ValueError:
        return None


def _read_z(reader: _Reader) -> Z | Jump | Sealed | None:
    run, settings, kind, fit, round_ = reader.values("QQBQI")
    z, masked, awaited = map(reader.sequence, "dQH")
    (rolls,) = reader.values("I")
    roll = _read_roll(reader, (run, settings)) if rolls == 1 else None
    sealed = reader.sequence("B")
    if kind == ROUND:
        return Round(
            (run, settings), fit, round_, z if z.size else masked.astype(np.uint64, copy=False)
        )
    if kind == ASK:
        return Ask((run, settings), fit, round_, tuple(awaited.tolist()))
    if kind == JUMP:
        return Jump((run, settings), (fit + _WORD // 2) % _WORD - _WORD // 2, z.reshape(2, -1))
    return {ROLL: roll, SEALED: Sealed(sealed.tobytes())}.get(kind)


def _read_roll(reader: _Reader, stamp: tuple[int, int]) -> Roll:
    step, attempt = reader.values("qI")
    cuts, agents, cards, labels = map(reader.sequence, "HHBq")
    pairs = tuple((a, b) for a, b in cuts.reshape(-1, 2).tolist())
    by_agent = zip(agents.tolist(), map(bytes, cards.reshape(-1, CARD_BYTES)), strict=True)
    timing = Timing(*reader.values("ddQB"))
    epoch = Epoch(step, Task(*reader.values("B")), attempt, pairs)
    idle, withheld = (tuple(reader.sequence(code).tolist()) for code in "HI")
    return Roll(stamp, epoch, dict(by_agent), labels.astype(np.int64), timing, idle, withheld)


def decode_duals(data: bytes) -> Duals | Sealed | None:
    if len(data) >= _DUALS.size:
        form, run, settings, step, count = _DUALS.unpack_from(data)
        middle = _DUALS.size + 8 * count
        end = middle + _LENGTH.size + 8 * count
        is_whole = count and len(data) >= end + _DUALS_END.size
        if form == _LITTLE_ENDIAN and is_whole and _LENGTH.unpack_from(data, middle) == (count,):
            words = np.frombuffer(data, _FLOATS, 2 * count + 1, _DUALS.size).copy()
            steps, rest = words[count + 1 :].view(_INTEGERS), _DUALS_END.unpack_from(data, end)
            return Duals((run, settings), Word(step, words[:count], steps, *rest))
    try:
        reader = _Reader(data)
        run, settings, step = reader.values("QQq")
        values, steps, (lag, _) = reader.sequence("d"), reader.sequence("q"), reader.values("dd")
        sealed, (is_last,) = reader.sequence("B"), reader.values("B")
    except ValueError:
        return None
    if sealed.size:
        return Sealed(sealed.tobytes(), holds_duals=True)
    return Duals((run, settings), Word(step, values, steps.astype(np.int64), lag, bool(is_last)))


def encode_measurement(message: Measurement) -> bytes:
    head = _STEP.pack(_LITTLE_ENDIAN, message.run, message.step)
    return head + _floats(message.reading, len(head))


def encode_setpoint(message: Setpoint) -> bytes:
    head = _SETPOINT.pack(_LITTLE_ENDIAN, message.run, message.step, message.kind)
    return head + _floats([message.inputs], len(head))


def _floats(arrays: Iterable[Array], place: int) -> bytes:
    """Sequences of float64 that begin at that place in a message."""
    parts: list[bytes] = []
    for array in arrays:
        padding = bytes(4 if len(array) and place % 8 else 0)
        parts += (
            len(array).to_bytes(4, "little"),
            padding,
            array.astype(_FLOATS, copy=False).tobytes(),
        )
        place += 4 + len(padding)
    return b"".join(parts)


def decode_measurement(data: bytes) -> Measurement | None:
    try:
        reader = _Reader(data)
        run, step = reader.values("Qq")
        return Measurement(run, step, Reading(*map(reader.sequence, "ddd")))
    except ValueError:
        return None


def decode_setpoint(data: bytes) -> Setpoint | None:
    try:
        reader = _Reader(data)
        run, step, kind = reader.values("QqB")
        return Setpoint(run, step, kind, reader.sequence("d"))
    except ValueError:
        return None
