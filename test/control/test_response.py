import numpy as np
import pytest

from dmid_nodes.control.response import Response


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(("delay", "share"), [(0, 1), (3, 1), (1, 0.365), (3, 0.14)])
def test_a_devices_delay_and_settling_are_measured(delay, share, noise):
    draw, response = np.random.default_rng(0), Response(assumed_lag=9)
    commands, value = np.repeat(draw.choice([-1.0, 1.0], (100, 1)), 3, axis=0), np.zeros(1)
    for step, command in enumerate(commands):
        response.note(draw.normal(value, noise), command)
        value = value + share * (commands[max(step - delay, 0)] - value)
    assert response.delay == delay
    assert response.settling == pytest.approx(1 / share - 1, abs=0.1)


def test_a_long_rest_does_not_wipe_out_the_lag():
    draw, response, value = np.random.default_rng(0), Response(3, period=0.1), np.zeros(1)
    commands = np.repeat(draw.choice([-1.0, 1.0], (60, 1)), 20, axis=0)
    commands = np.vstack([commands, np.zeros((20_000, 1))])
    for step, command in enumerate(commands):
        response.note(draw.normal(value, 0.02), command)
        value = value + 0.05 * (commands[max(step - 20, 0)] - value)
    assert response.lag == pytest.approx(20 + 19, rel=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_a_sensors_noise_alone_gives_no_lag(seed):
    response, readings = Response(3.0, period=10), np.random.default_rng(seed).normal(size=(200, 1))
    for step, reading in enumerate(readings):
        response.note(reading, readings[0] * 0.9**step)
    assert response.lag == pytest.approx(0.3)
