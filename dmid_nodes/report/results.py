"""A run's files, as far as they are on this host."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dmid_nodes.files.agent_files import AgentFiles
from dmid_nodes.files.folder import Folder, read_json
from dmid_nodes.identification.central_check import Joined, least_squares
from dmid_nodes.identification.features import Features
from dmid_nodes.settings import Settings
from dmid_nodes.team import Team

Array = np.ndarray


def relative_error(estimate: Array, truth: Array) -> float:
    """In the Frobenius norm, over the entries that were estimated."""
    known = np.isfinite(estimate)
    return float(np.linalg.norm((estimate - truth)[known]) / (np.linalg.norm(truth[known]) or 1))


class Results:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.folder = Folder(Path(settings.out))
        self.team = Team.from_json(read_json(self.folder.team))
        self.about = read_json(self.folder.plant)
        self.files = [AgentFiles(self.folder, name) for name in self.team.names]
        records = {files.name: files.record(settings.run) for files in self.files}
        self.records: dict[str, dict[str, Any]] = {k: it for k, it in records.items() if it}
        path = self.folder.plant_record
        record = read_json(path) if path.exists() else {}
        self.plant_record = record if record.get("run") == settings.run else {}

        features = Features(settings.features, settings.lags)
        self.input_names = [features.input_names(m.inputs, m.outputs) for m in self.team.members]
        self.input_labels = [
            f"{agent}/{name}"
            for agent, names in zip(self.team.names, self.input_names, strict=True)
            for name in names
        ]

    @cached_property
    def faults(self) -> list[dict[str, Any]]:
        """As the agents on this host named them, in the order of time."""
        starts = {name: it.get("state", {}).get("first_step") for name, it in self.records.items()}
        first, faults = min((it for it in starts.values() if it is not None), default=0), []
        for name, record in self.records.items():
            # On a real plant, each counts from its own first sample. Until then it says 0.
            late = 0 if starts[name] is None else (starts[name] - first) * self.settings.period
            for it in record.get("faults", ()):
                until = None if it["until"] is None else it["until"] + late
                times = {"at": it["at"] and it["at"] + late, "until": until}
                faults.append({"agent": name, **it, **times})
        return sorted(faults, key=lambda it: it["at"])

    @property
    def learned_after(self) -> float | None:
        """Seconds until every agent here controlled with a model. None if one never did."""
        steps = [it.get("state", {}).get("has_a_model_from") for it in self.records.values()]
        if self.settings.control == "none" or None in steps:
            return 0.0 if self.settings.control == "none" else None
        return max([0, *steps]) * self.settings.period

    def table(self, name: str) -> Array | None:
        """One of the plant's CSV files, without its time column. A row is a sample."""
        path = self.folder.root / name
        if not self.plant_record or not path.exists():
            return None
        with path.open(encoding="utf-8") as file:
            rows = [line for line in file if line.endswith("\n")][1:]
        return np.loadtxt(rows, delimiter=",", ndmin=2)[:, 1:] if rows else None

    @cached_property
    def _histories(self) -> list[tuple[Array, Array]]:
        outputs = len(self.team.output_labels)
        named = zip(self.files, self.input_names, strict=True)
        return [files.history((outputs, len(names))) for files, names in named]

    def model_at(self, step: float = np.inf) -> Array | None:
        """The A in use at that step. The columns of agents that had no model here are NaN."""
        blocks = []
        for steps, models in self._histories:
            earlier = np.flatnonzero(steps <= step)
            blocks.append(
                models[earlier[-1]] if len(earlier) else np.full(models.shape[1:], np.nan)
            )
        model = np.hstack(blocks)
        return model if np.isfinite(model).any() else None

    @cached_property
    def last_fit(self) -> LastFit | None:
        """None unless the data of every agent that took part in it is here."""
        fits = [it["last_fit"] for it in self.records.values() if "last_fit" in it]
        absent = min((fit["absent"] for fit in fits), key=len, default=())
        members = [j for j, name in enumerate(self.team.names) if name not in absent]
        loaded = [self.files[j].last_fit() for j in members]
        parts = [part for part in loaded if part]
        same_fit = len({(int(part["step"]), part["inputs"].shape[1]) for part in parts}) == 1
        if len(parts) < len(members) or not same_fit:
            return None
        left_out = min((fit.get("left_out", ()) for fit in fits), key=len, default=())
        rows = np.r_[*(self.team.rows[j] for j in members)]
        rows = rows[~np.isin(np.array(self.team.output_labels)[rows], left_out)]
        if len(rows) != sum(len(part["outputs"]) for part in parts):
            return None
        names = [f"{self.team.names[j]}/{name}" for j in members for name in self.input_names[j]]
        labels = [self.team.output_labels[row] for row in rows]
        return LastFit(parts, rows, labels, names, self.settings)


class LastFit:
    """The agents' private data put together, which no node ever does, to score their fit."""

    def __init__(
        self,
        parts: list[dict[str, Array]],
        rows: Array,
        labels: list[str],
        input_labels: list[str],
        settings: Settings,
    ) -> None:
        self.labels, self.input_labels = labels, input_labels
        self.output_means = np.concatenate([it["means"][len(it["inputs"]) :] for it in parts])
        signals = [(part["inputs"], part["outputs"]) for part in parts]
        features = Features(settings.features, settings.lags)
        self.table = Joined(signals, parts[0]["ticks"], features, settings.ridge)
        self.inputs, self.outputs = self.table.inputs, self.table.outputs
        self._traces = [(part["rounds"], part["models"][:, rows]) for part in parts]
        self.model = self._model_at(np.inf)
        self.central = least_squares(self.inputs, self.outputs, settings.ridge)

    @property
    def error(self) -> float:
        return relative_error(self.model, self.central)

    @property
    def explained(self) -> Array:
        """R squared of each output."""
        residual = np.sum((self.outputs - self.model @ self.inputs) ** 2, axis=1)
        spread = self.outputs.var(axis=1) * self.outputs.shape[1]
        return 1 - residual / np.where(spread > 0, spread, np.nan)

    def convergence(self) -> tuple[Array, list[float], Array]:
        """Rounds, the relative error at each, and each entry's absolute error."""
        traces = [rounds for rounds, models in self._traces if models.size]
        rounds = np.unique(np.concatenate(traces))
        rounds = rounds[rounds >= max(each[0] for each in traces)]
        models = [self._model_at(round_) for round_ in rounds]
        entries = np.array([np.abs(model - self.central).ravel() for model in models])
        return rounds, [relative_error(model, self.central) for model in models], entries

    def _model_at(self, round_: float) -> Array:
        return np.hstack(
            [models[max(int(np.sum(rounds <= round_)) - 1, 0)] for rounds, models in self._traces]
        )
