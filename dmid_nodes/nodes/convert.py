"""Between the protocol's messages and ROS's.

Arrays go in as bytes, which the generated classes copy in one piece; a list would cost fifty
times as much.
"""

from __future__ import annotations

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from dmid_nodes import msg
from dmid_nodes.identification.masks import CARD_BYTES
from dmid_nodes.protocol.health import Level, Progress
from dmid_nodes.protocol.messages import (
    Ask,
    Duals,
    Epoch,
    Measurement,
    Reading,
    Roll,
    Round,
    Setpoint,
    Z,
)
from dmid_nodes.protocol.timing import Timing

ROUND, ROLL, ASK = msg.Z.ROUND, msg.Z.ROLL, msg.Z.ASK
STATUS_PREFIX = "dmid: "


def z_to_ros(message: Z) -> msg.Z:
    run, settings = message.stamp
    if isinstance(message, Round):
        payload = {
            "z" if message.payload.dtype.kind == "f" else "masked": message.payload.tobytes()
        }
        return msg.Z(run=run, settings=settings, fit=message.fit, round=message.round, **payload)
    if isinstance(message, Ask):
        _, fit, round_, awaited = message
        return msg.Z(run=run, settings=settings, kind=ASK, fit=fit, round=round_, awaited=awaited)
    roll = msg.RollCall(
        step=message.epoch.step,
        attempt=message.epoch.attempt,
        cuts=[agent for edge in message.epoch.cuts for agent in edge],
        agents=list(message.cards),
        cards=b"".join(message.cards.values()),
        samples=message.samples.astype(np.int64).tobytes(),
        period=message.timing.period,
        tolerance=message.timing.tolerance,
        clock=message.timing.digest,
        clock_kind=int(message.timing.clock),
    )
    return msg.Z(run=run, settings=settings, kind=ROLL, roll=[roll])


def z_from_ros(message: msg.Z) -> Z | None:
    """None if its fields do not fit its kind."""
    stamp, kind = (message.run, message.settings), message.kind
    if kind == ROUND:
        z = message.z
        payload = np.frombuffer(z) if z else np.frombuffer(message.masked, np.uint64)
        return Round(stamp, message.fit, message.round, payload)
    if kind == ASK:
        return Ask(stamp, message.fit, message.round, tuple(message.awaited))
    if kind != ROLL or not message.roll:
        return None
    (roll,) = message.roll
    cards, labels = bytes(roll.cards), np.frombuffer(roll.samples, np.int64)
    if len(roll.cuts) % 2 or len(cards) != CARD_BYTES * len(roll.agents):
        return None
    cuts = tuple(zip(roll.cuts[::2], roll.cuts[1::2], strict=True))
    by_agent = {j: cards[k * CARD_BYTES : (k + 1) * CARD_BYTES] for k, j in enumerate(roll.agents)}
    timing = Timing(roll.period, roll.tolerance, roll.clock, roll.clock_kind)
    return Roll(stamp, Epoch(roll.step, roll.attempt, cuts), by_agent, labels, timing)


def duals_from_ros(message: msg.Duals) -> Duals:
    values, steps = np.frombuffer(message.values), np.frombuffer(message.steps, np.int64)
    return Duals(
        (message.run, message.settings),
        message.step,
        values,
        steps,
        np.array([message.lag, message.reach]),
    )


def measurement_to_ros(message: Measurement) -> msg.Measurement:
    inputs, outputs, reference = (part.tobytes() for part in message.reading)
    return msg.Measurement(
        run=message.run, step=message.step, inputs=inputs, outputs=outputs, reference=reference
    )


def measurement_from_ros(message: msg.Measurement) -> Measurement:
    parts = message.inputs, message.outputs, message.reference
    return Measurement(message.run, message.step, Reading(*map(np.frombuffer, parts)))


def setpoint_to_ros(message: Setpoint) -> msg.Setpoint:
    run, step, kind, inputs = message
    return msg.Setpoint(run=run, step=step, kind=int(kind), inputs=inputs.tobytes())


def setpoint_from_ros(message: msg.Setpoint) -> Setpoint:
    return Setpoint(message.run, message.step, message.kind, np.frombuffer(message.inputs))


def progress_to_ros(progress: Progress, run: str) -> DiagnosticStatus:
    values = {**progress.values, "done": str(progress.done)}
    return DiagnosticStatus(
        level=bytes([progress.level]),
        name=STATUS_PREFIX + progress.name,
        message=progress.message,
        hardware_id=run,
        values=[KeyValue(key=key, value=value) for key, value in values.items()],
    )


def progress_from_ros(status: DiagnosticStatus) -> Progress:
    values = {pair.key: pair.value for pair in status.values}
    name = status.name.removeprefix(STATUS_PREFIX)
    return Progress(name, Level(status.level[0]), status.message, values["done"] == "True", values)
