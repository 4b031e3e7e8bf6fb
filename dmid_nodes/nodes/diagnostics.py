"""A node's progress as a status on /diagnostics."""

from __future__ import annotations

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from dmid_nodes.protocol.health import Level, Progress
from dmid_nodes.settings import Settings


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
