"""What every dmid process does first. It imports nothing heavy, so that it can come first."""

from __future__ import annotations

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec

from dmid_nodes.errors import InputError, remedy_for

OK, FAILED, BAD_INPUT, NOT_CONVERGED = 0, 1, 2, 3
SECONDS_TO_NOTICE = 4.0
PARENT = "DMID_PARENT"
"""Names the process id of a launcher that its nodes must not outlive."""


class Stop:
    """Turns Ctrl-C, SIGTERM and the launcher's death into a flag for the main loop.

    A main loop that is deep in one long calculation does not see the flag, and is ended.
    """

    def __init__(self) -> None:
        self._signalled = False
        self._parent = int(os.environ.pop(PARENT, 0))
        hang_up = getattr(signal, "SIGHUP", None)
        for number in filter(None, (signal.SIGINT, signal.SIGTERM, hang_up)):
            if signal.getsignal(number) != signal.SIG_IGN or number != hang_up:
                signal.signal(number, self._on_signal)
        self._seen = threading.Event()

    def _on_signal(self, *_: object) -> None:
        self._signalled = True

    @property
    def requested(self) -> bool:
        if self._signalled:
            self._seen.set()
        return self._signalled or self._parent not in (0, os.getppid())

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Python runs its handlers between statements only, so a thread hears the signal itself."""
        reader, writer = os.pipe()
        os.set_blocking(writer, False)
        before = signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
        threading.Thread(target=self._watch, args=[reader], daemon=True).start()
        try:
            yield
        finally:
            self._seen.set()
            signal.set_wakeup_fd(before)
            os.close(writer)

    def _watch(self, reader: int) -> None:
        with os.fdopen(reader, "rb", buffering=0) as signals:
            if signals.read(1) and not self._seen.wait(SECONDS_TO_NOTICE):
                say("Stopped in mid-calculation. What was saved before is kept.", error=True)
                os._exit(FAILED)
            signals.read()  # A later signal would find the pipe broken.


def status_of(work: Callable[[], int], stop: Stop) -> int:
    """Does a process's whole work. What the user can mend gets one line, and no traceback."""
    collect_seldom()
    try:
        with stop.enforced():
            return work()
    except (InputError, OSError) as error:
        say(f"error: {error}", error=True)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except UnicodeEncodeError as error:
        name = f"'{error.object[:200]}'"
        say(f"error: this locale cannot write {name}. Set PYTHONUTF8=1.", error=True)
        return BAD_INPUT
    except ImportError as error:
        say(f"error: {remedy_for(error)}", error=True)
        return BAD_INPUT


def use_one_thread() -> None:
    """An agent's matrices are small: BLAS threads would only fight other agents for the cores."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def collect_seldom() -> None:
    """By default the collector takes a fifth of the time of importing and drawing."""
    gc.set_threshold(50_000)


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """For a run inside someone else's program."""
    before = gc.get_threshold()
    collect_seldom()
    try:
        yield
    finally:
        gc.set_threshold(*before)


def yield_to_peers() -> None:
    """Where processes outnumber cores, it is quicker if one that wakes waits for its turn."""
    with suppress(AttributeError, OSError):
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def has_ros() -> bool:
    return all(find_spec(name) for name in ("rclpy", "dmid_nodes.msg"))


def say(text: str, *, error: bool = False) -> None:
    """Prints, unless the launcher that was reading has gone."""
    stream = sys.stderr if error else sys.stdout
    with suppress(OSError):
        try:
            print(text, file=stream, flush=True)
        except UnicodeEncodeError:
            plain = text.replace("²", "^2").encode(stream.encoding, "backslashreplace")
            print(plain.decode(stream.encoding), file=stream, flush=True)


def say_columns(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    say("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))
