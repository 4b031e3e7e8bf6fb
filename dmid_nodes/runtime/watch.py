"""Follows a run through its nodes' progress reports: draws the bar, and says when it is over."""

from __future__ import annotations

import sys
from math import inf, log
from typing import Any

from tqdm import tqdm

from dmid_nodes.errors import shortlist
from dmid_nodes.process import say
from dmid_nodes.protocol.health import Health, Level, Progress
from dmid_nodes.scenario.plant import Plant
from dmid_nodes.settings import PLANT_NAME, Settings

# Agents on other hosts may not be heard here, and may still need a last repeat from ours.
LINGER = 2.0
# A listener that was there first may not know a new node until its own next announcement, which
# Fast DDS makes every 3 s. Matching their topics can take two heartbeats of 1 s more.
DISCOVERY = 5.0
# A silent node is named after this share of `patience`, so that the name is out within it.
NAMED_AFTER, NAMING_PERIOD = 0.7, 0.5
SILENT = "silent"


class Watch:
    def __init__(self, settings: Settings, plant: Plant[Any], local: list[str]) -> None:
        self.failure = ""
        self._settings, self._plant, self._local = settings, plant, local
        self._latest: dict[str, tuple[Progress, float]] = {}
        self._settled_at: float | None = None
        self._newest_heard_at = 0.0
        self._plant_done_at: float | None = None
        self.health = Health()
        self._named_at: dict[str, float] = {}
        self._shown = 0
        layout = "{percentage:3.0f}%|{bar:30}| {elapsed} {desc}"
        self._bar = tqdm(total=100, bar_format=layout, leave=False) if sys.stderr.isatty() else None

    def hear(self, progress: Progress, now: float) -> None:
        if SILENT not in progress.values:
            if progress.name not in self._latest:
                self._newest_heard_at = now
            self._latest[progress.name] = progress, now
            self.health.clear(progress.name)

    def missing(self, now: float) -> list[Progress]:
        """A report in the name of each node that should have sent its own, when one is due."""
        settings, reports = self._settings, []
        for name in dict.fromkeys([*self._local, *self._latest]):
            last, heard_at = self._latest.get(name, (None, 0.0))
            allowed = NAMED_AFTER * settings.patience if last else settings.startup
            may_leave = last and last.done and name not in self._local
            is_due = now - self._named_at.get(name, -inf) >= NAMING_PERIOD
            if now - heard_at > allowed and is_due and not may_leave:
                self._named_at[name] = now
                text = f"{name} is silent: it has ended, hangs or is cut off."
                self.health.warn(name, text)
                values = {**(last.values if last else {}), SILENT: f"{now - heard_at:.0f}"}
                reports.append(Progress(name, Level.ERROR, text, bool(last and last.done), values))
        return reports

    def is_over(self, now: float) -> bool:
        if self._plant.simulated:
            plant, _ = self._latest.get(PLANT_NAME, (None, 0.0))
            if plant and plant.done:
                self._plant_done_at = self._plant_done_at or now
                if (
                    plant.level == Level.ERROR
                    or now > self._plant_done_at + self._settings.patience
                ):
                    return True
            elif PLANT_NAME in self._local or plant:
                if self._is_silent(PLANT_NAME, now):
                    self.failure = "The plant went silent."
                return bool(self.failure)
            elif now > 2 * self._settings.startup:
                self.failure = "The plant was never heard."
                return True

        waiting = {name for name, (progress, _) in self._latest.items() if not progress.done}
        waiting |= set(self._local) - self._latest.keys()
        if not all(self._is_silent(name, now) for name in waiting):
            self._settled_at = None
            return False
        self._settled_at = self._settled_at or now
        if waiting >= set(self._local):
            self.failure = f"No word from {shortlist(self._local)}."
        if not self._settings.agents:
            return True
        # No host has all the files, so /diagnostics is the one place with every agent's verdict.
        return now >= max(self._settled_at + LINGER, self._newest_heard_at + DISCOVERY)

    def _is_silent(self, name: str, now: float) -> bool:
        """Slower to say so than the agents are, so that they have their chance to recover."""
        if name not in self._latest:
            return now > self._settings.startup + self._settings.patience
        return now > self._latest[name][1] + 2 * self._settings.patience

    def draw(self) -> None:
        heard = [progress for progress, _ in self._latest.values() if progress.name != PLANT_NAME]
        if not heard:
            return
        lead = max(heard, key=lambda it: (int(it.values.get("step", 0)), int(it.values["round"])))
        values, settings = lead.values, self._settings
        text = lead.message.split(".")[0]
        if values["fitting"] == "True" and values["error"] != "inf":
            text += f", round {values['round']}, error {values['error']}"
        if not self._plant.controlled:
            error = min(max(float(values["error"]), settings.tolerance), 1)
            share = log(error) / log(settings.tolerance)
            share = max(share, int(values["round"]) / settings.max_rounds)
        else:
            step = int(values.get("step", settings.first_step))
            share = (step - settings.first_step) / (settings.duration - settings.first_step)
            text = f"t = {step * settings.period:g} s. {text}" if step >= 0 else text
        percent = int(100 * min(max(share, 0), 1))
        if self._bar is not None:
            self._bar.n = percent
            self._bar.set_description_str(text)
        elif percent // 10 > self._shown // 10:
            self._shown = percent
            say(f"[{'#' * (percent // 5):<20}] {percent:3}% {text}", error=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
