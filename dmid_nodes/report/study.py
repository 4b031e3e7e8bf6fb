"""What the report needs from a kind of plant."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from dmid_nodes.report.results import Array, Results
from dmid_nodes.settings import Argument

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dmid_nodes.report.page import Page


class Study(ABC):
    """The scores and figures of one simulation."""

    columns: ClassVar[Mapping[str, str]] = {}
    """The scores that `dmid compare` shows, each with its format."""
    draws_model: ClassVar[bool] = False
    outputs: Array
    """True values over the controlled period: seconds by outputs."""

    @abstractmethod
    def scores(self) -> dict[str, Any]:
        """For summary.json."""

    def secrets(self, agent: int) -> dict[str, Array]:
        """By name, what else that agent keeps to itself at each sample, for the audit."""
        return {}

    def true_responses(self, samples: int) -> Array | None:
        """A slow plant's step responses: outputs by inputs by samples."""
        return None

    def warnings(self) -> list[str]:
        return []

    @abstractmethod
    def in_words(self, scores: Mapping[str, Any]) -> dict[str, str]:
        """Rows of the closing table."""

    @abstractmethod
    def draw_outcome(self, axes: Axes) -> None:
        """One panel, for `dmid compare`."""

    @abstractmethod
    def add_to(self, page: Page) -> None: ...


class Reported(Protocol):
    """A plant, as the report sees it."""

    simulated: ClassVar[bool]

    @property
    def controlled(self) -> bool: ...
    def arguments(self) -> dict[str, Argument]: ...
    def study(self, results: Results) -> Study | None: ...
