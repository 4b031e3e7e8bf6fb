"""The protocol's own CDR against rclpy's, and against bytes that have been cut or altered."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message

from dmid_nodes import msg
from dmid_nodes.learning.outcome import Task
from dmid_nodes.protocol import codec
from dmid_nodes.protocol.messages import (
    Ask,
    Duals,
    Epoch,
    Jump,
    Measurement,
    Reading,
    Roll,
    Round,
    Sealed,
    Setpoint,
    Word,
)
from dmid_nodes.protocol.timing import Timing

STAMP = (2**64 - 1, 7)
RUN = {"run": STAMP[0], "settings": STAMP[1]}
ROLL = msg.RollCall(
    step=-4, attempt=2, cuts=[0, 1], agents=[3, 0], cards=bytes(48) + b"k" * 48,
    samples=[-1, 2**62], period=2.5, tolerance=0.5, clock=2**63, clock_kind=3,
    task=msg.RollCall.ALIGN, idle=[3], withheld=[1, 70_000],
)  # fmt: skip
PAIRS = [
    (
        Round(STAMP, 2**63, 5, np.array([1.5, -2.0, 1e300])),
        msg.Z(**RUN, fit=2**63, round=5, z=[1.5, -2.0, 1e300]),
    ),
    (
        Round(STAMP, 1, 0, np.array([2**64 - 1, 0], np.uint64)),
        msg.Z(**RUN, fit=1, masked=[2**64 - 1, 0]),
    ),
    (Round(STAMP, 1, 0, np.zeros(0, np.uint64)), msg.Z(**RUN, fit=1)),
    (Ask(STAMP, 3, 9, (1, 999, 4)), msg.Z(**RUN, kind=2, fit=3, round=9, awaited=[1, 999, 4])),
    (
        Roll(
            STAMP,
            Epoch(-4, Task.ALIGN, 2, ((0, 1),)),
            {3: bytes(48), 0: b"k" * 48},
            np.array([-1, 2**62]),
            Timing(2.5, 0.5, 2**63, 3),
            (3,),
            (1, 70_000),
        ),
        msg.Z(**RUN, kind=1, roll=[ROLL]),
    ),
    (
        Jump(STAMP, -2, np.array([[0.5, -1], [0.25, -1]])),
        msg.Z(**RUN, kind=msg.Z.JUMP, fit=2**64 - 2, z=[0.5, -1.0, 0.25, -1.0]),
    ),
    (Sealed(b"abcde"), msg.Z(kind=msg.Z.SEALED, sealed=b"abcde")),
    (Sealed(b"abcde", holds_duals=True), msg.Duals(sealed=b"abcde")),
    *(
        (
            Duals(STAMP, Word(-2, np.array(values), np.array(steps), 3.5, is_last=True)),
            msg.Duals(**RUN, step=-2, values=values, steps=steps, lag=3.5, is_last=True),
        )
        for values, steps in [([0.5, -1.0], [-3, 2**40]), ([1.0], [1, 2])]
    ),
]


@pytest.mark.parametrize(("message", "typed"), PAIRS)
def test_each_side_reads_what_the_other_writes(message, typed):
    decode = codec.decode_z if isinstance(typed, msg.Z) else codec.decode_duals
    assert repr(decode(serialize_message(typed))) == repr(message)
    assert deserialize_message(codec.encode(message), type(typed)) == typed


@pytest.mark.parametrize(
    "message",
    [
        msg.Z(kind=9),
        msg.Z(kind=1, roll=[msg.RollCall(task=9)]),
        msg.Z(kind=1),
        msg.Z(kind=1, roll=[msg.RollCall(agents=[1], cards=b"short")]),
    ],
)
def test_fields_that_do_not_fit_their_kind(message):
    assert codec.decode_z(serialize_message(message)) is None


@settings(max_examples=600)
@given(
    st.sampled_from([codec.encode(message) for message, _ in PAIRS]),
    st.integers(0, 250) | st.none(),
    st.lists(st.tuples(st.integers(0, 250), st.integers(0, 255)), max_size=4),
)
def test_the_decoder_never_raises(whole, length, changes):
    data = bytearray(whole)
    for place, value in changes:
        data[place % len(data)] = value
    data = bytes(data[:length])
    assert isinstance(codec.decode_z(data), Round | Roll | Ask | Jump | Sealed | None)
    assert isinstance(codec.decode_duals(data), Duals | Sealed | None)


@pytest.mark.parametrize(("message", "typed"), PAIRS)
def test_a_message_that_is_cut_short_is_no_message(message, typed):
    decode, data = (
        codec.decode_z if isinstance(typed, msg.Z) else codec.decode_duals,
        codec.encode(message),
    )
    assert [decode(data[:length]) for length in range(len(data))] == [None] * len(data)


@pytest.mark.parametrize("sizes", list(itertools.product((0, 1, 2), repeat=3)))
def test_a_devices_messages_agree_with_rclpy(sizes):
    parts = [np.arange(size) + 0.5 for size in sizes]
    inputs, outputs, reference = (it.tolist() for it in parts)
    own = Measurement(2**63, -5, Reading(*parts))
    typed = msg.Measurement(run=2**63, step=-5, inputs=inputs, outputs=outputs, reference=reference)
    assert deserialize_message(codec.encode_measurement(own), msg.Measurement) == typed
    assert repr(codec.decode_measurement(serialize_message(typed))) == repr(own)
    own, typed = Setpoint(1, -5, 3, parts[0]), msg.Setpoint(run=1, step=-5, kind=3, inputs=inputs)
    assert deserialize_message(data := codec.encode_setpoint(own), msg.Setpoint) == typed
    assert repr(codec.decode_setpoint(serialize_message(typed))) == repr(own)
    assert codec.decode_setpoint(data[:-1]) is None
