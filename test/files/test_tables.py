"""What spreadsheets and data frames leave in a log."""

import io
import sys

import pandas as pd
import pytest

from dmid_nodes.errors import InputError
from dmid_nodes.plants.logs.log import LogFile
from dmid_nodes.team import Member

MEMBER = Member("a", ("p",), ("v",))
ROWS = [f"2024-03-13 13:0{k}:00,{k + 1}.125,{230 + k}" for k in range(6)]
HEADER = "time,p,v"


def frame():
    return pd.read_csv(io.StringIO("\n".join([HEADER, *ROWS])), parse_dates=["time"])


def read(path, rows=None, time=("time",), **options):
    if rows:
        path.write_text("\n".join(rows), encoding="utf-8")
    return LogFile(str(path), time, **options).read(MEMBER)


def assert_whole(log):
    assert log.samples.inputs.tolist() == [[k + 1.125 for k in range(6)]]
    assert log.samples.outputs.tolist() == [[230 + k for k in range(6)]]
    assert log.rows == 6


@pytest.mark.parametrize("time", [(), ("time",)])
@pytest.mark.parametrize(
    ("above", "below"),
    [
        ([",kW,V"], []),
        (["yyyy-mm-dd hh:mm,[m3/h],1/min", ",Avg,Smp"], []),
        (["-,°C,-"], ["Total,21.75,1395"]),
        ([], ["", "Summe:,21.75,", "Max,6.125,235"]),
    ],
)
def test_units_and_totals_are_skipped_with_a_note(tmp_path, above, below, time):
    log = read(tmp_path / "log.csv", [HEADER, *above, *ROWS, *below], time)
    assert_whole(log)
    assert log.empty_line is None
    assert len(log.notes) == len(above) + bool(below)


def test_totals_without_a_label(tmp_path):
    rows = ["p,v", *(row.partition(",")[2] for row in ROWS), "21.75,1395"]
    assert_whole(read(tmp_path / "log.csv", rows, ()))


def test_repeated_rows_and_headers_count_once(tmp_path):
    assert_whole(read(tmp_path / "log.csv", [HEADER, *ROWS[:4], HEADER, *ROWS[2:], ROWS[-1]]))


@pytest.mark.parametrize(
    "cell", ["#DIV/0!", "#VALUE!", "#NAME?", "#NV", "#¡REF!", "####", "Err:502"]
)
def test_error_cells_are_gaps(tmp_path, cell):
    log = read(
        tmp_path / "log.csv", ["p,v", f"{cell},1", "2,2", f"3,{cell}", "# a remark", "4,4"], ()
    )
    assert log.samples.labels.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([HEADER, "1,,2", "2,#N/A,3"], "the column 'p' is empty"),
        (["name,value", *(f"{it},1.5" for _ in range(4) for it in "pv")], "no column 'time'"),
        (["time,meter,p,v", *(f"{k},{it},{k},{it}" for k in range(4) for it in "12")], "long form"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path / "log.csv", rows)


@pytest.mark.parametrize("decimal", ["", ","])
def test_typed_files_give_what_the_csv_gives(tmp_path, decimal):
    labels = read(tmp_path / "log.csv", [HEADER, *ROWS]).samples.labels.tolist()
    frame().to_parquet(tmp_path / "plain.parquet")
    zoned = frame().set_index("time").tz_localize("UTC").tz_convert("Asia/Tokyo")
    zoned.astype("float32").to_parquet(tmp_path / "zoned.pq")
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        pd.DataFrame({"about": ["a site"]}).to_excel(book, sheet_name="About")
        frame().to_excel(book, sheet_name="Data", startrow=2)
    for name in ("plain.parquet", "zoned.pq", "log.xlsx"):
        log = read(tmp_path / name, decimal=decimal)
        assert_whole(log)
        assert log.samples.labels.tolist() == labels


def test_a_workbook_with_rival_sheets_needs_one_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        frame()[:3].to_excel(book, sheet_name="North")
        parts = frame().assign(
            date=lambda it: it.time.dt.normalize(), time=lambda it: it.time.dt.time
        )
        parts.to_excel(book, sheet_name="South")
    with pytest.raises(InputError, match=r"North, South all have these columns.*log.xlsx#North"):
        read(tmp_path / "log.xlsx")
    log = read(tmp_path / "log.xlsx#South", time=("date", "time"))
    assert_whole(log)
    assert log.samples.labels[0] == frame().time[0].value // 1000


def test_parquet_names_what_it_needs_and_what_is_broken(tmp_path, monkeypatch):
    frame().to_parquet(path := tmp_path / "log.parquet")
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="Parquet file cannot be read"):
        read(path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="needs pyarrow"):
        read(path)
