"""The two busiest messages, to and from their serialised form directly.

Building a generated message object costs more than a round's arithmetic. The bytes are the
plain little-endian CDR that rosidl writes, and anything else goes through rclpy.
"""

from __future__ import annotations

import struct

import numpy as np
from rclpy.serialization import deserialize_message

from dmid_nodes import msg
from dmid_nodes.control.relay import PEAKS
from dmid_nodes.nodes import convert
from dmid_nodes.protocol.messages import Duals, Round, Z

_CDR = b"\x00\x01\x00\x00"
# run, settings, kind, fit, round, the length of z. Three empty sequences follow z.
_ROUND = struct.Struct("<4sQQB7xQII")
_ROUND_END = bytes(12)
# run, settings, step, the length of values. The length of steps has the same padding.
_DUALS = struct.Struct("<4sQQqI4x")
_LENGTH = struct.Struct("<I4x")
_FLOATS, _INTEGERS = np.dtype("<f8"), np.dtype("<i8")


def pack_z(message: Z) -> bytes | msg.Z:
    if type(message) is not Round or message.payload.dtype != _FLOATS:
        return convert.z_to_ros(message)
    stamp, fit, round_, payload = message
    head = _ROUND.pack(_CDR, *stamp, convert.ROUND, fit, round_, len(payload))
    return b"".join((head, payload.data, _ROUND_END))


def unpack_z(data: bytes) -> Z | None:
    if len(data) >= _ROUND.size:
        form, run, settings, kind, fit, round_, count = _ROUND.unpack_from(data)
        if form == _CDR and kind == convert.ROUND and 0 < 8 * count <= len(data) - _ROUND.size:
            # The copy is aligned, which the bytes are not.
            payload = np.frombuffer(data, _FLOATS, count, _ROUND.size).copy()
            return Round((run, settings), fit, round_, payload)
    return convert.z_from_ros(deserialize_message(data, msg.Z))


def pack_duals(message: Duals) -> bytes:
    stamp, step, values, steps, peaks = message
    head = _DUALS.pack(_CDR, *stamp, step, len(values))
    return b"".join((head, values.data, _LENGTH.pack(len(steps)), steps.data, peaks.data))


def unpack_duals(data: bytes) -> Duals:
    if len(data) >= _DUALS.size:
        form, run, settings, step, count = _DUALS.unpack_from(data)
        middle = _DUALS.size + 8 * count
        whole = count and len(data) >= middle + _LENGTH.size + 8 * (count + PEAKS)
        if form == _CDR and whole and _LENGTH.unpack_from(data, middle) == (count,):
            values = np.frombuffer(data, _FLOATS, count, _DUALS.size).copy()
            steps = np.frombuffer(data, _INTEGERS, count, middle + _LENGTH.size).copy()
            peaks = np.frombuffer(data, _FLOATS, PEAKS, middle + _LENGTH.size + 8 * count).copy()
            return Duals((run, settings), step, values, steps, peaks)
    return convert.duals_from_ros(deserialize_message(data, msg.Duals))
