"""How quickly an agent's samples come, and so how long its duals may take."""

from __future__ import annotations

from collections import deque
from math import inf
from statistics import median

from dmid_nodes.settings import Settings

HOP = 0.005
"""Seconds that a message is allowed for one link, as on a local network."""
SHORTEST_WAIT = 0.1
"""Timers do not keep less than this well."""
SILENT_PERIODS = 2.5
"""One lost sample is no reason to fall back."""
REMEMBERED = 9


class Cadence:
    def __init__(self, settings: Settings, depth: int, *, stepped: bool) -> None:
        """`depth` is the most links from the centre of the graph to an agent."""
        self._settings, self._stepped = settings, stepped
        self._crossing = max(2 * depth * (HOP + settings.delay + settings.jitter), SHORTEST_WAIT)
        self._gaps: deque[float] = deque(maxlen=REMEMBERED)
        self._last: tuple[int, float] | None = None
        self.spacing = settings.period
        """Seconds between samples. A plant may run quicker than the period that it stands for."""
        is_sure = not (settings.loss or settings.delay or settings.jitter)
        # Waiting for duals that are surely on their way makes stepped runs repeat exactly.
        self._grace = settings.patience * is_sure
        paced = settings.period / settings.pace if settings.pace else 0
        self.blindness = max(settings.patience, SILENT_PERIODS * settings.period)
        """Seconds of the plant's time with no reading after which the device gets its fallback."""
        self.silence = settings.patience + paced if stepped else self.blindness
        """The same by the agent's own clock."""
        self.absence = (
            inf if stepped else min(self.silence, settings.patience / 2 + settings.period)
        )
        """After which it joins the team's work with no samples, before that gives up on it."""

    def samples_in(self, seconds: float) -> float:
        """At most. A simulator that has stopped waiting for an agent may run on at any pace."""
        if self._stepped:
            return inf if seconds > self._settings.patience / 2 else 0.0
        return seconds / (self.spacing or HOP)

    def note(self, step: int, now: float) -> None:
        if self._last and not self._stepped:
            self._gaps.append((now - self._last[1]) / (step - self._last[0]))
            self.spacing = median(self._gaps)
        self._last = step, now

    @property
    def allows_a_sweep(self) -> bool:
        """Whether the duals can go up and down the tree within half a sample."""
        return self._crossing <= self.spacing / 2 and bool(self._grace or not self._stepped)

    def wait(self, *, sweeps: bool) -> float:
        """The most seconds that a command waits for duals."""
        return self._grace / 2 if self._stepped else self.spacing / 2 * sweeps

    @property
    def doubt(self) -> str:
        """Where no period is given, times in seconds rest on the guess that it is one."""
        is_guess = not self._settings.period_is_given and len(self._gaps) == REMEMBERED
        if is_guess and not 1 / 3 < self.spacing < 3:
            return "Samples do not come once a second, as is assumed. Set period, under plant."
        return ""
