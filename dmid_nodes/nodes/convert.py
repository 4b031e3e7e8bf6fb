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
from dmid_nodes.settings import Settings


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


def progress_to_ros(progress: Progress, settings: Settings) -> DiagnosticStatus:
    values = {**progress.values, "done": str(progress.done), "namespace": settings.in_ros()}
    return DiagnosticStatus(
        level=bytes([progress.level]),
        name=_prefix(settings) + progress.name,
        message=progress.message,
        hardware_id=settings.run,
        values=[KeyValue(key=key, value=value) for key, value in values.items()],
    )


def progress_from_ros(status: DiagnosticStatus, settings: Settings) -> Progress | None:
    """None unless it is from this team."""
    values = {pair.key: pair.value for pair in status.values}
    if (status.hardware_id, values.get("namespace")) != (settings.run, settings.in_ros()):
        return None
    name, done = status.name.removeprefix(_prefix(settings)), values.get("done") == "True"
    return Progress(name, Level(min(status.level[0], Level.ERROR)), status.message, done, values)


def _prefix(settings: Settings) -> str:
    return f"dmid: {settings.namespace[1:]}/" if settings.namespace else "dmid: "
