"""A masked sum up the graph's spanning tree, and an answer back down that listeners cannot read."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Generator, Sequence

import numpy as np

from dmid_nodes.graph import Graph
from dmid_nodes.identification.masks import KEY_BYTES, Stream
from dmid_nodes.identification.method import Array, Method, Turn

KEY_WORDS = KEY_BYTES // 8
Talk = Generator[Turn, Sequence[Array], Array]


def sum_over_tree(
    method: Method, words: Array, at_root: Callable[[Array], Array], answers: int
) -> Talk:
    """Takes two of the method's rounds. `at_root` turns the sum into that many floats."""
    agent, graph, masks = method.problem.agent, method.problem.graph, method.problem.masks
    method.sizes |= {method.round: words.size, method.round + 1: header_size(graph) + answers}
    for part in (yield Turn(method.round, None, graph.children(agent))):
        words += part
    if masks:
        masks.add_to(words)
    if agent != graph.centre:
        yield Turn(method.round, words, ())
    method.round += 1
    return (
        yield from spread(method, graph.centre, at_root(words) if agent == graph.centre else None)
    )


def header_size(graph: Graph) -> int:
    return KEY_WORDS * graph.largest_degree


def spread(method: Method, root: int, answer: Array | None) -> Talk:
    """One round, from `root` to all. The answer travels under a key that each link hands on."""
    agent, graph, masks = method.problem.agent, method.problem.graph, method.problem.masks
    parents, header = graph.tree_from(root), header_size(graph)

    def slot(parent: int, child: int) -> slice:
        first = KEY_WORDS * graph.neighbours[parent].index(child)
        return slice(first, first + KEY_WORDS)

    def pad(other: int) -> Array:
        if not masks:
            return np.zeros(KEY_WORDS, np.uint64)
        return masks.stream(other, f"answer {method.round}").words(KEY_WORDS)

    if answer is None:
        (message,) = yield Turn(method.round, None, (parents[agent],))
        key, body = message[slot(parents[agent], agent)] ^ pad(parents[agent]), message[header:]
        answer = _veiled(body, key, -1).view(np.float64) if masks else body.view(np.float64)
    else:
        key = np.frombuffer(
            secrets.token_bytes(KEY_BYTES) if masks else bytes(KEY_BYTES), np.uint64
        )
        body = _veiled(answer.view(np.uint64), key) if masks else answer.view(np.uint64)
    children = [j for j in graph.neighbours[agent] if parents[j] == agent]
    keys = np.zeros(header, np.uint64)
    for child in children:
        keys[slot(agent, child)] = key ^ pad(child)
    yield Turn(method.round, np.concatenate([keys, body]) if children else None, ())
    method.round += 1
    return answer


def _veiled(words: Array, key: Array, sign: int = 1) -> Array:
    """A sign of -1 gives the words back."""
    veiled = words.copy()
    Stream(key.tobytes()).add_to(veiled, sign=sign)
    return veiled
