"""Runs a whole team in this process, with a perfect network."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from numpy.typing import ArrayLike

from dmid_nodes.errors import InputError, shortlist
from dmid_nodes.graph import Graph
from dmid_nodes.identification.catalogue import (
    AS_PRINTED_WARNING,
    METHODS,
    explain,
    resolve_mask,
)
from dmid_nodes.identification.central_check import Joined
from dmid_nodes.identification.features import Features
from dmid_nodes.identification.masks import PairwiseMasks, new_card
from dmid_nodes.identification.method import Array, Method, Options, Problem, Status, Turn, Verdict
from dmid_nodes.identification.outliers import OUTLIERS, outlying
from dmid_nodes.identification.quality import Cause, Quality
from dmid_nodes.identification.review import Review
from dmid_nodes.identification.share import Share, require_reasonable

Listener = Callable[[int, Turn], None]


@dataclass(frozen=True)
class Identification:
    """What `identify` found, for a team with m inputs and n outputs in all."""

    blocks: list[Array]
    """X_i for each agent, of shape (n, m_i), in units of output per unit of input."""
    converged: bool
    """Whether the solver reached the least-squares answer."""
    message: str
    """How the fit ended and, unless it converged, what to change."""
    rounds: int
    """How many rounds of messages that took."""
    quality: str | None = None
    """`good` or `poor`. It is None unless the fit converged, as are the statistics below."""
    warnings: tuple[str, ...] = ()
    """Why the model is poor, and the remedy."""
    uncertainty: float | None = None
    """The model's relative standard error; a lower bound unless the method is `masked`."""
    r_squared: Array | None = None
    """R squared of each output, of shape (n,)."""
    held_out: Array | None = None
    """R squared under cross-validation, of shape (n,). Only `masked` gives it."""
    standard_errors: Array | None = None
    """Those of `matrix`, of shape (n, m). Only `masked` gives them."""
    offset: Array | None = None
    """c in y = A u + c, of shape (n,). It is zero unless the features are `centred`."""

    @property
    def matrix(self) -> Array:
        """A = [X_1, ..., X_N], of shape (n, m)."""
        return np.hstack(self.blocks)


def identify(
    inputs: Sequence[ArrayLike],
    outputs: Sequence[ArrayLike],
    graph: str | Iterable[Sequence[int]] = "ring",
    *,
    method: str = "accelerated",
    features: Features | Sequence[Features] | None = None,
    tolerance: float = Options.tolerance,
    max_rounds: int = Options.max_rounds,
    mask: bool | None = None,
    step: float | None = None,
    ridge: float = 0.0,
    outliers: str = "warn",
) -> Identification:
    """Solves min |Y - sum_i X_i U_i| with a team of agents, all in this process.

    Each agent sees only its own data and its neighbours' messages. The problem is equation (3) of
    C.-Y. Chang, "A Privacy Preserving Distributed Model Identification Algorithm for Power
    Distribution Systems".

    Args:
        inputs: For each agent, an array of shape (m_i, T) for T samples, or [] for none.
        outputs: For each agent, an array of shape (n_i, T), or [] for none.
        graph: `ring`, `line`, `star`, `complete`, or pairs of agents counted from 0.
        method: `accelerated`, `masked`, `gradient`, `adam` or `adam-as-printed`.
        features: The maps phi_u and phi_y: one for all agents, or one for each.
        tolerance: The relative error at which the agents stop.
        max_rounds: The round at which they give up.
        mask: False starts as the paper does, with no random masks. Runs then repeat bit for bit.
        step: The paper's alpha, for its three methods. By default a safe one is derived.
        ridge: Adds this times the sum of the squared coefficients, as scikit-learn's alpha does.
        outliers: `warn` of gross outliers that sway the fit, or `drop` their samples.

    Raises:
        InputError: The arguments do not fit together. A fit that fails does not raise:
            read `converged` and `message`, then `quality` and `warnings`.

    Examples:
        >>> import numpy as np
        >>> from dmid_nodes.identification import identify
        >>> u = np.random.default_rng(0).standard_normal((3, 100))
        >>> y = np.array([[1, 2, 0], [0, 1, 3], [4, 0, 1]]) @ u
        >>> fit = identify(np.split(u, 3), np.split(y, 3), method="masked")
        >>> fit.blocks[2].round(6).T + 0  # How the third agent's input moves all outputs.
        array([[0., 3., 1.]])
    """
    mask = resolve_mask(method, None if mask is None else bool(mask), step)
    if not (tolerance > 0 and max_rounds > 0 and (step is None or step > 0)):
        raise InputError("tolerance, max_rounds and step must be above 0.")
    if method == "adam-as-printed":
        warnings.warn(AS_PRINTED_WARNING, stacklevel=2)
    if not 0 <= ridge < inf or outliers not in OUTLIERS:
        raise InputError(f"ridge must be 0 or more, and outliers one of {shortlist(OUTLIERS)}.")
    shares = _prepare(inputs, outputs, features or Features(), ridge, drop=outliers == "drop")
    names = [f"agent {agent}" for agent in range(len(shares))]
    counts = [len(share.inputs) for share in shares]
    team = assemble(
        [share.penalised(ridge, agent, counts) for agent, share in enumerate(shares)],
        _graph(graph, names),
        method,
        Options(tolerance, max_rounds, step),
        mask=mask,
        penalties=sum(counts) if ridge else 0,
        features=shares[0].features,
    )
    reviews = [Review(*pair) for pair in zip(team, shares, strict=True)]
    verdict, rounds = converse(reviews)
    signals = [f"{it}/u{k}" for it, count in zip(names, counts, strict=True) for k in range(count)]
    message = explain(verdict, method, names, signals)
    blocks = [member.model() for member in team]
    fit = Identification(blocks, verdict.status == Status.CONVERGED, message, rounds)
    qualities = [review.quality for review in reviews if review.quality]
    signals += [f"{names[j]}/y{k}" for j, it in enumerate(shares) for k in range(len(it.outputs))]
    if not qualities:
        return fit
    parts = [(share.inputs, share.outputs) for share in shares]
    table = Joined(parts, shares[0].ticks, shares[0].features, ridge)
    return _judged(_with_statistics(fit, qualities, shares), qualities[0], table, signals, outliers)


def _judged(
    fit: Identification, quality: Quality, table: Joined, signals: list[str], outliers: str
) -> Identification:
    """The caller holds all data, so the verdict gets the central check, as in a report."""
    grade, texts = table.verdict(quality.findings, quality.unchecked, signals, outliers)
    held_out = table.held_out if Cause.HELD_OUT in quality.unchecked else fit.held_out
    return replace(fit, quality=grade, warnings=tuple(texts), held_out=held_out)


def _with_statistics(
    fit: Identification, qualities: list[Quality], shares: list[Share]
) -> Identification:
    def joined(parts: list[Array | None]) -> Array | None:
        known = [part for part in parts if part is not None]
        return np.hstack(known) if known else None

    means = (np.split(share.means, [len(share.inputs)]) for share in shares)
    input_means, output_means = map(np.concatenate, zip(*means, strict=True))
    return replace(
        fit,
        uncertainty=qualities[0].uncertainty,
        r_squared=joined([it.r_squared for it in qualities]),
        held_out=joined([it.held_out for it in qualities]),
        standard_errors=joined([it.standard_errors for it in qualities]),
        offset=output_means - fit.matrix @ input_means,
    )


def assemble(
    data: Sequence[tuple[Array, Array]],
    graph: Graph,
    method: str,
    options: Options,
    *,
    mask: bool,
    penalties: int = 0,
    features: Features | None = None,
) -> list[Method]:
    """One instance of `method` for each (U_i, Y_i)."""
    keys = [X25519PrivateKey.generate() for _ in data] if mask else []
    cards = [new_card(key) for key in keys]
    counts = tuple(len(u) for u, _ in data), tuple(len(y) for _, y in data)
    features, team = features or Features(), []
    for agent, (u, y) in enumerate(data):
        masks = PairwiseMasks(agent, keys[agent], cards) if mask else None
        problem = Problem(
            agent, graph, *counts, u, y, masks, penalties, features.kind, features.lags
        )
        team.append(METHODS[method](problem, options))
    return team


def converse(
    team: Sequence[Method | Review], listener: Listener | None = None
) -> tuple[Verdict, int]:
    """Carries the team's messages until all have a verdict. Returns it and the rounds taken."""
    conversations = [member.run() for member in team]
    sent: list[dict[int, Turn]] = [{} for _ in team]
    waiting: deque[tuple[int, Turn | None]] = deque((agent, None) for agent in range(len(team)))
    rounds = 0

    def collect(round_: int, sender: int) -> Array:
        turn = sent[sender][round_]
        if turn.reader is not None:
            del sent[sender][round_]
        assert turn.payload is not None
        return turn.payload

    while waiting:
        agent, turn = waiting.popleft()
        if turn and not all(turn.round in sent[j] for j in turn.senders):
            waiting.append((agent, turn))
            continue
        try:
            if turn is None:
                turn = next(conversations[agent])
            else:
                turn = conversations[agent].send([collect(turn.round, j) for j in turn.senders])
        except StopIteration as stop:
            verdict = stop.value
            continue
        if turn.payload is not None:
            sent[agent][turn.round] = turn
            for old in [it for it in sent[agent] if it < turn.round - 1]:
                del sent[agent][old]
            rounds = max(rounds, turn.round + 1)
            if listener:
                turn.payload.flags.writeable = False
                listener(agent, turn)
        waiting.append((agent, turn))
    return verdict, rounds


def _graph(graph: str | Iterable[Sequence[int]], names: Sequence[str]) -> Graph:
    if isinstance(graph, str):
        return Graph.shaped(graph, len(names))
    edges = list(graph)
    for edge in edges:
        if len(edge) != 2 or not set(edge) <= set(range(len(names))):
            raise InputError(f"The edge {edge} is not a pair of agents 0 to {len(names) - 1}.")
    built = Graph.of(len(names), edges)
    built.require_connected(names)
    return built


def _prepare(
    inputs: Sequence[ArrayLike],
    outputs: Sequence[ArrayLike],
    features: Features | Sequence[Features],
    ridge: float,
    *,
    drop: bool,
) -> list[Share]:
    if isinstance(features, str):
        raise InputError(f'features must be Features("{features}"), and not a text.')
    maps = [features] * len(inputs) if isinstance(features, Features) else features
    if not len(inputs) == len(outputs) == len(maps) or len(inputs) < 2:
        raise InputError("inputs, outputs and features need an entry for each of 2 or more agents.")
    signals = [np.atleast_2d(np.asarray(each, float)) for each in (*inputs, *outputs)]
    samples = max(each.shape[1] for each in signals if each.size or each is signals[0])
    for position, each in enumerate(signals):
        kind, agent = divmod(position, len(inputs))
        what = f"The {('inputs', 'outputs')[kind]} of agent {agent}"
        if not each.size:
            signals[position] = np.zeros((0, samples))
        elif each.shape[1:] != (samples,):
            raise InputError(f"{what} have shape {each.shape}; expected (signals, {samples}).")
        elif not np.isfinite(each).all():
            raise InputError(f"{what} hold NaN or infinity.")

    if len({(each.kind, each.lags) for each in maps}) > 1:
        raise InputError("All agents' features need the same kind and lags.")
    ticks = np.flatnonzero(~outlying(np.vstack(signals))) if drop else np.arange(samples)
    kept = [each[:, ticks] for each in signals] if drop else signals
    shares = [Share.of(it, kept[i], kept[len(inputs) + i], ticks) for i, it in enumerate(maps)]
    total, columns = sum(len(it.inputs) for it in shares), len(shares[0].ticks)
    if not total or not any(len(it.outputs) for it in shares):
        raise InputError("The team needs at least one input and one output.")
    if columns < maps[0].needed(total, ridge):
        raise InputError(
            f"Too few samples: {columns} for {total} inputs. Arrays have a row for each signal."
        )
    require_reasonable(total, columns, maps[0].lags)
    return shares
