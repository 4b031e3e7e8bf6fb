"""One table of many meters, and other things that exports do."""

import numpy as np
import pandas as pd
import pytest
from support import saved_matrix, simulate, write_scenario

from dmid_nodes.errors import InputError
from dmid_nodes.plants.logs.log import LogFile
from dmid_nodes.team import Member

MEMBER = Member("a", ("p",), ("v",))
GAINS = np.array([[2, 0.5, 0.1], [0.5, 1, 0.2], [0.1, 0.2, 3]])
POWERS = np.random.default_rng(0).standard_normal((3, 120))
BY_METER = pd.DataFrame(
    {
        "time": np.tile(pd.date_range("2024-05-01", periods=120, freq="15min"), 3),
        "meter": np.repeat([7, 8, 9], 120),
        "p": POWERS.ravel(),
        "v": (GAINS @ POWERS).ravel(),
    }
)
BY_QUANTITY = BY_METER.melt(["time", "meter"], var_name="quantity").assign(quality=192)
FORMS = {
    "by meter": BY_METER,
    "by time": BY_METER.sort_values("time"),
    "quantities in blocks": BY_QUANTITY,
    "quantities shuffled": BY_QUANTITY.sample(frac=1, random_state=0).iloc[:, ::-1],
}


def read(path, rows=None, time=("time",), member=MEMBER, **where):
    if rows:
        path.write_text("\n".join(rows), encoding="utf-8")
    return LogFile(str(path), time, where=where).read(member)


@pytest.mark.parametrize("form", FORMS)
def test_agents_share_one_file_and_keep_their_own_rows(tmp_path, form):
    FORMS[form].to_csv(tmp_path / "all.csv", index=False)
    agents = {
        f"m{it}": {"log": "all.csv", "where": {"meter": it}, "inputs": ["p"], "outputs": ["v"]}
        for it in (7, 8, 9)
    }
    scenario = write_scenario(tmp_path, plant={"kind": "logs", "time": "time"}, agents=agents)
    run = simulate(scenario, tmp_path / "out")
    assert saved_matrix(tmp_path / "out") == pytest.approx(GAINS, abs=1e-6)
    assert (run["samples"], set(run["dropped_rows"].values()), run["warnings"]) == (120, {0}, [])


@pytest.mark.parametrize("name", ["all.xlsx", "all.parquet", "all.csv"])
def test_a_meter_is_known_by_its_number_however_that_is_stored(tmp_path, name):
    table = BY_QUANTITY[BY_QUANTITY.time < "2024-05-01 02:00"].astype({"meter": float})
    write = {"xlsx": table.to_excel, "parquet": table.to_parquet, "csv": table.to_csv}
    write[name.partition(".")[2]](tmp_path / name, index=False)
    assert read(tmp_path / name, Meter="008").samples.inputs[0] == pytest.approx(POWERS[1, :8])


def test_other_meters_faults_and_like_names_do_not_matter(tmp_path):
    rows = ["meter,phase,time,p,v", "07,A,1,broken,1,1", "7,B,1,5,5", "7,A,1,1,2", "7,A,2,3,4"]
    log = read(tmp_path / "log.csv", [*rows, ",A,3,5,6", "", "(4 rows)"], meter="7", phase="a")
    assert (log.samples.inputs.tolist(), log.lines.tolist()) == ([[1, 3]], [4, 5])
    assert any("1 rows have nothing under 'meter'" in it for it in log.notes)


def test_quantities_that_are_absent_repeated_or_in_a_repeated_hour(tmp_path):
    times = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [f"2024-10-27,{at},{it},{k}" for it in "pqv" for k, at in enumerate(times)]
    log = read(tmp_path / "log.csv", ["date,time,tag,kw", rows[0], *rows[:-1]])
    assert sorted(log.samples.inputs[0]) == sorted(log.samples.outputs[0]) == [0, 1, 2, 3, 4]
    assert log.rows == 6


@pytest.mark.parametrize(
    ("table", "where", "words"),
    [
        (BY_METER, {}, "long form.*where:"),
        (BY_QUANTITY, {}, "long form.*where:"),
        (BY_METER, {"meter": "6"}, "no row has '6' under 'meter'. Choose from: 7, 8, 9"),
        (BY_METER, {"metre": "7"}, "no column 'metre'. Did you mean 'meter'"),
        (BY_QUANTITY.replace("v", "u"), {"meter": "7"}, "no row has 'v' under 'quantity'"),
        (
            BY_QUANTITY.rename(columns={"value": "low"}).assign(high=1),
            {"meter": "7"},
            "one of low, high may hold its values",
        ),
    ],
    ids=range(6),
)
def test_what_is_unclear_is_refused_with_its_remedy(tmp_path, table, where, words):
    table.to_csv(tmp_path / "all.csv", index=False)
    with pytest.raises(InputError, match=words):
        read(tmp_path / "all.csv", **where)


@pytest.mark.parametrize("time", [(), ("time",)])
def test_meters_that_would_pass_for_one_are_named(tmp_path, time):
    rows = [f"{k},m{k % 2},{k},1" for k in range(12)]
    (warning,) = read(tmp_path / "log.csv", ["time,meter_id,p,v", *rows], time).warnings
    assert "where: {meter_id: m0}" in warning
    rows = [f"{k},m{k // 6},{k},1" for k in range(12)]
    assert not read(tmp_path / "log.csv", ["time,meter_id,p,v", *rows], time).warnings
    rows = [f"{k},{k % 2},{k % 2}.5,{k},1" for k in range(12)]
    assert not read(tmp_path / "log.csv", ["time,inverter_on,sensor,p,v", *rows], time).warnings


@pytest.mark.parametrize("time", [("time",), ("date", "time")])
def test_a_log_with_times_like_2355(tmp_path, time):
    moments = pd.date_range("2024-05-01 22:40", periods=30, freq="5min")
    rows = [f"{it:%Y-%m-%d},{it.hour * 100 + it.minute},{it.minute},1" for it in moments]
    log = read(tmp_path / "log.csv", ["date,time,p,v", *rows], time)
    assert log.samples.labels.tolist() == [it.value // 1000 for it in moments]


def test_text_is_skipped_only_at_the_end(tmp_path):
    rows = ["time,p,v", "1,1,1", "2,2,2", "", "p: power, in kW, signed, mean", "End of report"]
    log = read(tmp_path / "log.csv", rows)
    assert (log.rows, log.empty_line) == (2, None)
    assert "line 5: skipped" in log.notes[0]
    with pytest.raises(InputError, match="line 5: 4 cells"):
        read(tmp_path / "log.csv", [*rows, "3,3,3"])


@pytest.mark.parametrize("lacking", [3, 7], ids=["first pass", "second pass"])
def test_no_value_is_borrowed_in_the_hour_that_daylight_saving_repeats(tmp_path, lacking):
    times = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [f"2024-10-27 {it},{name},{k}" for k, it in enumerate(times) for name in "pv"]
    del rows[lacking]
    samples = read(tmp_path / "log.csv", ["time,quantity,value", *rows]).samples
    assert samples.inputs.tolist() == samples.outputs.tolist()
    assert sorted(samples.inputs[0]) == [0, 2, 4, 5]


@pytest.mark.parametrize("counter", ["reading_no", "Reading Number", "row", "seq"])
def test_a_column_that_numbers_the_readings_is_not_their_value(tmp_path, counter):
    rows = [f"{counter},time,quantity,kwh", "1,1,p,0.5", "2,1,v,7", "3,2,p,1.5", "4,2,v,8"]
    assert read(tmp_path / "log.csv", rows).samples.inputs.tolist() == [[0.5, 1.5]]
