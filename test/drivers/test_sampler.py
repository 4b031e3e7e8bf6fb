import numpy as np
import pytest

from dmid_nodes.drivers.sampler import Sampler

EPOCH = 1_800_000_000


def sampled(signals, seconds=10, period=0.5):
    """`signals` are pairs of stamps in seconds and a function of them."""
    sampler, samples = Sampler(period, list("abc"[: len(signals)])), {}
    events = [(at, k, f(at)) for k, (stamps, f) in enumerate(signals) for at in stamps.tolist()]
    for at, signal, value in sorted(events):
        sampler.add(signal, EPOCH * 10**9 + round(at * 1e9), value)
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


def test_a_gap_or_nan_gives_no_sample():
    samples, _ = sampled([(np.arange(0, 10, 0.1), lambda at: np.nan if 3.2 < at < 6.2 else 1)])
    assert [it for it in samples if 2.9 < it < 6.6] == [3.0, 6.5]


@pytest.mark.parametrize(
    ("stamps", "words"),
    [
        (np.zeros(0), "No value yet for b"),
        (np.arange(0, 10, 0.9), "b comes less often"),
        (np.arange(-99, -90, 0.1), "b has stopped, or is stamped by another clock"),
    ],
)
def test_what_keeps_samples_from_coming_is_named(stamps, words):
    _, (trouble,) = sampled([(np.arange(0, 10, 0.1), abs), (stamps, abs)])
    assert words in trouble
