import numpy as np
import pytest

from dmid_nodes.control.response import Response
from dmid_nodes.devices import Input

OBEYS, HELD_BACK = ([Input("u", (-1, 1), obeys=it)] for it in (True, False))


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(("delay", "share"), [(0, 1), (3, 1), (1, 0.365), (3, 0.14)])
def test_a_devices_delay_and_settling_are_measured(delay, share, noise):
    draw, response = np.random.default_rng(0), Response(9, 1, OBEYS)
    commands, value = np.repeat(draw.choice([-1.0, 1.0], (100, 1)), 3, axis=0), np.zeros(1)
    for step, command in enumerate(commands):
        response.note(draw.normal(value, noise), command)
        value = value + share * (commands[max(step - delay, 0)] - value)
    assert response.delay == delay
    assert response.settling == pytest.approx(1 / share - 1, abs=0.1)


def test_a_long_rest_does_not_wipe_out_the_lag():
    draw, response, value = np.random.default_rng(0), Response(3, 0.1, OBEYS), np.zeros(1)
    commands = np.repeat(draw.choice([-1.0, 1.0], (60, 1)), 20, axis=0)
    commands = np.vstack([commands, np.zeros((20_000, 1))])
    for step, command in enumerate(commands):
        response.note(draw.normal(value, 0.02), command)
        value = value + 0.05 * (commands[max(step - 20, 0)] - value)
    assert response.lag == pytest.approx(20 + 19, rel=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_a_sensors_noise_alone_gives_no_lag(seed):
    response, readings = Response(3.0, 10, OBEYS), np.random.default_rng(seed).normal(size=(200, 1))
    for step, reading in enumerate(readings):
        response.note(reading, readings[0] * 0.9**step)
    assert response.lag == pytest.approx(0.3)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("delay", "share"), [(0, 1), (1, 0.365), (3, 0.14)])
def test_an_input_that_is_held_back_is_timed_by_its_cuts(delay, share, sign):
    draw, response, value = np.random.default_rng(0), Response(9, 1, HELD_BACK), np.zeros(1)
    commands = np.repeat(draw.choice([0.3, 1.0], (40, 1)), 12, axis=0)
    for step, command in enumerate(commands):
        response.note(sign * draw.normal(value, 1e-3), sign * command)
        value = np.minimum(value + share * (commands[max(step - delay, 0)] - value), 0.6)
    assert response.lag == pytest.approx(delay + 1 / share - 1, abs=0.2)


def test_power_that_only_follows_the_sun_gives_no_lag():
    response = Response(3, 60, HELD_BACK)
    suns = np.random.default_rng(0).normal(np.sin(np.linspace(0, np.pi, 300)), 0.02)
    for sun in suns[:, None].clip(0):
        response.note(sun, sun)
    assert response.lag == pytest.approx(3 / 60)


@pytest.mark.parametrize("seed", range(5))
def test_one_cut_of_a_quick_device_gives_no_long_delay(seed):
    """A charger that was off twelve samples ago has not taken that long to go off again."""
    draw, response = np.random.default_rng(seed), Response(3, 30, HELD_BACK)
    commands = np.r_[np.zeros(6), np.linspace(0, 1, 6), 0.6, np.zeros(30)][:, None]
    for value, command in zip(np.roll(commands, 1), commands, strict=True):
        response.note(draw.normal(value, 0.003), command)
    assert response.lag < 0.1


def test_a_sensor_that_reads_high_is_no_slow_device():
    response = Response(3, 1, HELD_BACK)
    commands = np.r_[np.ones(30), np.full(600, 0.5)][:, None]
    for value, command in zip(np.r_[commands[:1], commands[:-1]], commands, strict=True):
        response.note(value + 0.04, command)
    assert response.lag < 0.5
