"""Fill values become gaps, and honest values that look like them stay."""

import numpy as np
import pytest
from support import random_team, saved_matrix, simulate, write_logs

from dmid_nodes.errors import InputError
from dmid_nodes.files.fills import without_fills
from dmid_nodes.plants.logs.log import LogFile
from dmid_nodes.team import Member

NOISE = np.random.default_rng(0).standard_normal(400)
SWITCH = (NOISE > 0) * 1.0
SIGNALS = {"noise": NOISE, "celsius": 20 + 2 * NOISE, "switch": SWITCH}
FILLS = [-999, -9999, -99.9, -99, 999.9, 9999, 99999, 32767, -32768, 65535, 6553.5, 1e20, -1e30]
FILLS += [9.96921e36, 2**32 - 1, float(np.float32(-999.9))]


def filled(signal, fill, share):
    rows = np.random.default_rng(1).permutation(len(signal))[: max(int(share * len(signal)), 1)]
    values = signal.copy()
    values[rows] = fill
    return values


@pytest.mark.parametrize("share", [0, 0.22, 0.9])
@pytest.mark.parametrize("signal", SIGNALS)
def test_any_share_of_a_fill_value_is_found(signal, share):
    for fill in FILLS:
        cleared, (warning,) = without_fills(filled(SIGNALS[signal], fill, share), "u")
        np.testing.assert_array_equal(cleared, filled(SIGNALS[signal], np.nan, share))
        assert f"u is {fill:.10g} in" in warning


@pytest.mark.parametrize(
    ("signal", "fill"),
    [
        (2000 * NOISE, -999),
        (999 * SWITCH, -9999),
        (999 * SWITCH, -999),
        (3000 * np.abs(NOISE), -99.9),
        (230 + NOISE, 999),
    ],
)
def test_a_fill_value_among_large_readings(signal, fill):
    cleared, _ = without_fills(filled(signal, fill, 0.2), "u")
    np.testing.assert_array_equal(cleared, filled(signal, np.nan, 0.2))


@pytest.mark.parametrize(
    "signal",
    [
        999 * SWITCH,
        255 * SWITCH,
        np.resize([0.0, 500, 999], 400),
        (700 + 300 * NOISE).clip(0, 999),
        (90 + 10 * NOISE).clip(0, 99.9).round(1),
        (2e4 + 1e4 * NOISE).clip(0, 32767).round(),
        (1000 + 5 * NOISE).round(),
        (-1000 + 5 * NOISE).round(),
        1e22 * (5 + NOISE),
    ],
)
def test_honest_values_stay_without_a_word(signal):
    cleared, warnings = without_fills(signal, "u")
    assert (cleared.tolist(), warnings) == (signal.tolist(), [])


@pytest.mark.parametrize(
    "signal",
    [
        -999 * SWITCH,
        65535 * SWITCH,
        np.resize([0.0, 100, 999], 400),
        filled(2000 * np.abs(NOISE), 9999, 0.2),
    ],
)
def test_what_is_in_doubt_stays_and_is_named(signal):
    cleared, (warning,) = without_fills(signal, "u")
    assert cleared.tolist() == signal.tolist()
    assert "may be a fill value" in warning


def test_a_device_that_idles_is_told_from_a_fill_by_its_effect():
    power = filled(3 + NOISE / 10, 999, 0.4)
    assert np.isfinite(without_fills(power, "u", beside=[power / 100 + NOISE])[0]).all()
    assert np.isnan(without_fills(power, "u", beside=[NOISE])[0]).sum() == 160


def test_a_fit_leaves_fill_values_out_and_names_them(tmp_path):
    (u, w), _ = random_team(0, [1, 1], [1, 1], 200)
    outputs = [2 * u + 0.5 * w, 0.5 * u + w]
    u[0, 10:54], outputs[1][0, 100:103] = -999, 1e20
    run = simulate(write_logs(tmp_path, [u, w], outputs), tmp_path / "out")
    assert saved_matrix(tmp_path / "out") == pytest.approx(np.array([[2, 0.5], [0.5, 1]]), abs=1e-5)
    assert run["dropped_rows"] == {"a000": 47, "a001": 47}
    assert any("'u0' of a000 is -999 in 44 of 200 rows" in it for it in run["warnings"])


@pytest.mark.parametrize(("listed", "dropped"), [("[]", 0), ("-1", 2), ("[-1, -999]", 5)])
def test_a_scenario_may_list_the_fill_values(tmp_path, listed, dropped):
    inputs, outputs = random_team(0, [1, 1], [1, 1], 40)
    inputs[0][0, :5] = -1, -1, -999, -999, -999
    scenario = write_logs(tmp_path, inputs, outputs)
    scenario.write_text(scenario.read_text().replace("kind: logs", f"kind: logs\n  fill: {listed}"))
    assert simulate(scenario, tmp_path / "out")["dropped_rows"]["a000"] == dropped


def test_a_column_of_fill_values_is_refused(tmp_path):
    inputs, outputs = random_team(0, [1, 1], [1, 1], 40)
    inputs[0][:] = -9999
    with pytest.raises(InputError, match="'u0' is empty, or holds only fill values"):
        simulate(write_logs(tmp_path, inputs, outputs), tmp_path / "out")


OTHER = np.random.default_rng(2).standard_normal(400)
HEATER = filled(2000 + 20 * NOISE, 0, 0.2)


@pytest.mark.parametrize(
    ("signal", "fill", "share"),
    [
        (5 + NOISE, -1, 0.3),
        (5 + NOISE, -1, 0.7),
        (5 + NOISE, 0, 0.1),
        (230 + 2 * NOISE, 0, 61 / 400),
        ((230 + NOISE).round(), 0, 61 / 400),
        ((20 + NOISE).round(1), 85, 0.02),
    ],
)
def test_any_lone_heap_stays_and_is_named(signal, fill, share):
    values = filled(signal, fill, share)
    # Neither a signal that takes no notice nor one that drops out too makes it a measurement.
    cleared, (warning,) = without_fills(values, "u", beside=[OTHER, filled(OTHER, 0, share)])
    assert cleared.tolist() == values.tolist()
    assert f"u is {fill} in {int(400 * share)} of 400 rows. That may be a fill value" in warning


@pytest.mark.parametrize(
    ("signal", "beside"),
    [
        (SWITCH * (2000 + 20 * OTHER), []),
        (HEATER, [HEATER / 2000 + OTHER / 2]),
        (HEATER, [np.cumsum(np.roll(HEATER, 1) / 2000 - 0.8 + OTHER / 10)]),
        (HEATER, [HEATER > 0]),
        ((5 + NOISE).clip(3, 6), []),
        ((np.sin(np.arange(400) / 16) + 0.5).clip(0) * (800 + 30 * NOISE), []),
        (np.resize([0.0, 50, 52, 54, 56, 58, 60], 400), []),
    ],
)
def test_a_heap_with_a_reason_is_not_named(signal, beside):
    assert without_fills(signal, "u", beside=[1.0 * it for it in beside])[1] == []


def test_the_remedy_lists_all_that_the_agent_holds(tmp_path):
    u, y = filled(5 + NOISE, -1, 0.3), np.where(np.arange(400) < 9, -9999, OTHER)
    np.savetxt(path := tmp_path / "a.csv", np.c_[u, y], "%g", ",", header="u,y", comments="")
    member = Member("a", ("u",), ("y",))
    warnings = LogFile(str(path)).read(member).warnings
    assert ["fill: [-1, -9999], or" in it for it in warnings] == [True, True]
