"""Who gave up what: the energy that generators lost, batteries moved and cars missed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dmid_nodes.errors import shortlist
from dmid_nodes.plants.grid.simulator import Grid
from dmid_nodes.report.results import Array, Results

NOTICEABLE_KWH = 0.01


class Sharing:
    def __init__(self, results: Results, grid: Grid, powers: Array, available: Array) -> None:
        self._grid, self._count = grid, len(grid.generators)
        self._kwh = grid.settings.period / 3.6
        """In one MW for one sample."""
        self._powers, self._available = powers[:, :, 0], available
        states = results.table("energy.csv")
        self.states = np.zeros((len(powers), 0)) if states is None else states[: len(powers)]
        """Each battery's charge, and the kWh that each car needs."""
        self.cars: dict[str, dict[str, float]] = results.plant_record["totals"].get("cars", {})
        self._are_known = results.plant_record["closed"]

    def reach(self, step: int) -> Array:
        """The least and the most p that each battery and charger could have had."""
        ends = []
        for k, site in enumerate(self._grid.sites[self._count :]):
            state, p = (
                self.states[min(step, len(self.states) - 1), k],
                self._powers[step, self._count + k],
            )
            if own := site.storage:
                can = -site.rating * (state < 0.99), site.rating * (state > own.reserve + 0.01)
            else:
                assert site.visit is not None
                can = -site.rating * (state > 0), -site.visit.floor_kw / 1e3 * (state > 0)
            ends.append((min(can[0], p), max(can[1], p)))
        return np.reshape(ends, (-1, 2))

    def scores(self) -> dict[str, Any]:
        names = [it.name for it in self._grid.generators]
        available = self._available.sum(axis=0) * self._kwh
        lost = available - self._powers[:, : self._count].sum(axis=0) * self._kwh
        shares = lost / np.where(available > 0, available, 1)
        unserved = {name: it["unserved_kwh"] for name, it in self.cars.items()}
        return {
            "curtailed_kwh": float(lost.sum()),
            "available_kwh": float(available.sum()),
            "curtailed_kwh_by_agent": dict(zip(names, lost.tolist(), strict=True)),
            "curtailed_share_by_agent": dict(zip(names, shares.tolist(), strict=True)),
            "largest_loss": float(shares.max(initial=0)),
            "unserved_kwh": float(sum(unserved.values())) if self._are_known else np.nan,
            "unserved_kwh_by_agent": unserved if self._are_known else {},
        }

    def in_words(self) -> dict[str, str]:
        if not (self.cars and self._are_known):
            return {}
        asked, missed = (
            sum(it[k] for it in self.cars.values()) for k in ("asked_kwh", "unserved_kwh")
        )
        return {"Chargers": f"{missed:.1f} of {asked:.1f} kWh are not served in time"}

    def warnings(self) -> list[str]:
        short = [
            f"{name} by {it['unserved_kwh']:.2f} of {it['asked_kwh']:.1f} kWh"
            for name, it in sorted(self.cars.items(), key=lambda pair: -pair[1]["unserved_kwh"])
            if it["unserved_kwh"] > NOTICEABLE_KWH
        ]
        return [f"These chargers fall short: {shortlist(short, 12)}."] * bool(short)

    def table(self, scores: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
        for name, share in scores["curtailed_share_by_agent"].items():
            yield (
                name,
                f"{scores['curtailed_kwh_by_agent'][name]:.1f} kWh curtailed, or {share:.1%}",
            )
        for k, site in enumerate(self._grid.sites[self._count :]):
            own, states = self._powers[:, self._count + k] * self._kwh, self.states[:, k]
            if site.storage:
                moved = f"{-own.clip(max=0).sum():.1f} kWh in and {own.clip(0).sum():.1f} out"
                yield site.name, f"{moved}; from {states.min():.0%} to {states.max():.0%} full"
            elif car := self.cars.get(site.name):
                hours_charging = np.count_nonzero(states) * self._grid.settings.period / 3600
                waited = hours_charging - abs(own.sum()) / (1e3 * site.rating)
                short = f"{car['unserved_kwh']:.1f} of {car['asked_kwh']:.1f} kWh short"
                yield site.name, f"{short}; {max(waited, 0):.1f} hours slower than at full power"
