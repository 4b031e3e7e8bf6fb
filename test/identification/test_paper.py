"""The paper's methods against a literal transcription of its Kronecker-form equations."""

import runpy

import numpy as np
import pytest
from scipy.linalg import block_diag
from support import EXAMPLES, error

from dmid_nodes.graph import Graph
from dmid_nodes.identification import identify
from dmid_nodes.identification.method import Options
from dmid_nodes.identification.solve import assemble, converse
from dmid_nodes.plants.logs.small_system import small_example

ALPHA, BETA_1, BETA_2, EPSILON = 1e-3, 0.9, 0.95, 1e-8
ROUNDS = 60


def vec(matrix):
    return matrix.ravel(order="F")


def transcription(system, with_adam):
    """Yields x(k) and z(k) of the Euler iteration or of Algorithm 1, from x = w = 0, on a ring."""
    n, samples = len(system.matrix), system.inputs[0].shape[1]
    u_hat = block_diag(*(np.kron(u.T, np.eye(n)) for u in system.inputs))
    owners = np.repeat(range(5), [len(y) for y in system.outputs])
    y_hat = np.concatenate(
        [vec(np.vstack(system.outputs) * (owners == i)[:, None]) for i in range(5)]
    )
    ring = np.roll(np.eye(5), 1, axis=0)
    d = np.kron(2 * np.eye(5) - ring - ring.T, np.eye(n * samples)) + u_hat @ u_hat.T
    x = s1 = s2 = np.zeros(u_hat.shape[1])
    z = u_hat @ x - y_hat
    for k in range(1, ROUNDS + 1):
        yield x, z
        g = u_hat.T @ z
        s1 = BETA_1 * s1 + (1 - BETA_1) * g
        s2 = BETA_2 * s2 + (1 - BETA_2) * g * g
        adam = s1 / (1 - BETA_1**k) / (np.sqrt(s2 / (1 - BETA_2**k)) + EPSILON)
        x = x - ALPHA * (adam if with_adam else g)
        z = z - ALPHA * d @ z


def rounds_of(system, method):
    """For each round, each agent's X_i and the data rows of its message."""
    data = list(zip(system.inputs, system.outputs, strict=True))
    options = Options(max_rounds=ROUNDS, step=ALPHA)
    team = assemble(data, Graph.shaped("ring", 5), method, options, mask=False)
    n, samples = len(system.matrix), system.inputs[0].shape[1]
    seen = [{} for _ in range(ROUNDS)]

    def listen(agent, turn):
        seen[turn.round][agent] = team[agent].model(), turn.payload[: n * samples].reshape(n, -1)

    converse(team, listen)
    return [[round_[agent] for agent in range(5)] for round_ in seen]


@pytest.mark.parametrize("method", ["gradient", "adam-as-printed"])
def test_matches_the_paper_round_by_round(method):
    system = small_example(3, samples=26)
    expected = transcription(system, with_adam=method != "gradient")
    for agents, (x, z) in zip(rounds_of(system, method), expected, strict=True):
        assert np.concatenate([vec(model) for model, _ in agents]) == pytest.approx(x, abs=1e-11)
        assert np.concatenate([vec(sent) for _, sent in agents]) == pytest.approx(z, abs=1e-11)


@pytest.mark.parametrize("method", ["gradient", "adam", "adam-as-printed"])
def test_the_short_file_for_readers_takes_the_same_steps(method):
    short, system = runpy.run_path(EXAMPLES / "paper" / "algorithm.py"), small_example(3)
    owners = np.repeat(range(5), [len(y) for y in system.outputs])[:, None]
    team = [
        short["Agent"](u, np.vstack(system.outputs) * (owners == i), ALPHA, method)
        for i, u in enumerate(system.inputs)
    ]
    for agents in rounds_of(system, method):
        for own, (x, z) in zip(team, agents, strict=True):
            assert (own.x, own.z) == (pytest.approx(x, abs=1e-11), pytest.approx(z, abs=1e-11))
        short["one_round_on_a_ring"](team)


@pytest.mark.parametrize(
    ("method", "holds"), [("gradient", True), ("adam", True), ("adam-as-printed", False)]
)
def test_the_invariant(method, holds):
    system = small_example(0)
    models, messages = zip(*rounds_of(system, method)[-1], strict=True)
    residual = np.hstack(models) @ np.vstack(system.inputs) - np.vstack(system.outputs)
    gap = error(sum(messages), residual)
    assert gap < 1e-12 if holds else gap > 0.1


def test_algorithm_1_as_printed_warns_and_ends_far_from_the_answer():
    system = small_example(0)
    with pytest.warns(UserWarning, match="not expected to converge"):
        fit = identify(
            system.inputs, system.outputs, method="adam-as-printed", step=ALPHA, max_rounds=8000
        )
    assert not fit.converged
    assert "out of rounds" in fit.message, "the data are not to blame"
    assert error(fit.matrix, system.matrix) > 1


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_gradient_derives_a_safe_step_for_any_units(scale):
    system = small_example(0)
    fit = identify([scale * u for u in system.inputs], system.outputs, method="gradient")
    assert fit.converged
    assert error(scale * fit.matrix, system.matrix) < 1e-5


def test_adam_claims_a_loose_tolerance_only_when_it_is_met():
    system = small_example(0)
    fit = identify(system.inputs, system.outputs, method="adam", mask=False, tolerance=0.05)
    assert fit.converged
    assert error(fit.matrix, system.matrix) < 0.05
