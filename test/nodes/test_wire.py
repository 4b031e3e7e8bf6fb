"""The hand-packed messages against rosidl's own serialisation."""

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message

from dmid_nodes import msg
from dmid_nodes.nodes import convert, wire
from dmid_nodes.protocol.messages import Ask, Duals, Epoch, Roll, Round

STAMP = (2**64 - 1, 7)


def same(one, other):
    return type(one) is type(other) and repr(one) == repr(other)


@pytest.mark.parametrize(
    "message",
    [
        Round(STAMP, 2**63, 5, np.array([1.5, -2.0, 1e300])),
        Round(STAMP, 1, 0, np.array([2**64 - 1, 0], np.uint64)),
        Round(STAMP, 1, 0, np.zeros(0, np.uint64)),
        Ask(STAMP, 3, 9, (1, 999)),
        Roll(STAMP, Epoch(-4, 2, ((0, 1),)), {3: bytes(48), 0: b"k" * 48}, np.array([-1, 2**62])),
    ],
)
def test_z(message):
    assert same(wire.unpack_z(serialize_message(convert.z_to_ros(message))), message)
    packed = wire.pack_z(message)
    typed = deserialize_message(packed, msg.Z) if isinstance(packed, bytes) else packed
    assert typed == convert.z_to_ros(message)


@pytest.mark.parametrize(("values", "steps"), [([0.5, -1.0], [-3, 2**40]), ([1.0], [1, 2])])
def test_duals(values, steps):
    typed = msg.Duals(
        run=STAMP[0], settings=STAMP[1], step=-2, values=values, steps=steps, lag=3.5, reach=0.25
    )
    message = Duals(STAMP, -2, np.array(values), np.array(steps), np.array([3.5, 0.25]))
    assert same(wire.unpack_duals(serialize_message(typed)), message)
    assert deserialize_message(wire.pack_duals(message), msg.Duals) == typed


@pytest.mark.parametrize(
    "message",
    [msg.Z(kind=9), msg.Z(kind=1), msg.Z(kind=1, roll=[msg.RollCall(agents=[1], cards=b"short")])],
)
def test_fields_that_do_not_fit_their_kind(message):
    assert wire.unpack_z(serialize_message(message)) is None
