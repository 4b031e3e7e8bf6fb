"""All that a feeder does by itself over time: the sun, the loads, and what owners want."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from dmid_nodes.errors import InputError
from dmid_nodes.plants.grid import profiles
from dmid_nodes.plants.grid.disturbances import Disturbances
from dmid_nodes.plants.grid.element_profiles import ElementProfiles
from dmid_nodes.plants.grid.flexible import Wish
from dmid_nodes.plants.grid.flow import Flow, Situation
from dmid_nodes.plants.grid.setup import SKIES, GridConditions, GridSettings, Site
from dmid_nodes.protocol.messages import Array


class Days:
    def __init__(
        self,
        flow: Flow,
        settings: GridSettings,
        typical_load: Sequence[float],
        conditions: GridConditions | None,
        own: ElementProfiles | None,
    ) -> None:
        self._settings, self._loads = settings, flow.loads
        self._start = profiles.start_second(settings)
        generators = [site for site in flow.sites if site.is_generator]
        self._peaks, self._ratings, self._is_solar = (
            np.array([getattr(it, key) for it in generators], float)
            for key in ("peak", "rating", "is_solar")
        )
        self._irradiance = profiles.irradiance(settings)
        self._load: profiles.Profile | None = profiles.load(settings, typical_load)
        self.doubts = [*self._irradiance.doubts, *self._load.doubts]
        self._disturbances = conditions and Disturbances(
            conditions, flow.loads, settings.seed, settings.period
        )
        self._own = own and own.over(
            self.second(settings.first_step), self.second(settings.duration - 1)
        )
        self._sums: Array | None = None
        """Generators by elements: what makes each one's available power of the profiles."""
        self._followed = np.zeros(0, int)
        if self._own:
            self._follow(self._own, flow, generators)

    def _follow(self, own: ElementProfiles, flow: Flow, generators: Sequence[Site]) -> None:
        self.doubts += own.doubts
        self._powers_at = lru_cache(maxsize=1)(own.at)
        tables = {it.table for it in own.elements}
        for table, name, any_there in (
            ("sgen", "irradiance", generators),
            ("load", "load", flow.loads),
        ):
            is_given = getattr(self._settings, name) != getattr(GridSettings, name)
            if any_there and not (is_given or table in tables):
                self.doubts.append(
                    f"{own.path} has no column for any {table}, so the {name} is synthetic."
                )
            if table in tables and is_given:
                raise InputError(
                    f"{name} would do nothing, since {own.path.name} has every {table}."
                )
        self._load = None if "load" in tables else self._load
        taken = {("storage" if it.storage else "sgen", k) for it in flow.sites for k in it.replaces}
        rest = [
            k
            for k, it in enumerate(own.elements)
            if it.is_working and (it.table, it.key) not in taken
        ]
        flow.follow([own.elements[k] for k in rest])
        self._followed = np.array(rest, int)
        if "sgen" in tables:
            self._sums = np.array(
                [
                    [
                        it.scaling * (it.table == "sgen" and it.key in site.replaces)
                        for it in own.elements
                    ]
                    for site in generators
                ]
            ).reshape(-1, len(own.elements))
            self._peaks *= ~self._sums.any(axis=1)

    @property
    def sources(self) -> str:
        """In words."""
        sky, own = self._settings.irradiance, self._own.path.name if self._own else ""
        sun = f"synthetic, {sky}" if sky in SKIES else Path(sky).name
        sun = sun if self._sums is None else own
        return f"Irradiance: {sun}. Load: {Path(self._settings.load).name if self._load else own}."

    def second(self, step: float) -> float:
        """From midnight of the first day."""
        return self._start + step * self._settings.period

    def available(self, step: int) -> Array:
        """Of each generator, in MW."""
        second = self.second(step)
        sun = max(self._irradiance.at(second), 0) / profiles.FULL_SUN
        available = np.where(self._is_solar, sun, 1) * self._peaks
        if self._sums is not None:
            available += np.maximum(self._sums @ self._powers_at(second).real, 0)
        return np.minimum(available, self._ratings)

    def situation(self, step: int) -> Situation:
        second, settings = self.second(step), self._settings
        loads, upstream = (
            self._disturbances.at(step) if self._disturbances else (np.ones(self._loads), 0.0)
        )
        return Situation(
            loads * self._load.at(second) if self._load else loads,
            upstream,
            0 < settings.event_time <= step * settings.period,
            followed=self._powers_at(second)[self._followed] if len(self._followed) else None,
        )

    def wish(self, site: Site) -> Wish | None:
        """What a battery's owner has it produce, if anything."""
        for place, it in enumerate(self._own.elements if self._own else ()):
            if it.table == "storage" and it.key in site.replaces:
                return lambda second: -it.scaling * float(self._powers_at(second)[place].real)
        wanted = site.storage.wanted if site.storage else None
        return None if wanted is None else lambda _: wanted
