"""The agents' statistics against statsmodels and scikit-learn on the joined table."""

from itertools import pairwise

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import dct
from sklearn.linear_model import Ridge
from support import error, random_team, teams

from dmid_nodes.identification import Features, identify
from dmid_nodes.identification.bands import layout_of


def with_offsets(team, seed, spare):
    input_counts, output_counts, edges = team
    inputs, outputs = random_team(seed, input_counts, output_counts, 2 * sum(input_counts) + spare)
    return [3 * u + 5 for u in inputs], [y - 70 for y in outputs], edges


@pytest.mark.parametrize("method", ["masked", "accelerated"])
@given(teams(), st.integers(0, 1000), st.integers(5, 200), st.sampled_from(["raw", "centred"]))
def test_any_partition_on_any_graph_matches_statsmodels(method, team, seed, spare, kind):
    inputs, outputs, edges = with_offsets(team, seed, spare)
    fit = identify(inputs, outputs, edges, method=method, features=Features(kind), tolerance=1e-8)
    u = np.vstack(inputs)
    table = sm.add_constant(u.T, prepend=False) if kind == "centred" else u.T
    for row, y in enumerate(np.vstack(outputs)):
        ols = sm.OLS(y, table).fit()
        assert error(fit.matrix[row], ols.params[: len(u)]) < 1e-5
        assert error(fit.matrix[row] @ u + fit.offset[row], ols.fittedvalues) < 1e-5
        assert fit.r_squared[row] == pytest.approx(1 - ols.ssr / ols.centered_tss, rel=1e-5)
        if method == "masked":
            assert fit.standard_errors[row] == pytest.approx(ols.bse[: len(u)], rel=1e-5)
    assert (fit.standard_errors is None) == (fit.held_out is None) == (method != "masked")


@pytest.mark.parametrize("method", ["masked", "accelerated"])
@given(teams(), st.integers(0, 1000), st.floats(0.01, 1000), st.booleans())
def test_ridge_matches_scikit_learn(method, team, seed, alpha, centred):
    inputs, outputs, edges = with_offsets(team, seed, 5)
    features = Features("centred" if centred else "raw")
    fit = identify(inputs, outputs, edges, method=method, features=features, ridge=alpha)
    u, y = np.vstack(inputs), np.vstack(outputs)
    peer = Ridge(alpha, fit_intercept=centred).fit(u.T, y.T)
    assert error(fit.matrix, peer.coef_) < 1e-5
    assert error(fit.matrix @ u + fit.offset[:, None], peer.predict(u.T).T) < 1e-5


def test_a_ridge_determines_what_the_data_do_not():
    inputs, outputs = random_team(0, [4] * 3, [1] * 3, 8)
    inputs[1][0] = inputs[0][0]
    fit = identify(inputs, outputs, method="masked", ridge=0.5)
    peer = Ridge(0.5, fit_intercept=False).fit(np.vstack(inputs).T, np.vstack(outputs).T)
    assert error(fit.matrix, peer.coef_) < 1e-8


def test_the_held_out_score_is_that_of_refitting_without_each_fold():
    inputs, outputs = random_team(0, [2] * 3, [1] * 3, 103, noise=1)
    fit = identify(inputs, outputs, method="masked", features=Features("centred"))
    table, y = (np.vstack(it).T - np.vstack(it).mean(axis=1) for it in (inputs, outputs))
    squares = 0
    for first, end in pairwise([0, 20, 41, 61, 82, 103]):
        rest = np.r_[:first, end:103]
        model = np.linalg.lstsq(table[rest], y[rest], rcond=None)[0]
        squares += np.sum((y - table @ model)[first:end] ** 2, axis=0)
    assert fit.held_out == pytest.approx(1 - squares / y.var(axis=0) / 103)
    assert np.all(fit.held_out < fit.r_squared)


@pytest.mark.parametrize("samples", [1, 7, 16, 141, 1000])
def test_the_bands_are_a_cosine_transform_and_cover_every_sample(samples):
    rows, layout = np.random.default_rng(0).standard_normal((2, samples)), layout_of(samples)
    expected = np.hstack([dct(rows[:, fold], norm="ortho") for fold in layout.folds])
    assert layout.transform(rows) == pytest.approx(expected)
    assert np.r_[*(cell for fold in layout.cells for cell in fold)].tolist() == [*range(samples)]
