"""Sets one agent up from its own files, and keeps its results on disk."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dmid_nodes.files.agent_files import AgentFiles, Checkpoint
from dmid_nodes.files.folder import Folder
from dmid_nodes.files.keys import load_key
from dmid_nodes.files.model_facts import Facts
from dmid_nodes.files.models import Model, load_model, save_model, save_step_responses
from dmid_nodes.identification.coupling import unknown
from dmid_nodes.identification.features import Features
from dmid_nodes.identification.method import Array, Status
from dmid_nodes.identification.quality import name_tests
from dmid_nodes.identification.response_review import ResponseReview
from dmid_nodes.learning.outcome import Task
from dmid_nodes.protocol.fit import Result, Samples
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.runtime.device_agent import DeviceAgent
from dmid_nodes.scenario.plant import Plant
from dmid_nodes.settings import Settings
from dmid_nodes.team import Team

CHECKPOINT_EVERY = 20
"""Samples, while the first window fills."""
_SUMMARISED = ("quality", "warnings", "uncertainty", "r_squared", "held_out", "sample_time")


class AgentRunner:
    def __init__(self, name: str, team: Team, plant: Plant[Any], settings: Settings) -> None:
        self.files = AgentFiles(Folder(Path(settings.out)), name)
        setup = self.files.device()
        key = {"key": load_key(Path(setup["key"]))} if "key" in setup else {}
        self.seat = seat = Seat(team.names.index(name), team, settings, **key)
        device_type = next(it for it in plant.device_types if it.__name__ == setup["type"])
        self.agent = device_type(**setup["device"]).agent(seat, stepped=plant.simulated)
        features = Features(settings.features, settings.lags)
        self._inputs = features.input_names(seat.member.inputs, seat.member.outputs)
        self._period = settings.period if plant.simulated or settings.period_is_given else None

        # A live sample ends a period of its input. A log's row has both at one time.
        self._first_row = int(plant.controlled)

        self._record: dict[str, Any] = {"fits": 0, "failed_fits": 0, "total_rounds": 0}
        self._saved_for: tuple[object, ...] = ()
        checkpoints = map(self.files.checkpoint, team.stamps_through_the_releases(settings))
        if checkpoint := next(filter(None, checkpoints), None):
            self._resume(checkpoint)
        elif "model" in setup:
            start = load_model(setup["model"])
            covered = ~np.isin(start.outputs, start.facts.left_out)
            learned = {} if covered.all() else {"covered": covered}
            responses = start.facts.responses
            self.agent.start_from(start.matrix, responses.as_arrays() if responses else learned)
            self._save_model(settings.first_step, start.matrix, start.facts)
        self._save_record(closed=False)

    def save_results(self) -> None:
        while unsaved := self.agent.unsaved:
            self._save_result(unsaved[0])
            del unsaved[0]

    def save(self) -> None:
        """Writes whatever is new, and a checkpoint. Cheap when nothing is."""
        self.save_results()
        agent = self.agent
        attempt = agent.identifier.attempt
        learner = agent.learner if isinstance(agent, DeviceAgent) else None
        filled = min(len(learner.window), learner.length) // CHECKPOINT_EVERY if learner else 0
        state: tuple[object, ...] = (
            attempt and attempt.call.epoch.step,
            learner and (learner.state, learner.coupling is None),
            self._record["fits"],
            filled,
            agent.done,
            isinstance(agent, DeviceAgent) and agent.pilot.reporter.log.changes,
            agent.state(),
        )
        if state != self._saved_for:
            self._save_record(closed=False)
            samples, learned = None, {}
            if learner:
                samples, learned = Samples(*learner.samples()), learner.learned()
            checkpoint = Checkpoint(samples, agent.model, json.dumps(self._record), learned)
            self.files.save_checkpoint(self.seat.stamp, checkpoint)
            self._saved_for = state

    def close(self) -> None:
        """Keeps the results so far, also of a fit that is under way."""
        self.save()
        attempt = self.agent.identifier.attempt
        if (
            attempt
            and not attempt.result
            and self.agent.model is None
            and attempt.call.epoch.task == Task.FIT
        ):
            self._save_result(result := attempt.interrupt())
            self.agent.weakness = self.agent.weakness or result.weakness
        if self.agent.done:
            self.files.remove_checkpoint()
        self._save_record(closed=True)

    def _resume(self, checkpoint: Checkpoint) -> None:
        agent = self.agent
        self._record = json.loads(checkpoint.record)
        if checkpoint.model is not None:
            agent.start_from(checkpoint.model, checkpoint.learned)
        agent.messages = Counter(self._record["messages"])
        agent.bytes, agent.weakness = self._record["bytes"], self._record.get("weakness", "")
        agent.restore(self._record.get("state", {}))
        if isinstance(agent, DeviceAgent):
            agent.pilot.reporter.log.restore(self._record.get("faults", ()))
            agent.pilot.loop.costs.totals = self._record.get("costs", {})
            if samples := checkpoint.samples:
                signals = samples.labels, samples.inputs, samples.outputs
                agent.restore_samples(signals, checkpoint.learned)
        agent.health.notices.append("Rejoining from the checkpoint.")

    def _save_result(self, result: Result) -> None:
        record = self._record
        converged = result.status == Status.CONVERGED
        facts = self._facts(result)
        record["last_fit"] = {
            "status": result.status,
            "message": result.message,
            "rounds": result.rounds,
            "estimated_error": result.error,
            "samples": result.samples,
            "dropped_rows": result.dropped_rows + self.agent.incomplete_rows,
            "absent": result.absent,
            "left_out": facts.left_out,
            **{key: getattr(facts, key) for key in _SUMMARISED},
        }
        if quality := result.quality:
            record["last_fit"] |= {
                "findings": {cause.name: list(it) for cause, it in quality.findings.items()},
                "unchecked": [cause.name for cause in quality.unchecked],
            }
        # A model that failed is kept for inspection, but never in place of a good one.
        if result.model is not None and (converged or self.agent.model is None):
            self._save_model(result.step, result.model, facts)
            self.files.save_fit(result)
        # Only now, since a write that fails is tried again.
        record["fits"] += 1
        record["failed_fits"] += not converged
        record["total_rounds"] += result.rounds

    def _facts(self, result: Result) -> Facts:
        seat, settings, quality = self.seat, self.seat.settings, result.quality
        labels, rows = seat.team.output_labels, set(result.rows)
        own = enumerate(seat.member.outputs, seat.team.rows[seat.agent].start)
        outputs = [name for row, name in own if row in rows]

        def named(names: Sequence[str], values: Array | None) -> dict[str, Any] | None:
            return None if values is None else dict(zip(names, values.tolist(), strict=True))

        errors, means = quality.standard_errors if quality else None, None
        if share := result.share:
            on_inputs, on_outputs = np.split(share.means, [len(share.inputs)])
            means = np.r_[on_inputs[:: settings.rows_for_each_input], on_outputs]
        sample_time = self._period or result.sample_time
        return Facts(
            converged=result.status == Status.CONVERGED,
            quality=quality.grade if quality else None,
            warnings=list(result.warnings),
            uncertainty=quality.uncertainty if quality else None,
            features=settings.features,
            lags=settings.lags,
            sample_time=sample_time,
            agents=[name for name in self.seat.team.names if name not in result.absent],
            means=named([*self._inputs, *outputs], means),
            r_squared=named(outputs, quality.r_squared if quality else None),
            held_out=named(outputs, quality.held_out if quality else None),
            standard_errors=None if errors is None else errors.tolist(),
            unchecked=name_tests(quality.unchecked) if quality else None,
            left_out=[it for row, it in enumerate(labels) if rows and row not in rows],
            step_responses=_of_step_responses(result, labels, sample_time or 1),
        )

    def _save_model(self, step: int, matrix: Array, facts: Facts) -> None:
        seat = self.seat
        model = Model(seat.team.output_labels, self._inputs, np.clip(matrix, -1e100, 1e100), facts)
        save_model(self.files.folder.model(seat.member.name), model)
        if facts.step_responses:
            save_step_responses(
                self.files.folder.step_responses(seat.member.name), model, self._first_row
            )
        self.files.add_to_history(step, matrix)

    def _save_record(self, *, closed: bool) -> None:
        agent = self.agent
        lacking = () if agent.model is None else np.flatnonzero(unknown(agent.model))
        expected = agent.last.warnings if agent.last and agent.last.is_early else ()
        self._record |= {
            "run": self.seat.settings.run,
            "done": agent.done,
            "closed": closed,
            "state": agent.state(),
            "messages": dict(agent.messages),
            "bytes": agent.bytes,
            "weakness": agent.weakness,
            "dropped_messages": dict(agent.health.dropped),
            # A run that ends while it is still learning has a poor model all the same.
            "warnings": [*agent.health.warnings.values(), *expected, *agent.health.remarks],
            "unlearned": [self._inputs[it] for it in lacking],
        }
        if isinstance(agent, DeviceAgent):
            self._record["faults"] = agent.pilot.reporter.log.as_json()
            self._record["driver"] = agent.driver_values
            self._record["seconds"] = agent.pilot.second
            self._record["costs"] = dict(agent.pilot.loop.costs.totals)
        self.files.save_record(self._record)


def _of_step_responses(
    result: Result, labels: Sequence[str], period: float
) -> dict[str, Any] | None:
    review = result.review
    if not (isinstance(review, ResponseReview) and review.responses and review.span):
        return None
    return {key: it.tolist() for key, it in review.responses.as_arrays().items()} | {
        "horizon": review.span.horizon * period,
        "known_for": review.span.known_for * period,
        "settled_uncertainty": review.span.settled_uncertainty,
        "judged": [labels[row] for row in review.judged],
        "sizes": review.sizes.tolist(),
        "means": review.share.means[: len(review.share.inputs)].tolist(),
    }
