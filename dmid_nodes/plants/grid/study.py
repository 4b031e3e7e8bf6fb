"""Scores for a feeder."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from math import ceil
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dmid_nodes.errors import shortlist
from dmid_nodes.plants.grid.feeder import Feeder
from dmid_nodes.plants.grid.loading import Loading
from dmid_nodes.plants.grid.optimum import FLOW_IN_PU, Optimum, optimum
from dmid_nodes.plants.grid.sharing import Sharing
from dmid_nodes.plants.grid.simulator import Grid
from dmid_nodes.protocol.stepper import PlantError
from dmid_nodes.report.page import Page
from dmid_nodes.report.results import Array, Results, relative_error
from dmid_nodes.report.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCORED_TIMES = 37
# Where a power flow is slow, each score is taken at this many times only.
FEWEST_TIMES = 3
# In pu: what is less than this beyond a limit on average gets no warning.
NOTICEABLE = 2e-4
SECONDS_AN_OPTIMUM, MOST_OPTIMA = 40, 120


class GridStudy(Study):
    columns: ClassVar = {
        "sensitivity_error": "{:.1%}",
        "violation": "{:.2f}",
        "violation_all_buses": "{:.2f}",
        "v_max": "{:.4f}",
        "curtailed_kwh": "{:.1f}",
        "least_curtailed_kwh": "{:.1f}",
        "reactive_kvarh": "{:.1f}",
        "largest_loss": "{:.1%}",
        "loading_max": "{:.0%}",
        "overload_kvah": "{:.1f}",
        "beyond_limit_kvah": "{:.1f}",
        "unserved_kwh": "{:.1f}",
    }
    draws_model = True

    def __init__(
        self,
        results: Results,
        feeder: Feeder,
        grid: Grid,
        voltages: Array,
        powers: Array,
        overall: Array,
    ) -> None:
        self.results, self.feeder, self.grid, self._settings = results, feeder, grid, grid.settings
        samples = min(len(voltages), len(powers), len(overall))
        self.voltages = voltages[:samples]
        inputs, self.available = np.split(powers[:samples], [2 * len(grid.sites)], axis=1)
        self.powers = inputs.reshape(samples, -1, 2)
        self.extremes, self._taps = np.split(overall[:samples], [2], axis=1)
        """The lowest and the highest voltage anywhere, at each sample."""
        totals = results.plant_record["totals"]
        self.lowest, self.highest, self.violations = (
            np.array(totals[key], float) for key in ("lowest", "highest", "violation")
        )
        """Of each of the flow's points. Unknown if the simulator was killed."""
        if not results.plant_record["closed"]:
            self.violations[:] = np.nan
        self.loading = Loading(results, grid, samples)
        self.sharing = Sharing(results, grid, self.powers, self.available)
        flows = self.loading.flows
        self.outputs = np.hstack([self.voltages[: len(flows)], flows])
        grid.flow.solve(self.powers[0], grid.situation(0))  # Which shows whether that is quick.

    def truth(self, step: int) -> Array:
        self.grid.flow.set_taps(self._taps[step])
        return self.grid.jacobian(step, self.powers[step])[:, self.grid.movable]

    def optimum_at(self, step: int) -> Optimum:
        self.grid.flow.set_taps(self._taps[step])
        return optimum(self.grid, step, self.powers[step], self.sharing.reach(step))

    def secrets(self, agent: int) -> dict[str, Array]:
        site, place = self.grid.flow.sites[agent], agent - len(self.grid.generators)
        if not (site.storage or site.visit):
            return {}
        return {"charge" if site.storage else "energy needed": self.sharing.states[:, place]}

    def error(self, model: Array, truth: Array) -> float:
        weights = np.array(self.results.team.output_weights)[:, None]
        return relative_error(model * weights, truth * weights)

    @cached_property
    def model_errors(self) -> dict[int, float]:
        """At some samples, the error of the model then in use against the AC Jacobian then."""
        errors, count = {}, SCORED_TIMES if self.grid.flow.is_quick else FEWEST_TIMES
        for step in np.linspace(0, len(self.powers) - 1, count).astype(int).tolist():
            if (model := self.results.model_at(step)) is not None:
                with suppress(PlantError):
                    errors[step] = self.error(model, self.truth(step))
        return errors

    @cached_property
    def optima(self) -> tuple[Array, Array, Array]:
        """Some samples, and the least curtailment and the least excess at each."""
        values = [it[:2] if it else (np.nan, np.nan) for it in self._optima.values()]
        curtailed, excess = np.array(values, float).T
        return np.array([*self._optima]), curtailed, excess

    @cached_property
    def _optima(self) -> dict[int, Optimum | None]:
        samples, agents = self.powers.shape[:2]
        most = max(MOST_OPTIMA // max(agents // 20, 1) ** 2 * self.grid.flow.is_quick, FEWEST_TIMES)
        steps = self._spread(
            min(ceil(samples * max(self._settings.period, 1) / SECONDS_AN_OPTIMUM), samples, most)
        )
        found: dict[int, Optimum | None] = dict.fromkeys(steps)
        for step in steps:
            with suppress(PlantError):
                found[step] = self.optimum_at(step)
        return found

    def _spread(self, count: int) -> list[int]:
        return list(((np.arange(count) + 0.5) * len(self.powers) / count).astype(int).tolist())

    def warnings(self) -> list[str]:
        texts = [*self.loading.warnings(), *self.sharing.warnings()]
        if self._settings.control == "none":
            return texts
        return [*self._conflicts(), *texts, *self._of_the_buses()]

    def _conflicts(self) -> list[str]:
        worst = max(filter(None, self._optima.values()), key=lambda it: it.excess, default=None)
        if not worst or worst.excess <= NOTICEABLE:
            return []
        flow, names = self.grid.flow, []
        for site, rows in zip(flow.sites, self.grid.rows, strict=True):
            if any(it in rows for it in worst.conflict):
                own = site.guard and str(flow.branches[site.guard.branch])
                names.append(f"the limit of {own}" if own else f"the voltage at {site.name}")
        amount = f"{worst.excess:.4f} pu"
        if max(worst.conflict, default=0) >= self.voltages.shape[1]:
            share = f"{worst.excess / FLOW_IN_PU:.0%}"
            amount = (
                f"{amount} or {share}" if min(worst.conflict) < self.voltages.shape[1] else share
            )
        given = ", with the batteries as full as they were" * any(it.storage for it in flow.sites)
        return [
            f"The limits cannot all be met{given}: any control passes one by up to {amount}. "
            f"At stake: {shortlist(names, 6)}."
        ]

    def _of_the_buses(self) -> list[str]:
        grid, flow, texts = self.grid, self.grid.flow, list[str]()
        steps, free = (
            self.loading.uncontrolled.steps.tolist(),
            self.loading.uncontrolled.voltage_excess,
        )
        held = np.zeros(len(flow.points))
        for step in steps:
            flow.set_taps(self._taps[step])
            if flow.solve(self.powers[step], grid.situation(step)) is not None:
                held += grid.excess(flow.everywhere()) / len(steps)
        watched = {str(site.bus) for site in flow.sites if not site.guard}
        is_unseen = np.array([point.bus not in watched for point in flow.points])
        is_worse = held > free + NOTICEABLE / 10
        for where, text in (
            (is_worse, "Control takes these buses further beyond the limits than no control"),
            (~is_worse & is_unseen & (held > 5 * NOTICEABLE), "These buses stay beyond the limits"),
        ):
            if worst := sorted(np.flatnonzero(where).tolist(), key=lambda k: -held[k]):
                spans = (
                    f"{flow.points[k]} ({self.lowest[k]:.3f} to {self.highest[k]:.3f} pu)"
                    for k in worst
                )
                remedy = " Put an agent there with the key measure." * any(is_unseen[worst])
                texts.append(f"{text}: {shortlist(spans, 4)}.{remedy}")
        return texts

    @property
    def curtailed(self) -> Array:
        """In MW: samples by generators."""
        return self.available - self.powers[:, : len(self.grid.generators), 0]

    def scores(self) -> dict[str, Any]:
        period = self._settings.period
        kwh = period / 3.6
        return {
            "violation": float(self.grid.excess(self.voltages).sum() * period),
            "violation_all_buses": float(self.violations.sum()),
            "v_max_all_buses": float(self.extremes.max()),
            "v_min_all_buses": float(self.extremes.min()),
            "v_max": float(self.voltages.max()),
            "v_min": float(self.voltages.min()),
            **self.sharing.scores(),
            **self.loading.scores(),
            "least_curtailed_kwh": float(self.optima[1].mean() * len(self.powers) * kwh),
            "reactive_kvarh": float(np.abs(self.powers[:, :, 1]).sum() * kwh),
            "sensitivity_error": self.model_errors.get(len(self.powers) - 1),
        }

    def in_words(self, scores: Mapping[str, Any]) -> dict[str, str]:
        error = scores["sensitivity_error"]
        given = ", with batteries and cars as they were," * bool(self.sharing.states.size)
        return {
            **({} if error is None else {"Against the AC Jacobian": f"{error:.1%}"}),
            "Violation": f"{scores['violation']:.2f} pu s, highest {scores['v_max']:.4f} pu",
            "On all buses": f"{scores['violation_all_buses']:.2f} pu s, from "
            f"{scores['v_min_all_buses']:.4f} to {scores['v_max_all_buses']:.4f} pu",
            **self.loading.in_words(scores),
            "Curtailed": f"{scores['curtailed_kwh']:.1f} of {scores['available_kwh']:.1f} kWh; "
            f"the least possible{given} is {scores['least_curtailed_kwh']:.1f}. No agent loses "
            f"more than {scores['largest_loss']:.1%}.",
            **self.sharing.in_words(),
            "Reactive energy": f"{scores['reactive_kvarh']:.1f} kvarh",
        }

    def draw_outcome(self, axes: Axes) -> None:
        from dmid_nodes.plants.grid.figures import Figures

        Figures(self).draw_voltages(axes)

    def add_to(self, page: Page) -> None:
        from dmid_nodes.plants.grid.figures import Figures

        Figures(self).add_to(page)
