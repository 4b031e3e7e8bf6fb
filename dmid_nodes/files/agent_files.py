"""The files that one agent writes. All but its model and record are for its owner alone."""

from __future__ import annotations

import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dmid_nodes.files.folder import FORMAT_VERSION, Folder, read_json, replacing, write_json
from dmid_nodes.protocol.fit import Result, Samples
from dmid_nodes.protocol.messages import Array, Stamp


@dataclass(frozen=True)
class Checkpoint:
    """What an agent cannot get back after a restart. It holds no secret and no half-done fit."""

    samples: Samples | None
    model: Array | None
    record: str
    """The agent's counters, as JSON."""
    learned: Mapping[str, Array] = field(default_factory=dict)
    """What its learner keeps from fit to fit."""


@dataclass(frozen=True)
class AgentFiles:
    folder: Folder
    name: str

    def _path(self, file: str) -> Path:
        return self.folder.own(self.name, file)

    def device(self) -> dict[str, Any]:
        return read_json(self._path("device.json"))

    def save_record(self, record: dict[str, Any]) -> None:
        write_json(self._path("record.json"), record)

    def record(self, run: str) -> dict[str, Any] | None:
        path = self._path("record.json")
        record = read_json(path) if path.exists() else None
        return record if record and record["run"] == run else None

    def save_fit(self, result: Result) -> None:
        """The last fit's own data and the way its model took, from which the report scores it."""
        assert result.share is not None and result.model is not None
        rounds, models = zip(*result.trace, strict=True)
        data = {key: getattr(result.share, key) for key in ("inputs", "outputs", "ticks", "means")}
        self._save("last_fit.npz", step=result.step, rounds=rounds, models=models, **data)

    def last_fit(self) -> dict[str, Array] | None:
        return self._load("last_fit.npz")

    def add_to_history(self, step: int, model: Array) -> None:
        """Rows of float64: the step from which a model was in use, then that model."""
        handle = os.open(self._path("history.bin"), os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
        with os.fdopen(handle, "wb") as file:
            file.write(np.append(step, model).astype("<f8").tobytes())

    def history(self, shape: tuple[int, int]) -> tuple[Array, Array]:
        """The steps, and the model from each."""
        path, width = self._path("history.bin"), 1 + shape[0] * shape[1]
        values = np.fromfile(path, "<f8") if path.exists() else np.zeros(0)
        rows = values[: len(values) // width * width].reshape(-1, width)
        return rows[:, 0], rows[:, 1:].reshape(len(rows), *shape)

    def save_checkpoint(self, stamp: Stamp, checkpoint: Checkpoint) -> None:
        keys = ("labels", "inputs", "outputs") if checkpoint.samples else ()
        arrays = {key: getattr(checkpoint.samples, key) for key in keys}
        if checkpoint.model is not None:
            arrays["model"] = checkpoint.model
        arrays |= {f"learned_{key}": it for key, it in checkpoint.learned.items()}
        stamp_words = np.array(stamp, np.uint64)
        self._save("checkpoint.npz", stamp=stamp_words, record=checkpoint.record, **arrays)

    def checkpoint(self, stamp: Stamp) -> Checkpoint | None:
        """None unless it is whole, and from this run with these settings."""
        saved = self._load("checkpoint.npz")
        if saved is None or tuple(saved["stamp"].tolist()) != stamp:
            return None
        learned = {key[8:]: it for key, it in saved.items() if key.startswith("learned_")}
        samples = None
        if "labels" in saved:
            samples = Samples(saved["labels"], saved["inputs"], saved["outputs"])
        return Checkpoint(samples, saved.get("model"), str(saved["record"]), learned)

    def remove_checkpoint(self) -> None:
        self._path("checkpoint.npz").unlink(missing_ok=True)

    def _save(self, file: str, **arrays: Any) -> None:
        with replacing(self._path(file), private=True) as opened:
            np.savez(opened, version=FORMAT_VERSION, **arrays)

    def _load(self, file: str) -> dict[str, Array] | None:
        try:
            with self._path(file).open("rb") as opened, np.load(opened) as arrays:
                return dict(arrays) if arrays["version"] <= FORMAT_VERSION else None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
