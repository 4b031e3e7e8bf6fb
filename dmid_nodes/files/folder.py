"""The output folder: where each file goes, and how it is written."""

from __future__ import annotations

import json
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

from dmid_nodes.errors import InputError

FORMAT_VERSION = 1


def file_stem(name: str) -> str:
    """An agent's name as a file's. Anything that could lead elsewhere is percent-encoded."""
    return re.sub(r"^\.|[^\w .+-]", lambda found: quote(found[0], "").replace(".", "%2E"), name)


def text_cell(name: str) -> str:
    """Keeps a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "'", "#")) else name


@contextmanager
def replacing(path: Path, *, private: bool = False) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` whole, or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, temporary = tempfile.mkstemp(dir=path.parent, prefix=".writing-")
    try:
        with os.fdopen(handle, "wb") as file:
            yield file
        if not private:
            Path(temporary).chmod(path.parent.stat().st_mode & 0o644)
        Path(temporary).replace(path)
    finally:
        Path(temporary).unlink(missing_ok=True)


def write_text(path: Path, text: str, *, private: bool = False) -> None:
    with replacing(path, private=private) as file:
        file.write(text.encode())


def write_json(path: Path, data: dict[str, Any]) -> None:
    versioned = _finite({"version": FORMAT_VERSION, **data})
    write_text(path, json.dumps(versioned, indent=1, ensure_ascii=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    data: dict[str, Any] = json.loads(path.read_bytes())
    if data.pop("version") > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer dmid_nodes. Upgrade to read it.")
    return data


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value


@dataclass(frozen=True)
class Folder:
    root: Path

    @property
    def summary(self) -> Path:
        return self.root / "summary.json"

    @property
    def report(self) -> Path:
        return self.root / "report.html"

    @property
    def figures(self) -> Path:
        return self.root / "figures"

    @property
    def team(self) -> Path:
        return self.root / "setup" / "team.json"

    @property
    def plant(self) -> Path:
        return self.root / "setup" / "plant.json"

    @property
    def plant_record(self) -> Path:
        return self.root / "plant.json"

    def model(self, agent: str) -> Path:
        return self.root / "models" / f"{file_stem(agent)}.csv"

    def step_responses(self, agent: str) -> Path:
        return self.root / "models" / "steps" / f"{file_stem(agent)}.csv"

    def own(self, agent: str, name: str) -> Path:
        """A file that belongs to one agent."""
        return self.root / "agents" / file_stem(agent) / name
