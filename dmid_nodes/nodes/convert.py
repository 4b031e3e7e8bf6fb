"""Between the protocol's messages and ROS's, for the plant and /diagnostics.

Arrays go in as bytes, which the generated classes copy in one piece; a list would cost fifty
times as much.
"""

from __future__ import annotations

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from dmid_nodes import msg
from dmid_nodes.protocol.health import Level, Progress
from dmid_nodes.protocol.messages import (
    Measurement,
    Reading,
    Setpoint,
)

STATUS_PREFIX = "dmid: "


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
