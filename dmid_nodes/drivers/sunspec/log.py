"""A table of one device's samples, each with the command that answered it."""

from __future__ import annotations

from datetime import UTC, datetime
from math import isnan
from pathlib import Path

from dmid_nodes.devices.device import Array, Device
from dmid_nodes.protocol.messages import Reading


class SampleLog:
    def __init__(self, path: Path, device: Device) -> None:
        inputs = [it.name for it in device.inputs]
        self._path, self._inputs = path, len(inputs)
        self._names = [*inputs, *(it.name for it in device.outputs)]
        self._names += ["charge"] * ("charge" in device.references)
        self._names += [f"{it}_command" for it in inputs]
        self._row: tuple[int, float, Reading] | None = None
        self.trouble = ""

    def note(self, step: int, seconds: float, reading: Reading) -> None:
        self._row = step, seconds, reading

    def answer(self, step: int, command: Array) -> None:
        """A cell is empty for what is not known, and for a device that is released."""
        if not self._row or self._row[0] != step:
            return
        (_, seconds, reading), self._row = self._row, None
        values = [it for part in (*reading, command) for it in part.tolist()]
        cells = ["" if isnan(it) else f"{it:.7g}" for it in values]
        time = datetime.fromtimestamp(seconds, UTC).isoformat()
        try:
            with self._path.open("a", encoding="utf-8") as file:
                header = [] if file.tell() else [["time", *self._names]]
                rows = [*header, [time, *cells, *[""] * (self._inputs - len(command))]]
                file.writelines(",".join(it) + "\n" for it in rows)
            self.trouble = ""
        except OSError as error:
            self.trouble = f"Control goes on, but {self._path} cannot be written: {error.strerror}."
