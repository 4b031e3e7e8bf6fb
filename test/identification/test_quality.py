import numpy as np
import pytest
from scipy.signal import lfilter
from support import central, error, random_team, swept

from benchmarks.problems import SOUND, SPOILED, advised, exact_arx, problem, settled_error
from dmid_nodes.errors import InputError
from dmid_nodes.identification import Features, identify
from dmid_nodes.identification.outliers import outlying
from dmid_nodes.identification.quality import Cause, warnings_for

METHODS = ["masked", "accelerated"]
CENTRED = Features("centred")


def fitted(kind, seed, method):
    inputs, outputs, features, truth = problem(kind, seed)
    fit = identify(inputs, outputs, method=method, features=features)
    return fit, error(fit.matrix, truth)


@pytest.mark.parametrize("method", ["masked", swept("accelerated")])
def test_wrong_models_get_a_warning_and_sound_ones_do_not(method):
    sound = [fitted(kind, seed, method)[0] for kind in SOUND for seed in range(16)]
    spoiled = [(*fitted(kind, seed, method), kind) for kind in SPOILED for seed in range(14)]
    assert len(sound) == len(spoiled) > 100
    assert np.mean([fit.quality != "good" for fit in sound]) <= 0.05
    wrong = [(fit, kind) for fit, off, kind in spoiled if off > 0.5]
    assert {kind for _, kind in wrong} == set(SPOILED)
    assert np.mean([fit.quality == "poor" and bool(fit.warnings) for fit, _ in wrong]) >= 0.95
    assert np.mean([SPOILED[kind] in "".join(fit.warnings[:1]) for fit, kind in wrong]) >= 0.9


@pytest.mark.parametrize(("method", "count"), [("masked", 100), ("accelerated", 20)])
def test_exact_arx_systems_are_good_at_and_above_their_order(method, count):
    fits = [
        identify(it.inputs, it.outputs, method=method, features=it.features)
        for it in map(exact_arx, range(count))
    ]
    assert np.mean([fit.quality != "good" for fit in fits]) <= 0.05


def test_a_slow_system_that_noise_drives_as_much_as_its_inputs_is_good():
    poor = 0
    for seed in range(40):
        u, noise = np.random.default_rng(seed).standard_normal((2, 4, 900))
        y = lfilter([0, 1], [1, -0.98], u + 0.9 * noise)
        signals = u[:, None, 400:], y[:, None, 400:]
        poor += (
            identify(*signals, method="masked", features=Features("centred", 2)).quality == "poor"
        )
    assert poor <= 2


def test_too_few_lags_are_caught_and_the_advice_does_better_and_ends():
    wrong = followed = 0
    for seed in range(30):
        inputs, outputs, features, truth = exact_arx(seed, lags_short_by=1 + seed % 4)
        fit = identify(inputs, outputs, method="masked", features=features)
        if settled_error(fit, features, truth) > 0.5:
            wrong += 1
            assert fit.quality == "poor"
        while features := advised(fit, features):
            before, fit = fit, identify(inputs, outputs, method="masked", features=features)
            followed += 1
            assert fit.held_out.mean() > before.held_out.mean()
            assert features.lags <= 16
    assert min(wrong, followed) > 15


@pytest.mark.parametrize("agents", [2, 3])
def test_a_drift_that_the_inputs_share_is_told_to_take_differences(agents):
    draw = np.random.default_rng(0)
    drift = 0.05 * draw.standard_normal(2000).cumsum()
    u = draw.standard_normal((agents, 2000)) + drift
    gains = -0.03 - 0.07 * np.eye(agents)
    y = draw.normal(gains @ u + 0.8 * drift, 0.01)
    fit = identify(u[:, None], y[:, None], method="masked", features=CENTRED)
    assert advised(fit, CENTRED) == Features("differences")
    mended = identify(u[:, None], y[:, None], method="masked", features=Features("differences"))
    assert mended.quality == "good"
    assert mended.matrix == pytest.approx(gains, abs=0.003)


def test_many_lags_for_a_dead_time_are_good_under_slow_steps():
    draw = np.random.default_rng(0)
    u = draw.uniform(0, 1, (2, 20)).repeat(60, axis=1)
    truth = np.array([[30.0, 5], [4, 20]])
    y = draw.normal(lfilter([0] * 15 + [0.02], [1, -0.98], truth @ u), 0.05)
    features = Features("centred", lags=20)
    fit = identify(u[:, None], y[:, None], method="masked", features=features)
    assert fit.quality == "good"
    assert settled_error(fit, features, truth) < 0.05


def test_an_input_under_feedback_is_not_told_from_the_past():
    draw = np.random.default_rng(0)
    u, y = draw.standard_normal((2, 2, 500))
    for now in range(1, 500):
        u[0, now] = -0.5 * y[0, now - 1] + 0.01 * u[0, now]
        y[:, now] += 0.8 * y[:, now - 1] + u[:, now]
    fit = identify(u[:, None], y[:, None], method="masked", features=Features("centred", lags=1))
    assert "agent 0/u0 move together, or with past outputs" in " ".join(fit.warnings)


def test_a_few_spikes_in_the_noise_are_no_missing_dynamics():
    draw = np.random.default_rng(0)
    u, noise = draw.standard_normal((2, 2, 2000))
    noise[:, ::400] = 8
    y = lfilter([1], [1, -0.9], u + u[::-1] / 2 + noise)
    for lags in (1, 2, 4):
        fit = identify(u[:, None], y[:, None], method="masked", features=Features("centred", lags))
        assert "dynamics" not in " ".join(fit.warnings)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("twins", "ridge"), [(True, 10), (True, 0.01), (False, 1000)])
def test_a_ridge_that_sets_an_effect_is_named(method, twins, ridge):
    inputs, outputs = random_team(0, [1] * 3, [1] * 3, 500, noise=0.01)
    assert identify(inputs, outputs, method=method, ridge=10).quality == "good"
    inputs[2] = inputs[0] if twins else inputs[2]
    outputs = [2 * inputs[0] + inputs[1], [], []]
    (warning,) = identify(inputs, outputs, method=method, ridge=ridge).warnings
    assert warning.startswith("The ridge, not the data, sets the effects of agent 0/u0")
    assert ("agent 1/u0" in warning) != twins


def test_data_that_are_given_are_not_told_to_probe_or_to_drop_twice():
    inputs, outputs = random_team(0, [1] * 2, [1] * 2, 100)
    message = identify([inputs[0]] * 2, outputs, method="masked").message
    assert "Leave the redundant inputs out" in message
    assert "probing" not in message
    for drops in (False, True):
        (text,) = warnings_for({Cause.OUTLIERS: [0]}, ["a/u"], CENTRED, drops_outliers=drops)
        assert ("outliers: drop" in text) != drops


@pytest.mark.parametrize("kind", ["noisy", "coloured noise", "slow inputs"])
def test_the_stated_uncertainty_is_the_size_of_the_error(kind):
    ratios = [fit.uncertainty / off for fit, off in (fitted(kind, k, "masked") for k in range(20))]
    assert 0.8 < np.median(ratios) < 1.25


@pytest.mark.parametrize("method", [*METHODS, "gradient", "adam"])
@pytest.mark.parametrize("digits", [3, 15])
def test_meters_that_share_a_few_profiles_are_named_soon(method, digits):
    draw = np.random.default_rng(0)
    u = (draw.uniform(0, 1, (13, 4)) @ draw.standard_normal((4, 200)).cumsum(1)).round(digits)
    y = draw.normal(draw.standard_normal((13, 13)) @ u, 0.1)
    fit = identify(np.split(u, 13), np.split(y, 13), method=method)
    words = " ".join([fit.message, *fit.warnings])
    assert fit.quality != "good"
    assert fit.rounds < (3000 if method == "adam" else 1500)
    assert "/u0, agent" in words
    assert "collinear" in words or "move together" in words


@pytest.mark.parametrize("method", [*METHODS, "gradient"])
def test_only_the_collinear_inputs_are_named(method):
    inputs, outputs = random_team(0, [2] * 4, [1] * 4, 40)
    inputs[2][0] = inputs[0][0] - 2 * inputs[1][1]
    message = identify(inputs, outputs, method=method).message
    assert "the inputs agent 0/u0, agent 1/u1, agent 2/u0 are collinear" in message


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("slow", [False, True])
def test_outliers_are_named_or_dropped(method, slow):
    inputs, outputs = random_team(0, [1] * 3, [1] * 3, 300, noise=0.01)
    if slow:
        inputs, outputs = (
            [lfilter([1], [1, -0.98], it) for it in part] for part in (inputs, outputs)
        )
    truth = central(inputs, outputs)
    outputs[1] += 231
    outputs[1][0, [50, 51, 200]] = 0
    options = {"method": method, "features": CENTRED}
    assert "outliers in agent 1/y0" in identify(inputs, outputs, **options).warnings[0]
    mended = identify(inputs, outputs, outliers="drop", **options)
    assert mended.quality == "good"
    assert error(mended.matrix, truth) < 0.01


def test_a_system_that_moves_briefly_and_then_rests_is_good():
    for seed in range(40):
        draw = np.random.default_rng(seed)
        u = draw.normal(0, 0.01, (2, 470))
        u[:, 20:90] += draw.standard_t(5, (2, 70))
        y = draw.normal(u + 0.5 * u[::-1], 0.1)
        u = draw.normal(u, 0.03)
        fit = identify(u[:, None], y[:, None], method="masked", features=Features("differences"))
        assert fit.warnings == ()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lags", [0, 1])
@pytest.mark.parametrize("fault", ["sign", "gain", "frozen"])
def test_a_system_that_changes_part_way_is_poor(method, lags, fault):
    draw = np.random.default_rng(0)
    u = draw.standard_normal((3, 600))
    y = draw.normal((2 * np.eye(3) + 0.5) @ u, 0.05)
    y[0, 360:] = {"sign": -y[0, 360:], "gain": 3 * y[0, 360:], "frozen": y[0, 360]}[fault]
    fit = identify(u[:, None], y[:, None], method=method, features=Features("centred", lags))
    assert "No one model fits all parts of agent 0/y0" in " ".join(fit.warnings)


def test_a_switch_that_is_seldom_on_is_no_outlier():
    inputs, _ = random_team(0, [1] * 2, [1] * 2, 300)
    inputs[0][:] = 0
    inputs[0][0, 100:104] = 3
    outputs = [inputs[0] + inputs[1], []]
    fit = identify(inputs, outputs, features=CENTRED, outliers="drop")
    assert fit.quality == "good"
    assert fit.matrix[0] == pytest.approx([1, 1])


@pytest.mark.parametrize("method", METHODS)
def test_a_model_that_only_follows_its_own_past_is_poor(method):
    draw = np.random.default_rng(0)
    u, hidden = lfilter([1], [1, -0.9], draw.standard_normal((2, 2, 2000)))
    y = lfilter([0.02], [1, -0.98], hidden + 0.3 * u)
    fit = identify(u[:, None], y[:, None], method=method, features=Features("centred", lags=1))
    assert fit.r_squared.min() > 0.99
    assert any("runs free" in text for text in fit.warnings)


@pytest.mark.parametrize("method", METHODS)
def test_as_many_samples_as_inputs_prove_nothing(method):
    fit = identify(*random_team(1, [2] * 2, [1] * 2, 4), method=method)
    assert (fit.converged, fit.quality, fit.uncertainty) == (True, "poor", np.inf)
    assert "Use more samples" in fit.warnings[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ridge": -1}, "ridge must be"),
        ({"outliers": "keep"}, "warn, drop"),
        ({"features": Features(lags=1000)}, "would take too long.*fewer lags"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        identify(*random_team(0, [1, 1], [1, 0], 20_000), **options)


@pytest.mark.parametrize("seed", range(10))
def test_brief_steps_of_probing_are_no_outliers_in_a_log_that_then_rests(seed):
    draw = np.random.default_rng(seed)
    probing = np.cumprod(np.where(draw.random(70) < 0.35, -1.0, 1.0))
    signal = np.concatenate([probing, 10 * 0.98 ** np.arange(360)]) + draw.normal(0, 0.02, 430)
    assert not outlying(signal[None]).any()
    signal[[30, 300]] += 12
    assert np.flatnonzero(outlying(signal[None])).tolist() == [30, 300]
