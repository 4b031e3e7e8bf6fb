"""Every spelling of one instant gives one label, on any host."""

import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from dmid_nodes.errors import InputError
from dmid_nodes.plants.logs.log import LogFile
from dmid_nodes.protocol.timing import Clock
from dmid_nodes.team import Member

NOON = datetime(2024, 1, 15, 12, tzinfo=UTC)


def read(tmp_path, cells, header="time", **options):
    rows = [f"{cell};{value}" for value, cell in enumerate(cells)]
    (tmp_path / "log.csv").write_text("\n".join([f"{header};v", *rows]), encoding="utf-8")
    file = LogFile(str(tmp_path / "log.csv"), **{"time": header.split(";")} | options)
    return file.read(Member("a", (), ("v",)))


def seconds(log):
    return (log.samples.labels / 1e6 - NOON.timestamp()).tolist()


@pytest.fixture(params=["UTC0", "CET-1CEST", "EST5EDT"])
def host_zone(request, monkeypatch):
    monkeypatch.setenv("TZ", request.param)
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


NOON_SPELLINGS = [
    "2024-01-15T12:00:00Z", "2024-01-15 12:00:00 UTC", "2024-01-15 12:00 gmt",
    "2024-01-15 13:00:00+01", "2024-01-15 13:00:00 +0100", "2024-01-15 13:00:00 GMT+01:00",
    "2024-01-15 13:00:00 UTC+1", "2024-01-15 13:00:00UTC+1", "2024-01-15 07:00:00 GMT-5",
    "2024-01-15 17:30 UTC +5:30", "2024-01-15 07:00 UTC\N{MINUS SIGN}05:00",
    "2024-01-15 13:00:00 (UTC+01:00)", "(UTC+01:00) 2024-01-15 13:00", "2024-01-15 13:00:00 CET",
    "15.01.2024 14:00 MESZ", "1/15/2024 7:00:00 AM EST", "1/15/2024 4 AM PST",
    "Mon Jan 15 13:00:00 CET 2024", "Mon, 15 Jan 2024 13:00:00 +0100",
    "Mon Jan 15 2024 13:00:00 GMT+0100 (Central European Standard Time)",
    "2024-01-15 13:00:00 +0100 CET", "2024-01-15T13:00:00+01:00[Europe/Berlin]",
    "2024-01-15 13:00:00 Europe/Berlin", "2024-01-15 09:00 America/Argentina/Buenos_Aires",
    "2024-01-15 11:00 Etc/GMT+1", "20240115T130000+0100", "15/Jan/2024 13:00:00 +0100",
    "13:00:00 CET 15-01-2024", "2024-01-15 24:00 +12:00", "2024-01-15 13:00:00,000 +01:00",
    "1705320000", "1705320000000", "1705320000000000000",
]  # fmt: skip


def test_zones(tmp_path, host_zone):
    logs = {cell: read(tmp_path, [cell]) for cell in NOON_SPELLINGS}
    assert {cell: (it.clock, seconds(it)) for cell, it in logs.items()} == dict.fromkeys(
        NOON_SPELLINGS, (Clock.ZONED, [0])
    )


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("2024-01-15 06:00 CST", "'CST', which is used in Chicago, China and Cuba.*zone: "),
        ("2024-01-15 06:00 XYZT", "'XYZT', which is not known"),
        ("2024-01-15 06:00 Central Standard Time", "not known"),
    ],
)
def test_an_unclear_zone_is_named_and_the_scenario_can_settle_it(tmp_path, cell, words):
    with pytest.raises(InputError, match=f"line 2.*{words}"):
        read(tmp_path, [cell])
    assert seconds(read(tmp_path, [cell], zone="America/Chicago")) == [0]


@pytest.mark.parametrize("cell", ["2024-01-15 17:30 UTC+5.5", "2024-01-15 13:00 CET-1"])
def test_a_zone_is_never_half_read(tmp_path, cell):
    with pytest.raises(InputError, match="line 2"):
        read(tmp_path, [cell])


def test_a_zone_in_the_heading(tmp_path):
    assert seconds(read(tmp_path, ["2024-01-15 07:00"], "Date Time, GMT-05:00")) == [0]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("date;time", "15.01.2024;12:00:30"),
        ("time;date", "12:00:30 PM;Jan 15, 2024"),
        ("date;time;zone", "2024-01-15;13:00:30;CET"),
        ("Year;Month;Day;Hour;Minute;Second", "2024;1;15;12;0;30"),
        ("year;doy;time", "2024;15;12:00:30"),
        ("date;hour;minute;second", "2024-01-15;12;0;30"),
        ("date;time", "45306;0,500347222"),
        ("date;time", "20240115;12:00:30"),
        ("date;time;ms", "2024-01-15;12:00:30;0"),
        ("sec;nanosec", "1705320030;0"),
        ("date", "45306,500347"),
        ("stamp", "20240115120030"),
    ],
)
def test_times_in_several_columns_and_as_numbers(tmp_path, header, cell):
    assert seconds(read(tmp_path, [cell], header)) == [30]


def test_a_date_column_joins_a_named_time_of_day(tmp_path):
    log = read(tmp_path, ["2024-01-15;12:00", "2024-01-16;12:00"], "Date;time", time=["time"])
    assert seconds(log) == [0, 86_400]


@pytest.mark.parametrize(("step", "digits"), [(900, 6), (1, 10), (60, 5), (3600, 8)])
def test_serial_dates_are_known_by_their_steps(tmp_path, step, digits):
    days = 45306.5 + np.arange(50) * step / 86_400
    log = read(tmp_path, [f"{it:.{digits}f}" for it in days])
    assert seconds(log) == list(range(0, 50 * step, step))


@pytest.mark.parametrize("step", [1, 0.1, 0.02, 1 / 60, 0.25])
def test_seconds_of_the_day_are_not_taken_for_serial_dates(tmp_path, step):
    log = read(tmp_path, [f"{45306 + k * step:.6f}" for k in range(50)], decimal=".")
    assert log.clock == Clock.NUMBER
    assert log.samples.timing.period == pytest.approx(step * 1e6, rel=1e-4)


@pytest.mark.parametrize("minutes", [1, 15, 60])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("place", "day"),
    [("Europe/Berlin", (10, 26)), ("America/New_York", (11, 2)), ("Australia/Sydney", (4, 6))],
)
def test_the_repeated_hour_is_read_in_order(tmp_path, place, day, minutes, newest_first):
    start = datetime(2024, *day, 20, tzinfo=ZoneInfo(place)).astimezone(UTC)
    moments = [start + timedelta(minutes=k) for k in range(0, 600, minutes)]
    cells = [f"{it.astimezone(ZoneInfo(place)):%Y-%m-%d %H:%M}" for it in moments]
    direction = -1 if newest_first else 1
    for zone in ("", place):
        samples = read(tmp_path, cells[::direction], zone=zone).samples
        order, ticks, sample_time = samples.timing.sequence(samples.labels)
        assert samples.outputs[0, order].tolist() == [*range(len(cells))][::direction]
        assert (ticks.tolist(), sample_time) == ([*range(len(cells))], 60 * minutes)
    assert samples.labels.tolist() == [it.timestamp() * 1e6 for it in moments]


def test_a_zoned_log_that_starts_in_the_repeated_hour_is_in_its_second_pass(tmp_path):
    cells = [f"2024-10-27 {it}" for it in ("02:30", "03:00", "03:30", "04:00")]
    assert np.diff(seconds(read(tmp_path, cells, zone="Europe/Berlin"))).tolist() == [1800] * 3


def test_no_lag_spans_the_skipped_hour_unless_the_zone_is_known(tmp_path):
    cells = [f"2024-03-31 {it}" for it in ("01:30", "01:45", "03:00", "03:15")]
    for zone, ticks in (("", [0, 1, 3, 4]), ("Europe/Berlin", [0, 1, 2, 3])):
        samples = read(tmp_path, cells, zone=zone).samples
        assert samples.timing.sequence(samples.labels).ticks.tolist() == ticks


@pytest.mark.parametrize(
    ("header", "cell", "options"),
    [
        ("Date (MM/DD/YYYY)", "03/05/2024 00:15", {}),
        ("Date (MM/DD/YYYY);Time (HH:MM)", "03/05/2024;00:15", {}),
        ("time [dd/mm/yy hh:mm]", "05/03/24 00:15", {}),
        ("date_m_d_y", "3-5-2024 00:15", {}),
        ("MM.DD.YYYY", "03.05.2024 00:15", {}),
        ("Date (JJ/MM/AAAA)", "05/03/2024 00:15", {}),
        ("Date (YY/MM/DD)", "24/03/05 00:15", {}),
        ("Date (MM/DD/YYYY)", "05/03/2024 00:15", {"date_order": "dmy"}),
        ("time", "05MAR2024:00:15:00", {}),
        ("time", "05mar24:00:15:00.000", {}),
        ("date;time", "05MAR2024;0:15:00", {}),
        ("time", "05-MAR-24 12.15.00 AM", {}),
        ("time", "05-MAR-24 01.15.00.000000000 PM +13:00", {}),
        ("date;time", "05-MAR-2024;00.15.00", {}),
        ("time", "2024-03-05-00.15.00.000000", {}),
        ("time", "05/Mar/2024:01:15:00 +0100", {}),
    ],
)
def test_dates_as_headings_and_databases_give_them(tmp_path, header, cell, options):
    (label,) = read(tmp_path, [cell], header, **options).samples.labels
    assert label == datetime(2024, 3, 5, 0, 15, tzinfo=UTC).timestamp() * 1e6


def test_dates_outrank_their_heading(tmp_path):
    log = read(tmp_path, ["12/01/2024 12:00", "15/01/2024 12:00"], "Date (MM/DD/YYYY)")
    assert seconds(log) == [-3 * 86_400, 0]
    for header in ("Date (YYYY-MM-DD)", "dd/mm/yyyy or mm/dd/yyyy"):
        with pytest.raises(InputError, match="is ambiguous"):
            read(tmp_path, ["01/02/2024"], header)


@pytest.mark.parametrize("dash", ["-", "--", "\N{EN DASH}"])
def test_a_dash_is_a_gap_but_a_row_of_them_may_be_units(tmp_path, dash):
    text = f"t,v\n{dash},{dash}\n0,0\n1,{dash}\n2,-2\n3, {dash}\n{dash},4\n5,5\n"
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    log = LogFile(str(tmp_path / "log.csv"), ["t"]).read(Member("a", (), ("v",)))
    assert (log.samples.outputs.tolist(), log.rows) == ([[0, -2, 5]], 6)
    assert "line 2: skipped as a row of units" in log.notes[0]
