"""Scores reconstructions against the truth: 1 is all of it, and 0 is nothing."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from dmid_nodes.commands.audit import attacks, of_control
from dmid_nodes.commands.audit.attacks import INPUTS, MODEL, OUTPUTS, RESIDUAL, Guess
from dmid_nodes.commands.audit.recording import SOLVER, Recording, View
from dmid_nodes.identification.masked import SPARE_ROWS, Masked
from dmid_nodes.identification.method import Array, Method
from dmid_nodes.report.study import Study

DUALS, LATE = "outputs under control", "effects learned late"
SPAN, SOURCES = "unlabelled span", "unlabelled waveforms"
SIZE, CONDITION, RANGE = "input size", "condition number", "range of input sizes"
SERIES, LIKENESS = "residual over many fits", "likeness to own outputs"
EAVESDROPPER, CURIOUS, OWN_DATA = "every link", "one agent", "its own data alone"
# Chance alone spreads the best of many short-window scores by about this much.
CLEARLY = 0.3
FEWEST_SAMPLES = 20
DECOYS = 8
# A residual below this share of its output is rounding error.
NEGLIGIBLE = 1e-5


@dataclass(frozen=True)
class Finding:
    score: float
    unrelated: float
    """What the same reconstructions score against data that they cannot know."""
    how: str
    truth: Array
    estimate: Array
    """The first signal of each, for the report. Empty where the secret is one figure."""

    @property
    def leaks(self) -> bool:
        return bool(self.score > self.unrelated + CLEARLY)


Findings = dict[tuple[str, str], dict[int, Finding]]
"""By observer and secret, then by the agent whose secret it is."""


def explained(truth: Array, estimate: Array) -> float:
    """The mean, over rows, of the share of the truth's energy along the estimate's row."""
    products = np.sum(truth * estimate, axis=1) ** 2
    energies = np.sum(truth**2, axis=1) * np.sum(estimate**2, axis=1)
    return float(np.mean(products / np.where(energies > 0, energies, 1)))


def overlap(basis: Array, span: Array) -> float:
    """The mean squared cosine between two row spaces, each given by orthonormal rows."""
    return float(np.sum((basis @ span.T) ** 2) / len(basis))


def turned(signals: Array, joint: Array, seed: int) -> Array:
    """Unrelated data of an unrelated agent: the signals turned at random in the inputs' span.

    Any guess that lies in that span scores something by chance. Such a score says nothing of
    this agent, and the span itself is scored on its own.
    """
    generator = np.random.default_rng(seed)
    rotation = np.linalg.qr(generator.standard_normal((len(joint), len(joint))))[0]
    inside = signals @ joint.T
    return inside @ rotation @ joint + shuffled(signals - inside @ joint, seed)


def shuffled(signals: Array, seed: int) -> Array:
    """Signals with the same spectrum and the same likeness to each other, at random phases."""
    spectrum = np.fft.rfft(signals, axis=1)
    turns = np.exp(2j * np.pi * np.random.default_rng(seed).random(spectrum.shape[1]))
    turns[0] = 1
    turns[-1] = turns[-1] if signals.shape[1] % 2 else -1
    return np.fft.irfft(spectrum * turns, signals.shape[1], axis=1)


def examine(recording: Recording, study: Study | None) -> Findings:
    """For each agent, the best that each kind of observer achieves by any means."""
    found: Findings = defaultdict(dict)
    methods, eavesdropper = dict(sorted(recording.methods.items())), recording.eavesdropper()
    joint = orth(np.vstack([method.basis for method in methods.values()]).T).T
    problems = [method.problem for method in methods.values()]
    residual = np.vstack([it.outputs for it in problems])
    residual = residual - residual @ joint.T @ joint
    projected = attacks.residual_by_projection(eavesdropper)
    curious = {agent: recording.curious(agent) for agent in methods}
    roles = {CURIOUS: list(methods), **recording.roles()}
    by_solver = {j: attacks.from_known_plaintext(curious[j]) for j in roles.get(SOLVER, ())}

    for agent, method in methods.items():
        rows, inputs, outputs = (
            method.problem.own_rows,
            method.problem.inputs,
            method.problem.outputs,
        )
        truths = {INPUTS: method.basis, MODEL: method.model() @ inputs} if len(inputs) else {}
        truths |= {OUTPUTS: outputs} if len(outputs) else {}
        if np.linalg.norm(residual[rows]) > NEGLIGIBLE * np.linalg.norm(outputs):
            truths[RESIDUAL] = residual[rows]
        tried = {
            j: [
                (it, view)
                for it in (*attacks.guesses(view, agent), *by_solver.get(j, {}).get(agent, ()))
            ]
            for j, view in curious.items()
            if j != agent
        }
        observers = {
            role: [it for j in agents for it in tried.get(j, ())] for role, agents in roles.items()
        }
        heard = list(attacks.guesses(eavesdropper, agent))
        heard += (
            []
            if projected is None
            else [Guess(RESIDUAL, "projecting out the inputs", projected[rows])]
        )
        observers = {EAVESDROPPER: [(it, eavesdropper) for it in heard], **observers}
        for secret, truth in truths.items():
            decoys = [turned(truth, joint, seed) for seed in range(DECOYS)]
            for observer, guesses in observers.items():
                if own := [pair for pair in guesses if pair[0].secret == secret]:
                    found[observer, secret][agent] = _best(own, truth, decoys, inputs)

        apart = {
            (EAVESDROPPER, SIZE): _by_size(eavesdropper, agent, method),
            (OWN_DATA, LIKENESS): _by_likeness(agent, methods),
        }
        if study:
            apart[EAVESDROPPER, DUALS] = _by_duals(eavesdropper, agent, study.outputs[:, rows].T)
            for secret, truth in study.secrets(agent).items():
                apart[EAVESDROPPER, secret] = _by_prices(eavesdropper, agent, truth)
        apart[CURIOUS, LATE] = _by_couplings(recording, agent)
        for key, finding in apart.items():
            if finding:
                found[key][agent] = finding

    for solver in roles.get(SOLVER, ()):
        _examine_solver(recording, curious[solver], solver, found)
    return dict(found)


def _examine_solver(recording: Recording, view: View, solver: int, found: Findings) -> None:
    span, series = attacks.joint_span(view), attacks.from_a_series(view)
    assert span is not None and isinstance(view.own, Masked) and view.own.team_sum is not None
    sources = attacks.independent_sources(span, view)
    fits = list(recording.residuals.values())[1 : len(view.later_fits)]
    last_samples = np.abs([np.sum(list(parts.values()), axis=0) for parts in fits]).T
    singular = np.linalg.svd(view.own.team_sum[: len(span) + SPARE_ROWS], compute_uv=False)
    sizes = np.concatenate(
        [np.linalg.norm(it.problem.inputs, axis=1) for it in recording.methods.values()]
    )
    listener = recording.eavesdropper()
    of_the_team = {
        CONDITION: _by_figure(
            attacks.condition_number(listener), singular[0] / singular[len(span) - 1], "the answer"
        ),
        RANGE: _by_figure(
            attacks.size_range(listener), sizes.max() / (sizes.min() or 1), "the notes", slack=4
        ),
    }
    for agent, method in sorted(recording.methods.items()):
        for secret, finding in of_the_team.items():
            if finding:
                found[EAVESDROPPER, secret][agent] = finding
        if agent != solver and len(basis := method.basis):
            chance = overlap(shuffled(basis, agent), span)
            shown = basis[0], basis[0] @ span.T @ span
            found[SOLVER, SPAN][agent] = Finding(overlap(basis, span), chance, "the sum", *shown)
            found[SOLVER, SOURCES][agent] = _by_separation(method, sources, agent)
        rows = method.problem.own_rows
        if (
            series is not None
            and len(fits) >= FEWEST_SAMPLES
            and len(series[rows])
            and agent != solver
        ):
            found[SOLVER, SERIES][agent] = _by_shape(
                last_samples[rows], series[rows], "differences of fits", agent
            )


def _best(
    guesses: list[tuple[Guess, View]], truth: Array, decoys: list[Array], inputs: Array
) -> Finding:
    is_span = guesses[0][0].secret == INPUTS
    score = overlap if is_span else explained
    guess, view = max(guesses, key=lambda pair: score(truth, pair[0].rows))
    chance = float(np.mean([max(score(it, other.rows) for other, _ in guesses) for it in decoys]))
    shown = truth[0], guess.rows[0]
    if is_span:
        shown = inputs[0], _closest(inputs[0], guess.rows)
        if score(truth, guess.rows) > chance + CLEARLY:
            shown = inputs[0], _closest(inputs[0], attacks.independent_sources(guess.rows, view))
    return Finding(score(truth, guess.rows), chance, guess.how, *shown)


def _by_figure(estimate: float | None, truth: float, how: str, slack: float = 1) -> Finding | None:
    """The smaller over the larger. Unrelated figures are up to a hundred times off either way."""

    def score(value: float) -> float:
        assert estimate is not None
        return min(slack * min(estimate, value) / max(estimate, value), 1.0)

    if not estimate or not truth:
        return None
    chance = np.mean([score(truth * factor) for factor in np.geomspace(0.01, 100, DECOYS)])
    return Finding(score(truth), float(chance), how, np.zeros(0), np.zeros(0))


def _by_size(view: View, agent: int, method: Method) -> Finding | None:
    if not view.tables or not method.whitener.size:
        return None
    truth = np.sqrt(len(method.whitener) / view.samples) / np.linalg.norm(method.whitener)
    nothing = Finding(0.0, 0.0, "the stopping table", np.zeros(0), np.zeros(0))
    return _by_figure(attacks.input_size(view, agent), float(truth), nothing.how) or nothing


def _by_likeness(agent: int, methods: dict[int, Method]) -> Finding | None:
    """No message is needed for this, and no protocol can hide it."""
    outputs = methods[agent].problem.outputs
    others = np.vstack([it.problem.outputs for j, it in methods.items() if j != agent])
    if not len(outputs) or not len(others):
        return None
    return _by_shape(
        outputs, np.array([_closest(row, others) for row in outputs]), "coupling", agent
    )


def _by_shape(truth: Array, estimate: Array, how: str, seed: int) -> Finding:
    """Up to scale and offset."""
    truth, estimate = (it - it.mean(axis=1, keepdims=True) for it in (truth, estimate))
    chance = explained(shuffled(truth, seed), estimate)
    return Finding(explained(truth, estimate), chance, how, truth[0], estimate[0])


def _closest(signal: Array, candidates: Array) -> Array:
    return np.array(max(candidates, key=lambda row: explained(signal[None], row[None])))


def _by_separation(method: Method, sources: Array, seed: int) -> Finding:
    def matched(signals: Array) -> float:
        return explained(signals, np.array([_closest(signal, sources) for signal in signals]))

    inputs = method.problem.inputs
    shown = inputs[0], _closest(inputs[0], sources)
    return Finding(matched(inputs), matched(shuffled(inputs, seed)), "source separation", *shown)


def _by_prices(view: View, agent: int, truth: Array) -> Finding | None:
    if view.duals is None or not view.duals.any() or not np.ptp(truth):
        return None
    guesses = of_control.stored_energy(view.duals, view.settings.period)
    length = min(len(truth), guesses.shape[1])
    signals, guesses = (
        it[:, -length:] - it[:, -length:].mean(axis=1, keepdims=True)
        for it in (truth[None], guesses)
    )
    decoys = [shuffled(signals, agent + it) for it in range(DECOYS)]
    chance = np.mean([explained(it, _closest(it[0], guesses)[None]) for it in decoys])
    best = _closest(signals[0], guesses)
    return Finding(
        explained(signals, best[None]), float(chance), "summing the duals", signals[0], best
    )


def _by_couplings(recording: Recording, agent: int) -> Finding | None:
    pairs = of_control.late_columns(recording.guidances[agent])
    found = [_by_shape(truth[None], guess[None], "two couplings", agent) for truth, guess in pairs]
    return max(found, key=lambda it: it.score, default=None)


def _by_duals(view: View, agent: int, outputs: Array) -> Finding | None:
    estimate = attacks.from_duals(view, agent)
    if estimate is None or not len(estimate):
        return None
    length = min(estimate.shape[1], outputs.shape[1])
    estimate, outputs = estimate[:, -length:], outputs[: len(estimate), -length:]
    heard = np.isfinite(estimate).all(axis=0)
    if heard.sum() < FEWEST_SAMPLES:
        return None
    return _by_shape(outputs[:, heard], estimate[:, heard], "undoing the duals", agent)
