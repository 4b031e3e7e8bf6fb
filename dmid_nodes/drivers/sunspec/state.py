"""What is kept about each device from run to run, wherever the runs' own results go."""

from __future__ import annotations

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from glob import escape
from pathlib import Path
from typing import Any

from dmid_nodes.drivers.sunspec.access import Access, DeviceError
from dmid_nodes.errors import InputError
from dmid_nodes.files.folder import file_stem, read_json, write_json
from dmid_nodes.team import digest

HOUR, HOURS_A_DAY = 3600, 24


def state_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "dmid_nodes"


def _path(access: Access, ending: str) -> Path:
    return state_folder() / file_stem(
        f"{access.host.casefold()}_{access.port}_{access.unit}{ending}"
    )


def remember(access: Access, kind: str, description: dict[str, Any]) -> None:
    """So that a run can start while the device is off. That is only a convenience."""
    with suppress(OSError, RuntimeError):
        write_json(_path(access, f".{kind or 'device'}.json"), description)


def recall(access: Access, kind: str) -> dict[str, Any] | None:
    with suppress(OSError, RuntimeError, ValueError, KeyError, TypeError, AttributeError):
        kept = read_json(_path(access, f".{kind or 'device'}.json"))
        return {
            "kind": kept["kind"],
            "options": dict(kept["options"]),
            "identity": kept["identity"],
        }
    return None


@dataclass
class Hold:
    """One control that the agent has taken over. Each mapping is by the names of its points."""

    seen: dict[str, float]
    """As they read before the first write."""
    first: dict[str, float]
    """What that meant, where a vendor's registers do not tell the truth."""
    found: dict[str, float]
    """To be restored: `first`, or a lower limit that someone else has set since."""
    written: dict[str, float] = field(default_factory=dict)
    echo: dict[str, float | None] = field(default_factory=dict)
    """As each read after its last write. Some devices show a write late, or never."""
    recent: list[float] = field(default_factory=list)
    """The last values that were written, or read back."""
    shows_writes_late: bool = False


class Ledger:
    """One device's holds and its count of writes. While it is open, no other agent can have it."""

    def __init__(self, access: Access, identity: tuple[str, ...]) -> None:
        self.identity, self._ending = identity, f".{digest(identity):016x}.ledger"
        self.holds: dict[str, Hold] = {}
        """By the key of the control."""
        self._writes: dict[int, int] = {}
        """By the hour of the clock."""
        with _named_failures():
            self.path = _path(access, self._ending)
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._lock = self.path.with_suffix(".lock").open("w")
        try:
            self._lock_and_load()
        except DeviceError:
            self.close()
            raise

    def _lock_and_load(self) -> None:
        with _named_failures():
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise DeviceError("is written to by another agent on this host already.") from None
        if self.path.exists():
            self.holds, self._writes = _load(self.path)

    def at_other_addresses(self) -> Iterator[tuple[Path, dict[str, Hold]]]:
        """What dead agents have left on a device of this make and serial number."""
        has_a_serial = bool(self.identity[-1].strip("0"))
        return _left_behind(f"*{self._ending}") if has_a_serial else iter(())

    def adopt(self, path: Path) -> None:
        self.holds, self._writes = _load(path)
        with _named_failures():
            path.replace(self.path)

    def writes_in_a_day(self, now: float) -> int:
        """Whole hours count, so this covers at least the last 24."""
        hour = int(now // HOUR)
        self._writes = {k: it for k, it in self._writes.items() if 0 <= hour - k <= HOURS_A_DAY}
        return sum(self._writes.values())

    def count(self, writes: int, now: float) -> None:
        hour = int(now // HOUR)
        self._writes[hour] = self._writes.get(hour, 0) + writes

    def forget_writes(self) -> None:
        self._writes.clear()

    def save(self) -> None:
        """So that it outlasts a loss of power."""
        holds = {key: vars(it) for key, it in self.holds.items()}
        with _named_failures():
            write_json(self.path, {"device": self.identity, "holds": holds, "writes": self._writes})
            for path in (self.path, self.path.parent):
                handle = os.open(path, os.O_RDONLY)
                try:
                    os.fsync(handle)
                finally:
                    os.close(handle)

    def close(self) -> None:
        self._lock.close()


def left_changed(access: Access) -> list[Path]:
    """The records of what agents that have ended did not restore at that address."""
    with suppress(RuntimeError):
        return [path for path, _ in _left_behind(f"{escape(_path(access, '').name)}.*.ledger")]
    return []


def _left_behind(pattern: str) -> Iterator[tuple[Path, dict[str, Hold]]]:
    for path in state_folder().glob(pattern):
        with suppress(OSError, DeviceError), path.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if holds := _load(path)[0]:
                yield path, holds


def _load(path: Path) -> tuple[dict[str, Hold], dict[int, int]]:
    try:
        kept = read_json(path)
        holds = {key: Hold(**it) for key, it in kept["holds"].items()}
        return holds, {int(hour): int(count) for hour, count in kept["writes"].items()}
    except InputError as error:
        raise DeviceError(f"is not written to: {error}") from None
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise DeviceError(
            f"is not written to, since its first settings cannot be read from {path}. Check its "
            "limit by hand, and then delete that file."
        ) from None


@contextmanager
def _named_failures() -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise DeviceError(
            f"is not written to, since its settings cannot be kept on disk: {error}. Set "
            "XDG_STATE_HOME to a folder that can be written."
        ) from None
