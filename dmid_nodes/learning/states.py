"""The states of learning. docs/control.md has their table."""

from __future__ import annotations

from enum import StrEnum
from functools import cached_property


class State(StrEnum):
    OFF = "off"
    """This run learns nothing."""
    COLLECTING = "collecting"
    """There is no model to trust. Each device probes, and looks after itself."""
    ALIGNING = "aligning"
    """A good model waits for the test that the agents' samples are in step."""
    REFINING = "refining"
    """The model controls, and probing goes on until it is exact enough."""
    LEARNED = "learned"
    """`offline` has its model, and probes no more."""
    WATCHING = "watching"
    """`online` has its model, and probes faintly to see whether it still holds."""
    CHECKING = "checking"
    """The system may have changed, so probing is at full strength for a few fits."""
    STOPPED = "stopped"
    """This plant cannot be controlled as it is described, so the device has its fallback."""

    @cached_property
    def probes(self) -> bool:
        return self not in ("off", "learned", "stopped")

    @cached_property
    def trusts(self) -> bool:
        return self not in ("collecting", "aligning", "stopped")

    @staticmethod
    def of(
        control: str,
        *,
        has_model: bool,
        is_in_step: bool = True,
        is_exact: bool = True,
        is_in_doubt: bool = False,
        has_stopped: bool = False,
    ) -> State:
        if has_stopped:
            return State.STOPPED
        if control not in ("offline", "online"):
            return State.OFF
        if not has_model:
            return State.COLLECTING
        if not is_in_step:
            return State.ALIGNING
        if not is_exact:
            return State.REFINING
        if control == "offline":
            return State.LEARNED
        return State.CHECKING if is_in_doubt else State.WATCHING
