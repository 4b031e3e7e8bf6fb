import numpy as np
import pytest

from dmid_nodes.control.response import Response


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(("delay", "share"), [(0, 1), (3, 1), (1, 0.365), (3, 0.14)])
def test_a_devices_delay_and_settling_are_measured(delay, share, noise):
    draw, response = np.random.default_rng(0), Response(assumed_lag=9)
    commands, value = np.repeat(draw.choice([-1.0, 1.0], (100, 1)), 3, axis=0), np.zeros(1)
    for step, command in enumerate(commands):
        response.measure(draw.normal(value, noise))
        response.command(command)
        value = value + share * (commands[max(step - delay, 0)] - value)
    assert response.delay == delay
    assert response.settling == pytest.approx(1 / share - 1, abs=0.1)
