"""Scores reconstructions against the truth: 1 is all of it, and 0 is nothing."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from dmid_nodes.commands.audit import attacks
from dmid_nodes.commands.audit.attacks import INPUTS, MODEL, OUTPUTS
from dmid_nodes.commands.audit.recording import Recording, View
from dmid_nodes.identification.method import Array, Method

DUALS = "outputs under control"
SPAN, SOURCES = "unlabelled span", "unlabelled waveforms"
EAVESDROPPER, CURIOUS = "every link", "one agent"
# Chance alone spreads the best of many short-window scores by about this much.
CLEARLY = 0.3
FEWEST_SAMPLES = 20
DECOYS = 8


@dataclass(frozen=True)
class Finding:
    score: float
    unrelated: float
    """What the same reconstructions score against data that they cannot know."""
    how: str
    truth: Array
    estimate: Array
    """The first signal of each, for the report."""

    @property
    def leaks(self) -> bool:
        return self.score > self.unrelated + CLEARLY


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


def examine(recording: Recording, controlled_outputs: Array | None) -> Findings:
    """For each agent, the best that each kind of observer achieves by any means."""
    found: Findings = defaultdict(dict)
    eavesdropper = recording.eavesdropper()
    joint = orth(np.vstack([method.basis for method in recording.methods.values()]).T).T
    curious = {agent: recording.curious(agent) for agent in recording.methods}
    for agent, method in sorted(recording.methods.items()):
        others = [view for observer, view in curious.items() if observer != agent]
        for observer, views in ((EAVESDROPPER, [eavesdropper]), (CURIOUS, others)):
            for secret, finding in _best(views, agent, method, joint).items():
                found[observer, secret][agent] = finding
        if controlled_outputs is not None:
            outputs = controlled_outputs[:, eavesdropper.team.rows[agent]].T
            if finding_ := _by_duals(eavesdropper, agent, outputs):
                found[EAVESDROPPER, DUALS][agent] = finding_

    root = recording.root()
    if root is not None and (span := attacks.joint_span(curious[root])) is not None:
        sources = attacks.independent_sources(span, curious[root])
        for agent, method in sorted(recording.methods.items()):
            if agent != root and len(basis := method.basis):
                chance = overlap(shuffled(basis, agent), span)
                shown = basis[0], basis[0] @ span.T @ span
                found[CURIOUS, SPAN][agent] = Finding(
                    overlap(basis, span), chance, "the sum", *shown
                )
                found[CURIOUS, SOURCES][agent] = _by_separation(method, sources, agent)
    return dict(found)


def _best(views: list[View], agent: int, method: Method, joint: Array) -> dict[str, Finding]:
    inputs, outputs = method.problem.inputs, method.problem.outputs
    truths = {INPUTS: method.basis, OUTPUTS: outputs, MODEL: method.model() @ inputs}
    guesses = [(guess, view) for view in views for guess in attacks.guesses(view, agent)]
    best = {}
    for secret, truth in truths.items():
        own = [(guess, view) for guess, view in guesses if guess.secret == secret]
        if not own or not len(truth) or not len(inputs if secret != OUTPUTS else outputs):
            continue
        score = overlap if secret == INPUTS else explained
        guess, view = max(own, key=lambda pair: score(truth, pair[0].rows))
        decoys = [turned(truth, joint, seed) for seed in range(DECOYS)]
        chance = float(np.mean([max(score(it, other.rows) for other, _ in own) for it in decoys]))
        shown = truth[0], guess.rows[0]
        if secret == INPUTS:
            shown = inputs[0], _closest(inputs[0], attacks.independent_sources(guess.rows, view))
        best[secret] = Finding(score(truth, guess.rows), chance, guess.how, *shown)
    return best


def _closest(signal: Array, candidates: Array) -> Array:
    return np.array(max(candidates, key=lambda row: explained(signal[None], row[None])))


def _by_separation(method: Method, sources: Array, seed: int) -> Finding:
    def matched(signals: Array) -> float:
        return explained(signals, np.array([_closest(signal, sources) for signal in signals]))

    inputs = method.problem.inputs
    shown = inputs[0], _closest(inputs[0], sources)
    return Finding(matched(inputs), matched(shuffled(inputs, seed)), "source separation", *shown)


def _by_duals(view: View, agent: int, outputs: Array) -> Finding | None:
    estimate = attacks.from_duals(view, agent)
    if estimate is None or not len(estimate):
        return None
    length = min(estimate.shape[1], outputs.shape[1])
    estimate, outputs = estimate[:, -length:], outputs[:, -length:]
    heard = np.isfinite(estimate).all(axis=0)
    if heard.sum() < FEWEST_SAMPLES:
        return None
    truth, estimate = (
        it - it.mean(axis=1, keepdims=True) for it in (outputs[:, heard], estimate[:, heard])
    )
    chance = explained(shuffled(truth, agent), estimate)
    return Finding(explained(truth, estimate), chance, "undoing the duals", truth[0], estimate[0])
