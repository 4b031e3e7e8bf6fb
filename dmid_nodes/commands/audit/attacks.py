"""Reconstructions of another agent's data. Each sees one observer's View, and never the truth."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.fft import idct
from scipy.linalg import orth
from scipy.optimize import linprog
from scipy.signal import lfilter
from sklearn.decomposition import FastICA

from dmid_nodes.commands.audit.known_plaintext import uncovered
from dmid_nodes.commands.audit.recording import View, seen_residual
from dmid_nodes.control.studies import LEAD
from dmid_nodes.devices.meter import ACTIVE
from dmid_nodes.identification.accelerated import chebyshev
from dmid_nodes.identification.iterative import PROBE_ROWS, IterativeMethod, Sums, mask_size
from dmid_nodes.identification.masked import SIZE_BINS, SPARE_ROWS, Masked
from dmid_nodes.identification.masks import Stream, partners
from dmid_nodes.identification.method import Array
from dmid_nodes.identification.paper import link_step
from dmid_nodes.identification.roles import Roles
from dmid_nodes.identification.tree import header_size

INPUTS, OUTPUTS, MODEL, RESIDUAL = "inputs", "outputs", "model", "residual"
KNOWN_PLAINTEXT = "its own signals as known plaintext"
CORNER_STEPS = 4
MOST_SAMPLES_FOR_CORNERS, MOST_SAMPLES_FOR_GAPS = 300, 600
SPAN_ROUNDS = 6
LARGEST_PLAIN = 1e100


class Guess(NamedTuple):
    secret: str
    how: str
    rows: Array
    """Signals over the window: a basis for the inputs, the outputs, or X_i U_i for the model."""


def guesses(view: View, agent: int) -> Iterator[Guess]:
    """Everything that this observer can try on that agent's identification messages."""
    if view.settings.method == "masked":
        return _on_masked(view, agent)
    return _on_iterative(view, agent)


def residual_by_projection(view: View) -> Array | None:
    """The sum of all first messages, less its part in the inputs' span."""
    agents = range(len(view.team.members))
    if view.settings.method == "masked" or len(view.rounds) < len(agents):
        return None
    moves = [(_own_moves(view, j), view.input_counts[j]) for j in agents]
    spans = [
        _strongest(it[:SPAN_ROUNDS].reshape(-1, view.samples), count)
        for it, count in moves
        if it is not None
    ]
    joint = orth(np.vstack(spans).T).T
    total = np.sum([_first_message(view, agent) for agent in agents], axis=0)
    return total - total @ joint.T @ joint


def input_size(view: View, agent: int) -> float | None:
    """From the stopping table, where one norm of the probes may stand in two kinds of units."""
    width = len(Sums._fields)
    rows = {tuple(table[agent * width : agent * width + 2]) for table in view.tables}
    ratios = [whitened / in_units for whitened, in_units in rows if whitened and in_units]
    return float(np.sqrt(np.exp(np.mean(np.log(ratios))) / view.samples)) if ratios else None


def condition_number(view: View) -> float | None:
    """Of V, from the factor for standard errors in the solver's answer, read as if in clear."""
    outputs = [len(member.outputs) for member in view.team.members]
    solver = Roles.of(view.team.graph, view.input_counts, outputs).solver
    if view.settings.method != "masked" or not view.rounds.get(solver):
        return None
    inputs = sum(view.input_counts)
    mixed, answer = inputs + SPARE_ROWS, view.rounds[solver][len(view.team.members) > 2]
    first = header_size(view.team.graph) + mixed * len(view.team.output_labels)
    root = answer[first : first + mixed * inputs].view(float)
    # Noise that was cut down to size would pass for the secret mixers, which are noise too.
    is_clear = np.all(np.abs(root) < LARGEST_PLAIN)
    return float(np.linalg.cond(root.reshape(mixed, inputs))) if is_clear else LARGEST_PLAIN


def size_range(view: View) -> float | None:
    """The largest input's size over the smallest, from the notes that go to the solver."""
    top = view.team.graph.centre
    if view.settings.method != "masked" or not view.rounds.get(top):
        return None
    return float(4.0 ** np.ptp(np.flatnonzero(view.rounds[top][0][-SIZE_BINS:])))


def from_a_series(view: View) -> Array | None:
    """What a window gains from one fit to the next shows in its residual's products.

    Returns the size of each output's residual at the last sample of each later fit.
    """
    if len(view.later_fits) < 2:
        return None
    values, vectors = np.linalg.eigh(np.diff(view.later_fits, axis=0))
    return np.abs(vectors[:, :, -1] * np.sqrt(values[:, -1:].clip(0))).T


def _on_iterative(view: View, agent: int) -> Iterator[Guess]:
    if agent not in view.rounds:
        return
    outputs, own_rows = len(view.team.output_labels), view.team.rows[agent]
    first = _first_message(view, agent)
    yield Guess(OUTPUTS, "first message", first[own_rows])
    if len(view.rounds) == len(view.team.members):
        total = np.sum([_first_message(view, other) for other in view.rounds], axis=0)
        yield Guess(OUTPUTS, "sum of first messages", total[own_rows])

    if isinstance(view.own, IterativeMethod) and view.own.z.size:
        yield Guess(RESIDUAL, "the agent's own z", view.own.z.reshape(outputs, -1)[own_rows])

    count = view.input_counts[agent]
    if not count:
        return
    moves = _own_moves(view, agent)
    if moves is not None:
        span, how = (
            _strongest(moves[:SPAN_ROUNDS].reshape(-1, view.samples), count),
            "solving the update",
        )
        yield Guess(MODEL, "summing the updates", moves.sum(axis=0)[:outputs])
    elif view.settings.method == "accelerated":
        if view.samples > min(MOST_SAMPLES_FOR_GAPS, len(view.rounds[agent]) * outputs):
            return
        # Every message is orthogonal to its sender's inputs.
        sent = _z(view, agent).reshape(-1, view.samples)
        span, how = _weakest(sent, count), "what z never holds"
    elif len(first[own_rows]):
        # From the paper's start, the neighbours that it cannot hear are zero in these rows.
        graph = view.team.graph
        kept = 1 - link_step(graph, view.settings.step) * len(graph.neighbours[agent])
        start, second = _z(view, agent)[:2, own_rows]
        span, how = _strongest(second - kept * start, count), "solving the first update"
    else:
        return
    yield Guess(INPUTS, how, span)
    yield Guess(OUTPUTS, "first message less the inputs", (first - first @ span.T @ span)[own_rows])
    yield from _from_own_outputs(view, span, "own outputs on the inputs")


def _on_masked(view: View, agent: int) -> Iterator[Guess]:
    outputs, count = len(view.team.output_labels), view.input_counts[agent]
    mixed = sum(view.input_counts) + SPARE_ROWS
    width, sums = mixed + outputs, {}

    def as_signals(words: Array) -> Array:
        table = np.resize(words, (view.samples, width)).view(np.int64)
        return _in_time(table.T * 2.0**-63, view)

    if words := view.rounds.get(agent):
        term = words[0].copy()
        for child in view.team.graph.children(agent):
            if view.rounds.get(child) and view.rounds[child][0].size == term.size:
                term -= view.rounds[child][0]
        if shared := _shared_stream(view, agent):
            shared[1].add_to(term, sign=-1 if shared[0] else 1)
        sums["its own term of the sum"] = as_signals(term)
    if isinstance(view.own, Masked) and view.own.held_share is not None:
        sums["the mixer's share"] = as_signals(view.own.held_share)
    if isinstance(view.own, Masked) and view.own.team_sum is not None:
        total = _in_time(view.own.team_sum, view)
        sums["the team's sum"] = total - view.own.secrets @ view.own.basis
        yield Guess(
            RESIDUAL,
            "the team's sum",
            seen_residual(total, sum(view.input_counts))[view.team.rows[agent]],
        )
    for how, total in sums.items():
        mixture, residual = np.split(total, [mixed])
        yield Guess(OUTPUTS, how, residual[view.team.rows[agent]])
        yield Guess(RESIDUAL, how, residual[view.team.rows[agent]])
        if count:
            span = _strongest(mixture, count)
            yield Guess(INPUTS, how, span)
            yield Guess(MODEL, how, residual @ span.T @ span)
            yield from _from_own_outputs(view, span, f"own outputs on {how}")


def from_known_plaintext(view: View) -> dict[int, list[Guess]]:
    """For each agent, what the solver gets by finding its own signals in the sum."""
    assert isinstance(view.own, Masked)
    span, residual = (_in_time(rows, view) for rows in uncovered(view.own))
    found = {}
    for agent, (rows, count) in enumerate(zip(view.team.rows, view.input_counts, strict=True)):
        tried = {OUTPUTS: residual[rows], RESIDUAL: residual[rows], INPUTS: _strongest(span, count)}
        found[agent] = [Guess(secret, KNOWN_PLAINTEXT, it) for secret, it in tried.items()]
    return found


def _from_own_outputs(view: View, span: Array, how: str) -> Iterator[Guess]:
    """How an agent moves the observer's output is a fair guess at how it moves all."""
    if view.own is not None and len(view.own.outputs):
        effect = view.own.outputs[0] @ span.T @ span
        yield Guess(MODEL, how, np.tile(effect, (len(view.team.output_labels), 1)))


def joint_span(view: View) -> Array | None:
    """The row space of all inputs together, from the sum that the solver of `masked` sees."""
    if not isinstance(view.own, Masked) or view.own.team_sum is None:
        return None
    count = sum(view.input_counts)
    return _strongest(_in_time(view.own.team_sum[: count + SPARE_ROWS], view), count)


def independent_sources(span: Array, view: View) -> Array:
    """Probing is independent from step to step, so differences are summed up again first."""
    differenced = view.settings.features == "differences"
    signals = np.cumsum(span, axis=1) if differenced else span
    # FastICA's own whitening can lose whole signals where they are white already, as a span is.
    white = (
        np.linalg.qr((signals - signals.mean(axis=1, keepdims=True)).T)[0] * len(signals.T) ** 0.5
    )
    with warnings.catch_warnings(action="ignore"):
        sources = FastICA(whiten=False, random_state=0, max_iter=500).fit_transform(white).T
    if view.samples <= MOST_SAMPLES_FOR_CORNERS and len(span) > 2:
        sources = np.vstack([sources, [_nearest_corner(signals, source) for source in sources]])
    return np.diff(sources, axis=1, prepend=sources[:, :1]) if differenced else sources


def _nearest_corner(signals: Array, start: Array) -> Array:
    """Probing has two levels, so it is a corner of the unit cube that lies in the span."""
    basis = np.vstack([signals, np.ones(signals.shape[1])]).T
    point = start
    for _ in range(CORNER_STEPS):
        solution = linprog(
            -(point - point.mean()) @ basis,
            np.vstack([basis, -basis]),
            np.ones(2 * len(basis)),
            bounds=(None, None),
        )
        point = basis @ solution.x if solution.success else point
    return point


def from_duals(view: View, agent: int) -> Array | None:
    """The agent's outputs under control, up to scale and offset. NaN where the duals are silent."""
    if view.duals is None:
        return None
    duals = view.duals[:, view.team.rows[agent]].T
    if not set(view.team.output_units[view.team.rows[agent]]) & {"pu", ACTIVE}:
        return duals
    duals = duals[:1]
    # A limit's dual is (integral + LEAD) of the excess; this filter undoes that.
    excess = lfilter([1, -1], [1 + LEAD, -LEAD], duals, axis=1)
    # The filter forgets a stretch at zero only slowly.
    recently_silent = lfilter(np.ones(20), 1, duals == 0, axis=1) > 0.5
    return np.where(recently_silent, np.nan, excess)


def _z(view: View, agent: int) -> Array:
    """Rounds by rows by samples."""
    rows = len(view.team.output_labels) + PROBE_ROWS
    sent = [it[: rows * view.samples] for it in view.rounds[agent]]
    return np.reshape(sent, (len(sent), rows, view.samples))


def _first_message(view: View, agent: int) -> Array:
    """With any mask that the observer shares with its sender taken off."""
    outputs = len(view.team.output_labels)
    first = _z(view, agent)[0, :outputs]
    if view.settings.method == "accelerated":
        first = first * len(view.team.graph.neighbours[agent])
    if shared := _shared_stream(view, agent):
        adds, stream = shared
        size = view.team.graph.size
        share = mask_size(size) * np.sqrt(view.samples / len(partners(agent, size)))
        first = first - (share if adds else -share) * stream.normal((outputs, view.samples))
    return first


def _shared_stream(view: View, agent: int) -> tuple[bool, Stream] | None:
    """Whether that agent adds the mask that it shares with the observer, and that mask."""
    problem = view.own.problem if view.own else None
    if problem and problem.masks and agent in partners(problem.agent, problem.graph.size):
        return agent < problem.agent, problem.masks.replay(agent)
    return None


def _own_moves(view: View, agent: int) -> Array | None:
    """Each round's dX_i U_i: the change in z that the public flows do not explain."""
    graph = view.team.graph
    neighbours = graph.neighbours[agent]
    if not all(j in view.rounds for j in neighbours):
        return None
    z = _z(view, agent)
    flows = np.sum([z - _z(view, j) for j in neighbours], axis=0)
    change = np.diff(z, axis=0)
    if view.settings.method != "accelerated":
        return change + link_step(graph, view.settings.step) * flows[:-1]
    length = max(graph.diameter, 2)
    momenta, steps, _ = chebyshev(length, graph.largest_eigenvalue)
    moves = []
    for k in range(len(change)):
        # Between sweeps the agent recombines its vectors, and the rule does not hold.
        if (place := k % length) < length - 1:
            flow = steps[place] / len(neighbours) * flows[k]
            moves.append(change[k] - momenta[place] * change[k - 1] + flow)
    return np.array(moves)


def _in_time(rows: Array, view: View) -> Array:
    """Undoes the public change to bands of frequency."""
    timed = rows.copy()
    for fold in view.layout.folds:
        timed[:, fold] = idct(rows[:, fold], norm="ortho")
    return timed


def _strongest(rows: Array, count: int) -> Array:
    return np.linalg.svd(rows.T, full_matrices=False)[0].T[:count]


def _weakest(rows: Array, count: int) -> Array:
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    unit = rows / np.where(norms > 0, norms, 1)
    return _strongest(unit, len(unit))[-count:]
