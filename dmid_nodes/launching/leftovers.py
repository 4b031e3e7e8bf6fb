"""Clears the shared memory that Fast DDS leaves behind when a process is killed."""

from __future__ import annotations

import fcntl
import re
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from dmid_nodes.launching.discovery import SHARED_MEMORY

# Ports stay, and are used again. A living sender may hold one with no lock, and would go on sending
# into the deleted file.
_SEGMENT = re.compile(r"(fastdds|fastrtps)_[0-9a-f]{16}")
# Fast DDS makes a lock's file a moment before it takes the lock.
YOUNGEST_SECONDS = 1.0


def clear_leftovers(folder: Path = SHARED_MEMORY) -> None:
    """The living owners of a segment keep a file beside it locked."""
    for path in folder.glob("fast*"):
        locks = [path.with_name(f"{path.name}_{kind}") for kind in ("el", "sl")]
        with suppress(OSError), ExitStack() as stack:
            present = [it for it in (path, *locks) if it.exists()]
            is_old = all(time.time() - it.stat().st_mtime >= YOUNGEST_SECONDS for it in present)
            if _SEGMENT.fullmatch(path.name) and is_old:
                for lock in present[1:]:
                    fcntl.flock(stack.enter_context(lock.open("rb")), fcntl.LOCK_EX | fcntl.LOCK_NB)
                for it in present:
                    it.unlink(missing_ok=True)
