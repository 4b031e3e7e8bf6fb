"""Meters, described devices and odd actuators."""

import numpy as np
import pytest
from real_plant import RealPlant

from dmid_nodes.devices import Output
from dmid_nodes.devices.meter import voltages
from dmid_nodes.monitoring.sensor import Sensor

MATRIX = np.eye(3) + 0.2


def sliders(**last):
    slider = {"inputs": {"u": {"range": [-1, 1]}}, "outputs": {"y": {"target": 0.3}}}
    return {"a": slider, "b": slider, "c": slider | last}


def test_a_limit_that_turns_nan_keeps_its_last_value(tmp_path):
    agents = {it: {"inverter": {"kva": 10, "kvar": [0, 0]}} for it in "ab"}
    agents["mains"] = {"meter": {"export_kw": 15}}
    matrix, rest = [[0.1, 0], [0, 0.1], [1, 1], [0, 0]], np.array([1, 1, 0, 0])
    plant = RealPlant(tmp_path, agents, matrix, rest, noise=1e-5)
    plant.references = {0: [0.01], 1: [0.01], 2: [6]}
    plant.run(80)
    plant.references[2] = [np.nan]
    assert plant.run(30)[-10:, 2].mean() < 0.0062
    assert plant.faults == [("mains", "nan", True)]


@pytest.mark.parametrize(
    "move",
    [
        pytest.param(lambda u, command: u + (command - u).clip(-0.004, 0.004), id="a slow ramp"),
        pytest.param(lambda _, command: np.round(command / 0.2) * 0.2, id="ten steps"),
    ],
)
def test_an_odd_but_sound_actuator_is_used(tmp_path, move):
    plant = RealPlant(tmp_path, sliders(), MATRIX, max_probing=0.3)

    def obey(agent, command):
        if command is not None:
            plant.inputs[agent] = move(plant.inputs[agent], command) if agent == 2 else command

    plant._move = obey
    plant.learn().run(300)
    assert plant.run(200).mean(axis=0) == pytest.approx([0.3] * 3, abs=0.03)
    assert not any(stands for *_, stands in plant.faults)


def test_an_agent_with_no_outputs_is_learned_after_a_pause_under_a_fixed_window(tmp_path):
    agents = sliders() | {"d": {"inputs": {"u": {"range": [-1, 1]}}}}
    plant = RealPlant(tmp_path, agents, np.c_[MATRIX, [0.5, 0, 0]], window=100)
    plant.agents[3].pause()
    plant.learn().agents[3].resume()
    plant.run(150)
    assert plant.agents[3].learner.trusted.ravel() == pytest.approx([0.5, 0, 0], abs=0.02)


def test_two_devices_and_a_doubted_meter_are_too_few_for_a_fit(tmp_path):
    plant = RealPlant(tmp_path, sliders(inputs={}), MATRIX[:, :2])
    plant.break_with({"agent": "c", "kind": "nan"})
    plant.run(130)
    assert "The fit waits for c/y" in plant.agents[0].last.message


@pytest.mark.parametrize(
    ("output", "value", "kind"),
    [
        (voltages((), 207, 253)[0], 231, None),
        (voltages((), 10.45, 11.55)[0], 11.1, None),
        (voltages((), 0.38, 0.42)[0], 0.4, None),
        (voltages((), 0.66, 0.72)[0], 0.69, None),
        (voltages((), 0.95, 15)[0], 1.0, None),
        (voltages((), 207, 253)[0], 0, "zero"),
        (voltages((), 0.95, 1.05)[0], 0.577, "unit"),
        (Output("x", unit="pu", plausible=(0.1, 1)), 0.4, None),
        (Output("x", plausible=(10, 40)), 7, "unit"),
        (Output("x"), np.inf, "nan"),
    ],
)
def test_what_is_plausible(output, value, kind):
    sensor = Sensor(output)
    for _ in range(3):
        sensor.screen.passes(value)
    assert sensor.fault == kind
