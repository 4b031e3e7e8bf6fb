import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from hypothesis import given
from hypothesis import strategies as st
from support import central, error, random_team

from dmid_nodes.graph import Graph
from dmid_nodes.identification import identify
from dmid_nodes.identification.fixed_point import from_fixed, to_fixed
from dmid_nodes.identification.masks import PairwiseMasks, Stream, new_card, secret_normal
from dmid_nodes.identification.method import Options
from dmid_nodes.identification.mixing import GAIN_BITS, mix
from dmid_nodes.identification.solve import assemble, converse
from dmid_nodes.plants.logs.small_system import small_example


def test_exact_on_the_small_example():
    for seed in range(20):
        system = small_example(seed, noise=0.5)
        fit = identify(system.inputs, system.outputs, method="masked")
        assert error(fit.matrix, central(system.inputs, system.outputs)) < 1e-8


def test_exact_at_180_agents():
    inputs, outputs = random_team(0, [2] * 180, [1] * 180, 500)
    assert error(identify(inputs, outputs, method="masked").matrix, central(inputs, outputs)) < 1e-8


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_condition_number_of_a_million(noise):
    inputs, _ = random_team(0, [2] * 18, [1] * 18, 140)
    for u in inputs[1:]:
        u[0] = inputs[0][0] + 1.2e-5 * u[0]
    stacked = np.vstack(inputs)
    assert np.linalg.cond(stacked / np.linalg.norm(stacked, axis=1, keepdims=True)) > 1e6
    generator = np.random.default_rng(1)
    outputs = np.split(generator.normal(generator.normal(size=(18, 36)) @ stacked, noise), 18)
    fit = identify(inputs, outputs, method="masked")
    assert fit.converged
    assert error(fit.matrix, central(inputs, outputs)) < 1e-6


@pytest.mark.parametrize(("u_unit", "y_unit"), [(1e-100, 1e40), (1e100, 1e-40), (1e140, 1e200)])
def test_no_units_overflow_the_fixed_point(u_unit, y_unit):
    inputs, outputs = random_team(0, [2] * 4, [1] * 4, 30)
    inputs[0][0, 0] = outputs[1][0, 3] = 1e4
    fit = identify([u * u_unit for u in inputs], [y * y_unit for y in outputs], method="masked")
    assert error(fit.matrix * (u_unit / y_unit), central(inputs, outputs)) < 1e-8


@given(st.floats(-1e6, 1e6), st.floats(-100, 100))
def test_terms_may_wrap_while_their_sum_is_in_range(large, total):
    words = to_fixed(np.array([large]), 100) + to_fixed(np.array([total - large]), 100)
    assert from_fixed(words << np.uint64(GAIN_BITS), 100)[0] == pytest.approx(total, abs=1e-9)


@pytest.mark.parametrize("size", [2, 3, 5, 12])
def test_masks_cancel_and_are_never_used_twice(size):
    keys = [X25519PrivateKey.generate() for _ in range(size)]
    drawn = []
    for _fit in range(2):
        cards = [new_card(key) for key in keys]
        team = [PairwiseMasks(agent, key, cards) for agent, key in enumerate(keys)]
        for _sum in range(2):
            drawn.append(np.zeros((size, 50), np.uint64))
            for masks, words in zip(team, drawn[-1], strict=True):
                masks.add_to(words)
            assert not drawn[-1].sum(axis=0).any()
        assert sum(masks.normal(4, 5) for masks in team) == pytest.approx(0, abs=1e-12)
    assert len(np.unique(drawn)) == np.size(drawn)


def test_secrets_are_standard_normal_and_ignore_numpys_seed():
    draws = []
    for _ in range(2):
        np.random.seed(0)
        draws.append(secret_normal(100_000))
    assert [np.mean(draws[0] ** power) for power in (1, 2, 4)] == pytest.approx([0, 1, 3], abs=0.2)
    assert abs(np.corrcoef(draws)[0, 1]) < 0.03


def test_all_that_travels_is_uniform():
    data = list(zip(*random_team(0, [2] * 6, [1] * 6, 200), strict=True))
    sent = []
    team = assemble(data, Graph.shaped("line", 6), "masked", Options(), mask=True)
    converse(team, lambda _, turn: sent.append(turn))
    assert [turn.round for turn in sent if 0 < turn.round < 3] == [1] * 5 + [2]
    assert len(sent) <= 3 * 5 + 1
    (cells,) = {turn.payload[8:].tobytes() for turn in sent if turn.round == 0}
    assert not any(it in range(1, 9) for it in np.frombuffer(cells))
    for round_, payload, *_ in (turn for turn in sent if turn.round):
        bytes_ = payload[8 if round_ == 3 else 0 :].view(np.uint8)
        assert np.bincount(bytes_ >> 5) / len(bytes_) == pytest.approx(1 / 8, abs=0.03)


@pytest.mark.parametrize("rows", [1, 3, 4, 15, 16, 63, 64, 300, 1001])
def test_the_turn_of_time_is_exactly_orthogonal_and_the_same_for_both_shares(rows):
    whole = np.eye(rows, dtype=np.uint64)
    shares = [Stream(b"m" * 32).words(rows * rows).reshape(rows, rows).copy()]
    shares.append(whole - shares[0])
    for words in (whole, *shares):
        mix(words, [slice(None)], Stream(b"k" * 32))
    assert np.array_equal(shares[0] + shares[1], whole)
    turn = whole.view(np.int64) / 2**GAIN_BITS
    assert np.array_equal(turn @ turn.T, np.eye(rows))
    assert rows < 60 or np.abs(turn).max() < 0.7


def test_exact_at_100_000_samples():
    inputs, outputs = random_team(0, [2] * 5, [1] * 5, 100_000)
    assert error(identify(inputs, outputs, method="masked").matrix, central(inputs, outputs)) < 1e-8
