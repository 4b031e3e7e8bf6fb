"""A masked sum up the graph's spanning tree, and the root's answer back down."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence

from dmid_nodes.identification.method import Array, Method, Turn


def sum_over_tree(
    method: Method, words: Array, at_root: Callable[[Array], Array]
) -> Generator[Turn, Sequence[Array], Array]:
    """Takes two of the method's rounds: `words` go up modulo 2^64, and floats come down."""
    agent, graph, masks = method.problem.agent, method.problem.graph, method.problem.masks
    children = graph.children(agent)
    for part in (yield Turn(method.round, None, children)):
        words += part
    if masks:
        words += masks.modular(words.size)
    if agent == graph.centre:
        answer = at_root(words)
        method.round += 1
    else:
        yield Turn(method.round, words, ())
        del words
        method.round += 1
        (answer,) = yield Turn(method.round, None, (graph.spanning_tree[agent],))
    yield Turn(method.round, answer if children else None, ())
    method.round += 1
    return answer
