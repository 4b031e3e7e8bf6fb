"""`volt-var` against EPRI's OpenDER, with its default settings."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest
from opender import DER_PV
from support import simulate, write_scenario

from dmid_nodes.control.curves import Curves, VoltVar
from dmid_nodes.devices import Sample
from dmid_nodes.devices.inverter import Inverter

RATING = 0.1
BALANCED = [[it] * 3 for it in (0.9, 0.95, 1.0, 1.04, 1.06, 1.07, 1.085, 1.093, 1.097, 1.1)]
UNBALANCED = [[1.09, 1.04, 1.03], [1.095, 1.08, 1.05], [0.93, 0.99, 0.96]]


def open_der(rated_power):
    der = DER_PV()
    der.der_file.NP_VA_MAX, der.der_file.NP_P_MAX = 1e6 * RATING, 1e6 * rated_power
    der.der_file.QV_MODE_ENABLE = der.der_file.PV_MODE_ENABLE = True
    return der


def their_powers(der, voltages, available):
    der.update_der_input(v_pu=list(voltages), f=60, p_dc_w=1e6 * available)
    return np.array(der.run()) / 1e6


def our_inverter(rated_power, period=1.0):
    inverter = Inverter(1e3 * RATING, 1e3 * rated_power)
    rule = VoltVar(inverter, Curves())

    def powers(voltages, available):
        signals = np.zeros(2), np.array(voltages), np.array([available]), np.zeros(2)
        inverter.observe(sample := Sample(*signals, period))
        return inverter.project(rule(sample))

    return powers


@pytest.mark.parametrize("rated_power", [RATING, 0.7 * RATING])
def test_the_settled_powers_are_those_of_open_der(rated_power):
    for voltages, sun in product(BALANCED + UNBALANCED, (0.03, 0.1, 0.5, 1.0)):
        our_powers = our_inverter(rated_power)
        for _ in range(60):
            ours = our_powers(voltages, sun * rated_power)
        # Its first step is a steady state.
        theirs = their_powers(open_der(rated_power), voltages, sun * rated_power)
        assert ours == pytest.approx(theirs, abs=1e-5 * RATING), (voltages, sun)


@pytest.mark.parametrize("period", [0.1, 1, 5, 60])
def test_a_step_in_voltage_is_followed_in_the_standards_time(monkeypatch, period):
    monkeypatch.setattr("opender.DER.t_s", period)
    der, our_powers = open_der(0.8 * RATING), our_inverter(0.8 * RATING, period)
    steps = [([it] * 3, 0.8 * RATING) for it in [1.0] * 3 + [1.08] * round(3 + 60 / period)]
    theirs = np.array([their_powers(der, *it) for it in steps])
    ours = np.array([our_powers(*it) for it in steps])

    def seconds_to_nine_tenths(powers):
        is_there = abs(powers - powers[0]) >= 0.9 * abs(powers[-1] - powers[0])
        return period * (np.argmax(is_there, axis=0) - 2)

    one_sample = 1.001 * period
    assert seconds_to_nine_tenths(ours) == pytest.approx([10, 5], abs=one_sample)
    if period <= 1:
        assert seconds_to_nine_tenths(ours) == pytest.approx(
            seconds_to_nine_tenths(theirs), abs=max(one_sample, 0.3)
        )


def test_panels_smaller_than_their_inverter_set_the_rated_power(tmp_path):
    network = pp.create_empty_network()
    buses = pp.create_buses(network, 3, 0.4)
    pp.create_ext_grid(network, buses[0], vm_pu=1.08)
    pp.create_lines(network, buses[:2], buses[1:], 0.001, "NAYY 4x150 SE")
    pp.create_sgens(network, buses[1:], p_mw=[0.006, 0.012], sn_mva=0.01)
    pp.to_json(network, str(tmp_path / "net.json"))
    scenario = write_scenario(tmp_path, plant={"kind": "grid", "network": "net.json"})
    run = simulate(scenario, tmp_path / "out", control="volt-var", duration=40, start="12:00")
    assert run["study"].powers[-1, :, 0] == pytest.approx([0.003, 0.005], rel=0.01)
