import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import central, error, random_team, teams

from dmid_nodes.errors import InputError
from dmid_nodes.identification import Features, identify
from dmid_nodes.identification.accelerated import CACHED_VALUES
from dmid_nodes.plants.logs.small_system import small_example

EXACT = ["accelerated", "masked"]


@pytest.mark.parametrize("noise", [0, 0.5])
def test_accelerated_stops_by_itself_on_the_small_example(noise):
    for seed in range(20):
        system = small_example(seed, noise)
        secret = identify(system.inputs, system.outputs)
        plain = identify(system.inputs, system.outputs, mask=False)
        for fit in (secret, plain):
            assert fit.converged
            assert fit.rounds <= 300
            assert error(fit.matrix, central(system.inputs, system.outputs)) < 1e-5
        assert secret.rounds <= 1.6 * plain.rounds


@pytest.mark.parametrize("method", EXACT)
@given(team=teams(), seed=st.integers(0, 1000))
def test_any_partition_on_any_connected_graph_gives_least_squares(method, team, seed):
    input_counts, output_counts, edges = team
    inputs, outputs = random_team(seed, input_counts, output_counts, 2 * sum(input_counts) + 5)
    fit = identify(inputs, outputs, edges, method=method)
    assert fit.converged, fit.message
    assert error(fit.matrix, central(inputs, outputs)) < 1e-5
    assert [block.shape[1] for block in fit.blocks] == input_counts


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("scale", [1e6, 1e-6])
@pytest.mark.parametrize("coefficients_follow_the_scale", [True, False])
def test_inputs_of_very_different_sizes(method, scale, coefficients_follow_the_scale):
    inputs, outputs = random_team(0, [2] * 4, [2] * 4, 60)
    if not coefficients_follow_the_scale:
        outputs = [y + (scale - 1) * inputs[1][0] for y in outputs]
    inputs[1][0] *= scale
    fit = identify(inputs, outputs, method=method)
    assert fit.converged, fit.message
    assert error(fit.matrix, central(inputs, outputs)) < 1e-5


@pytest.mark.parametrize("method", EXACT)
def test_each_output_is_accurate_whatever_its_size(method):
    inputs, outputs = random_team(0, [2] * 3, [1] * 3, 40)
    outputs = [outputs[0] * 1e8, outputs[1] * 1e-8, outputs[2] * 0]
    fit, truth = identify(inputs, outputs, method=method), central(inputs, outputs)
    assert max(error(fit.matrix[row], truth[row]) for row in (0, 1)) < 1e-5
    assert not fit.matrix[2].any()


@pytest.mark.parametrize("samples", [CACHED_VALUES // 20, CACHED_VALUES // 4, CACHED_VALUES + 1])
def test_long_logs_are_worked_in_pieces_and_give_least_squares(samples):
    inputs, outputs = random_team(0, [2] * 4, [2, 1, 1, 1], samples)
    fit = identify(inputs, outputs, "line")
    assert fit.converged, fit.message
    assert error(fit.matrix, central(inputs, outputs)) < 1e-5


def test_nearly_collinear_inputs_converge():
    inputs, outputs = random_team(1, [2] * 5, [1] * 5, 40)
    for u in inputs[1:]:
        u[0] = inputs[0][0] + 1e-3 * u[0]
    fit = identify(inputs, outputs)
    assert fit.converged
    assert error(fit.matrix, central(inputs, outputs)) < 1e-5


@pytest.mark.parametrize("method", [*EXACT, "gradient"])
def test_inputs_collinear_across_agents_are_reported(method):
    inputs, outputs = random_team(0, [2] * 4, [1] * 4, 40)
    inputs[2][0] = inputs[0][0] - 2 * inputs[1][1]
    fit = identify(inputs, outputs, method=method)
    assert not fit.converged
    assert "do not determine A" in fit.message


@pytest.mark.parametrize("method", EXACT)
def test_a_constant_input_names_its_agent(method):
    inputs, outputs = random_team(0, [2] * 3, [1] * 3, 40)
    inputs[1][0] = 0.1
    fit = identify(inputs, outputs, method=method, features=Features("centred"))
    assert not fit.converged
    assert "agent 1 are constant" in fit.message


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "gradient", "step": 1e3}, "diverged. Lower step"),
        ({"max_rounds": 10}, "Raise max_rounds"),
        ({"tolerance": 1e-18}, "Raise tolerance"),
    ],
)
def test_a_failed_fit_says_what_to_change(options, words):
    system = small_example(0)
    fit = identify(system.inputs, system.outputs, **options)
    assert not fit.converged
    assert words in fit.message
    assert fit.rounds <= options.get("max_rounds", 1000)


def test_only_the_papers_start_repeats_bit_for_bit():
    system = small_example(0)
    plain, secret = (
        [identify(system.inputs, system.outputs, mask=mask).matrix for _ in range(2)]
        for mask in (False, True)
    )
    assert np.array_equal(*plain)
    assert 0 < error(*secret) < 1e-5


@pytest.mark.parametrize("kind", ["centred", "differences"])
def test_features_remove_offsets(kind):
    inputs, outputs = random_team(0, [2] * 3, [1] * 3, 40, noise=0)
    fit = identify([u + 5 for u in inputs], [y - 70 for y in outputs], features=Features(kind))
    assert error(fit.matrix, central(inputs, outputs)) < 1e-5


def test_own_feature_maps_find_a_nonlinear_law():
    u, w = np.random.default_rng(0).uniform(1, 2, (2, 1, 50))
    maps = [Features(phi_u=lambda x: np.vstack([x, x**2]), phi_y=np.log), Features()]
    fit = identify([u, w], [np.exp(3 * u**2 - w), []], features=maps)
    assert fit.matrix == pytest.approx(np.array([[0, 3, -1]]), abs=1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"method": "acelerated"}, "Did you mean 'accelerated'"),
        ({"graph": [(0, 1)]}, "disconnected"),
        ({"graph": [(0, 7)]}, "not a pair"),
        ({"step": 0.1}, "has no step"),
        ({"method": "masked", "mask": False}, "cannot run without"),
        ({"outputs": [np.ones((1, 9))] * 3}, r"shape \(1, 9\)"),
        ({"outputs": [np.full((1, 10), np.nan)] * 3}, "NaN"),
        ({"inputs": [np.ones((4, 10))] * 3}, "Too few samples"),
    ],
)
def test_bad_arguments_are_refused(change, words):
    inputs, outputs = random_team(0, [1] * 3, [1] * 3, 10)
    with pytest.raises(InputError, match=words):
        identify(**{"inputs": inputs, "outputs": outputs} | change)
