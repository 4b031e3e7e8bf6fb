import numpy as np
import pytest

from dmid_nodes.drivers.sampler import Sampler

EPOCH = 1_800_000_000


def sampled(signals, period=0.5, at_once=False):
    """`signals` are pairs of stamps in seconds and a function of them."""
    sampler, samples = Sampler(period, list("abc"[: len(signals)])), {}
    events = [(at, k, f(at)) for k, (stamps, f) in enumerate(signals) for at in stamps.tolist()]
    for at, signal, value in sorted(events):
        sampler.add(signal, EPOCH * 10**9 + round(at * 1e9), value, 0 if at_once else at)
        samples.update((step * period - EPOCH, row) for step, row in sampler.take())
    return samples, sampler.troubles()


def test_smooth_signals_at_unequal_rates_meet_at_the_multiples_of_the_period():
    samples, troubles = sampled(
        [(np.arange(0.01, 10, 0.13), np.sin), (np.arange(0, 10, 0.03), abs)]
    )
    times = np.arange(0.5, 10, 0.5)
    assert (list(samples), troubles) == (times.tolist(), [])
    assert list(samples.values()) == pytest.approx(
        np.column_stack([np.sin(times), times]), abs=0.01
    )


def test_a_step_just_after_a_sample_does_not_leak_into_it():
    samples, _ = sampled([(np.arange(0, 10, 0.13), lambda at: float(at > 5.001))])
    assert (samples[5.0], samples[5.5]) == (0, 1)


def test_a_gap_gives_no_sample():
    stamps = np.arange(0, 10, 0.1)
    samples, _ = sampled([(stamps[(stamps < 3.2) | (stamps > 6.2)], abs)])
    assert [it for it in samples if 2.9 < it < 6.6] == [3.0, 6.5]


def test_a_signal_that_is_nan_or_has_stopped_does_not_hold_the_others_up():
    stamps = np.arange(0, 10, 0.1)
    broken = (stamps, lambda at: np.nan if 3.2 < at < 6.2 else 1), (stamps[:52], abs)
    samples, troubles = sampled([(stamps, abs), *broken])
    assert (list(samples), troubles) == (np.arange(0, 10, 0.5).tolist(), [])
    assert np.isnan([samples[it] for it in (3, 4, 6, 7)]).tolist() == [
        [False, False, False], [False, True, False], [False, True, True], [False, False, True]
    ]  # fmt: skip


@pytest.mark.parametrize("away", [10**9, -900])
@pytest.mark.parametrize(("count", "is_stray"), [(2, True), (30, False)])
def test_a_stray_stamp_is_left_out_and_a_jump_is_followed(away, count, is_stray):
    sampler, steps = Sampler(1, ["a"]), []
    for k in range(40):
        sampler.add(0, (1000 + k + away * (10 <= k < 10 + count)) * 10**9, 1.0, k)
        steps += [step for step, _ in sampler.take()]
    assert steps[-1] == 1039 + away * (not is_stray) and len(steps) >= 37
    assert ["stray stamp" in it for it in sampler.strays] == [True] * is_stray


@pytest.mark.parametrize(
    ("stamps", "words"),
    [
        (np.zeros(0), "No value yet for b"),
        (np.arange(0, 10, 0.9), "b comes less often"),
        (np.arange(-99, -90, 0.1), "b has stopped, or is stamped by another clock"),
    ],
)
def test_what_keeps_samples_from_coming_is_named(stamps, words):
    _, (trouble,) = sampled([(np.arange(0, 10, 0.1), abs), (stamps, abs)], at_once=True)
    assert words in trouble
