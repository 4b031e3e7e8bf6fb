"""What every dmid process does first. It imports nothing heavy, so that it can come first."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress

OK, FAILED, BAD_INPUT, NOT_CONVERGED = 0, 1, 2, 3
PARENT = "DMID_PARENT"
"""Names the process id of a launcher that its nodes must not outlive."""


class Stop:
    """Turns Ctrl-C, SIGTERM and the launcher's death into a flag for the main loop."""

    def __init__(self) -> None:
        self._signalled = False
        self._parent = int(os.environ.pop(PARENT, 0))
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:
                signal.signal(number, self._on_signal)

    def _on_signal(self, *_: object) -> None:
        self._signalled = True

    @property
    def requested(self) -> bool:
        return self._signalled or self._parent not in (0, os.getppid())


def use_one_thread() -> None:
    """An agent's matrices are small: BLAS threads would only fight other agents for the cores."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def say(text: str, *, error: bool = False) -> None:
    """Prints, unless the launcher that was reading has gone."""
    with suppress(OSError):
        print(text, file=sys.stderr if error else sys.stdout, flush=True)


def say_columns(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    say("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))
