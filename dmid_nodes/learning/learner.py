"""Learning as the paper has it: a fixed window, fixed probing, and fits at fixed times."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from dmid_nodes.identification.coupling import Coupling, unknown
from dmid_nodes.identification.method import Array, Status
from dmid_nodes.learning.offer import Offer
from dmid_nodes.learning.outcome import Outcome, Task
from dmid_nodes.learning.states import State
from dmid_nodes.learning.window import Signals, Window
from dmid_nodes.settings import Settings
from dmid_nodes.team import Team

# Neighbours get this many samples to finish one task before an extra one opens.
TASK_GAP = 5
_OF_THE_COUPLING = [it.name for it in fields(Coupling) if it.default is not None]


class News(NamedTuple):
    text: str
    is_trouble: bool = False


class Learner:
    """Give it each sample with `record`, ask what is `due`, and have it `take` the outcome."""

    is_faint = False
    """Whether probing only watches over a model that is good."""

    def __init__(self, settings: Settings, team: Team, agent: int) -> None:
        self.settings, self.member = settings, team.members[agent]
        self.window = Window(self.member, settings.window + 1)
        self.lag = 0.0
        """Of the team's slowest device, in samples, as control has measured it."""
        self.needs_coupling = True
        self.assumes = False
        """Whether the team controls with an assumed model while it has none to trust."""
        self.assumed_coupling: Coupling | None = None
        self.unusable: tuple[int, ...] = ()
        """The places of the inputs that probing would not move."""
        self.forget()

    def forget(self) -> None:
        self.window.clear()
        self.coupling: Coupling | None = None
        self._model: Array | None = None
        self._has_converged = False
        self._fitted_at = self._busy_at = -inf
        self.stopped = ""
        """Why it has given up, if it has."""
        self._enter()

    def stop(self, why: str) -> None:
        self.stopped = why
        self._enter()

    def _enter(self) -> None:
        self.state = State.of(
            self.settings.control if self.settings.learns else "none",
            has_model=self._model is not None,
            is_exact=self.settings.control == "offline",
            has_stopped=bool(self.stopped),
        )

    @property
    def trusted(self) -> Array | None:
        """X_i, if it may control."""
        return self._model if self.state.trusts else None

    @property
    def steering(self) -> Array | None:
        """The effects along which the controller steers."""
        return self.trusted

    @property
    def doubt(self) -> str:
        """Why the model is not to be called good, whatever its fit says. It may still control."""
        return ""

    @property
    def lacking(self) -> Array:
        """Which inputs have effects that the trusted model lacks."""
        if self.trusted is None:
            return np.ones(len(self.member.inputs), bool)
        return unknown(self.trusted)

    @property
    def probing(self) -> float:
        """As a share of the rating."""
        return self.settings.probing * self.state.probes

    @property
    def accumulates(self) -> bool:
        """Whether fits are joined to earlier ones."""
        return False

    @property
    def improves(self) -> bool:
        """Whether a model that is too uncertain will get better by itself."""
        return self.accumulates

    @property
    def late_probing(self) -> float:
        """Of inputs that the trusted model lacks."""
        return 0.0

    @property
    def length(self) -> int:
        """The most samples in a fit."""
        return self.settings.window

    @property
    def first_fit(self) -> int:
        """The fewest."""
        return self.settings.window

    @property
    def refresh(self) -> int:
        settings = self.settings
        return settings.refresh if settings.control == "online" else settings.window

    @property
    def between_fits(self) -> float:
        """Infinite where one fit is all that is expected."""
        return self.refresh if self.settings.control == "online" else inf

    def start_from(self, model: Array, learned: Mapping[str, Array]) -> None:
        """A saved model, or a checkpoint's with what else had been `learned`."""
        self._model, self._has_converged = model, True
        if all(f"coupling_{name}" in learned for name in _OF_THE_COUPLING):
            kept = (learned[f"coupling_{name}"] for name in _OF_THE_COUPLING)
            self.coupling = Coupling(*(it if it.ndim else it.item() for it in kept))  # type: ignore[arg-type]
        self._enter()

    def learned(self) -> dict[str, Array]:
        names = _OF_THE_COUPLING if self.coupling and not self.coupling.tuning else []
        kept = {f"coupling_{name}": np.asarray(getattr(self.coupling, name)) for name in names}
        masks = self.window.masks(self._most_samples)
        return kept | {"probed": masks, "stopped": np.asarray(self.stopped)}

    def record(self, step: int, inputs: Array, outputs: Array, probed: Array | None = None) -> bool:
        """`probed` says which inputs were, unless all. A doubted output is NaN.

        Returns whether it now has other guidance for control.
        """
        if self.state.probes and isfinite(sum(outputs.tolist())):
            self.window.add(step, inputs, outputs)
        return False

    def samples(self, until: float = inf) -> Signals:
        return self.window.last(self._most_samples, until)

    @property
    def _most_samples(self) -> int:
        return self.length + (self.settings.features == "differences")

    def restore(self, samples: Signals, learned: Mapping[str, Array]) -> None:
        """A checkpoint's window. An older one does not say which inputs were probed."""
        steps, inputs, outputs = samples
        probed = learned.get("probed", np.ones(inputs.T.shape, bool))
        for row in zip(steps.tolist(), inputs.T, outputs.T, probed, strict=True):
            self.window.add(*row)
        self.stop(str(learned.get("stopped", "")))

    def offer(self, task: Task, step: int) -> Offer:
        return Offer(*self.samples(step))

    def due(self, step: int) -> Task | None:
        lacks_coupling = self.needs_coupling and not self.coupling
        if self.trusted is None:
            lacks_coupling = self.assumes and not self.assumed_coupling
        if lacks_coupling and step - self._busy_at >= TASK_GAP:
            return Task.COUPLE
        is_due = len(self.window) > self.first_fit and step - self._fitted_at >= self.refresh
        return Task.FIT if is_due and self._has_news(step) else None

    def _has_news(self, step: int) -> bool:
        return self.state.probes

    def take(self, outcome: Outcome) -> list[News]:
        self._busy_at = outcome.step
        self._fitted_at = outcome.step if outcome.task == Task.FIT else self._fitted_at
        if outcome.task == Task.COUPLE and self.trusted is not None:
            self.coupling = outcome.coupling or self.coupling
        elif outcome.task == Task.COUPLE and self.assumes:
            self.assumed_coupling = outcome.coupling or self.assumed_coupling
        news = [] if outcome.task in (Task.COUPLE, Task.FORGET) else self._learn(outcome)
        self._enter()
        return news

    def _learn(self, outcome: Outcome) -> list[News]:
        """A simulation may show what a doubtful model does, for want of a better one."""
        converged = outcome.status == Status.CONVERGED
        is_better_than_none = not (self._has_converged or outcome.status == Status.DIVERGED)
        if outcome.model is not None and (converged or is_better_than_none):
            self._model, self.coupling = outcome.model, outcome.coupling or self.coupling
        self._has_converged |= converged
        return []
